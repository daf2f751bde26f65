# docker build -t bluest . && docker run --rm bluest
FROM python:3.12-slim-bookworm

COPY scripts/system-packages.txt /tmp/
RUN apt-get update \
    && xargs -a /tmp/system-packages.txt apt-get install -y --no-install-recommends \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 bluest \
    && install -d -o bluest -g bluest /home/bluest/bluest

USER 1000
WORKDIR /home/bluest/bluest
COPY --chown=bluest:bluest . .
ENV HOME=/home/bluest PATH=/home/bluest/bluest/.venv/bin:$PATH PIP_NO_CACHE_DIR=1
RUN make setup

CMD ["make", "demo"]
