export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup demo test lint statistics

setup: .venv/ready

.venv/ready: pyproject.toml scripts/setup.sh
	bash scripts/setup.sh
	touch $@

demo: setup
	.venv/bin/mpirun -n 2 python applications/diffusion

test: setup
	.venv/bin/python -m pytest

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

statistics: setup
	.venv/bin/python scripts/ship_statistics.py
