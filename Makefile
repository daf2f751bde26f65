SHELL := bash
.SHELLFLAGS := -o pipefail -c
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup demo test lint paper statistics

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

# Every figure and table of the paper. TABLE3="--sizes 3" spares the slow reference solves.
paper: setup
	set -e; for name in navier_stokes hodgkin_huxley diffusion; do \
	    .venv/bin/mpirun -n 2 python applications/$$name --preset paper --statistics shipped \
	        --plan-only --output runs/paper/$$name; \
	done
	.venv/bin/python benchmarks/table3.py --shipped $(TABLE3) | tee runs/paper/table3.txt

statistics: setup
	.venv/bin/python scripts/ship_statistics.py
