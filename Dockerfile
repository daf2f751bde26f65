# docs/installing.md has the commands. The DOLFINx wheel is for x86-64, which ARM machines emulate.
# hadolint ignore=DL3029
FROM --platform=linux/amd64 python:3.12-slim-bookworm

COPY scripts/system-packages.txt /tmp/
RUN apt-get update \
    && xargs -a /tmp/system-packages.txt apt-get install -y --no-install-recommends \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 bluest \
    && install -d -o bluest -g bluest /home/bluest/bluest /results

USER 1000
WORKDIR /home/bluest/bluest
COPY --chown=bluest:bluest . .
ENV HOME=/home/bluest PATH=/home/bluest/bluest/.venv/bin:$PATH PIP_NO_CACHE_DIR=1
RUN make setup

CMD ["mpirun", "-n", "2", "python", "applications/diffusion", "--output", "/results/demo"]
