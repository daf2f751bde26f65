SHELL := bash
.SHELLFLAGS := -o pipefail -c
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup demo test test-open-mpi test-slurm lint docs benchmarks paper statistics

setup: .venv/ready

.venv/ready: pyproject.toml scripts/setup.sh
	bash scripts/setup.sh
	touch $@

demo: setup
	.venv/bin/mpirun -n 2 python applications/diffusion

test: setup
	.venv/bin/python -m pytest -n 2 --dist worksteal

# These launchers run in a network of their own, where they need an address beside 127.0.0.1.
LOOPBACK := ip link set lo up && ip address add 127.0.0.2/8 dev lo

test-open-mpi: setup
	bash scripts/open_mpi.sh true
	unshare --map-root-user --net sh -c "$(LOOPBACK) && bash scripts/open_mpi.sh python -m pytest \
	    -n 2 tests/execution tests/runs tests/studies tests/external/test_command.py"

test-slurm: setup
	bash scripts/open_mpi.sh true
	unshare --net sh -c "$(LOOPBACK) && .venv/bin/python scripts/try_slurm.py"

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: setup
	.venv/bin/sphinx-build -W --keep-going -q -b html docs build/docs
	@echo "The manual: build/docs/index.html"

# Every measured table and picture of the manual. It resumes; ONLY="tails" measures some anew.
benchmarks: setup
	.venv/bin/python -m pip install --quiet --editable '.[benchmarks]'
	.venv/bin/python benchmarks/measure.py $(ONLY)

# Every figure and table of the paper. TABLE3="--sizes 3" spares the slow reference solves.
paper: setup
	set -e; for name in navier_stokes hodgkin_huxley diffusion; do \
	    .venv/bin/mpirun -n 2 python applications/$$name --preset paper --statistics shipped \
	        --plan-only --output runs/paper/$$name; \
	done
	.venv/bin/python benchmarks/table3.py --shipped $(TABLE3) | tee runs/paper/table3.txt

statistics: setup
	.venv/bin/python scripts/ship_statistics.py
