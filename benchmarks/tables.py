"""How the time to read a table grows with its rows and its columns.

BLUEST_OTHER_CHECKOUT may name the folder of another checkout, which is timed on the same files.
"""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas
import scipy.stats

import bluest
from bluest.cli import main as command

from printing import figure, header, main, note, row

ROWS = (10_000, 100_000, 1_000_000)
COLUMNS = (20, 80, 320)
ROWS_OF_WIDE_TABLES = 200
HERE = Path(__file__).resolve().parent


def write_pilot(path, rows, outputs):
    """Write a long table of two models, with every digit of its numbers."""
    values = np.random.default_rng(0).normal(size=(rows, outputs))
    table = pandas.DataFrame(values).add_prefix("y")
    table.insert(0, "model", np.resize(["fine", "coarse"], rows))
    table.insert(0, "sample", np.arange(rows) // 2)
    table.to_csv(path, index=False)


def statistics(path, outputs):
    with contextlib.redirect_stdout(io.StringIO()):
        assert command(["statistics", path, "--costs", "fine=100,coarse=1"]) == 0


def measured(path, outputs):
    bluest.Measured(path, "y0")


def import_runs(path, outputs):
    """Import the last column as the output, and the others as inputs."""
    *inputs, output = (f"y{k}" for k in range(outputs))
    models = [bluest.Model(elsewhere, name=name, cost=1) for name in ("fine", "coarse")]
    problem = bluest.Problem(models, dict.fromkeys(inputs, scipy.stats.norm()), [output])
    with tempfile.TemporaryDirectory() as store:
        bluest.import_runs(problem, store, path)


def elsewhere(given):
    raise FileNotFoundError("the solver is on another machine")


CALLS = {"`bluest statistics`": statistics, "`Measured`": measured, "`import_runs`": import_runs}


def print_seconds(call, small, path, outputs):
    """Time a call in this process, after one on a small table has loaded the modules."""
    warnings.simplefilter("ignore", bluest.BluestWarning)
    CALLS[call](small, 2)
    began = time.perf_counter()
    CALLS[call](path, outputs)
    print(time.perf_counter() - began)


def seconds(checkout, *arguments):
    """Time a call with the package in this checkout, in a new process."""
    script = f"import tables; tables.print_seconds{arguments!r}"
    environment = {**os.environ, "PYTHONPATH": f"{checkout}{os.pathsep}{HERE}"}
    words = [sys.executable, "-c", script]
    return float(subprocess.check_output(words, cwd=checkout, env=environment))


def compare(sizes):
    other = os.environ.get("BLUEST_OTHER_CHECKOUT")
    header("Call", "Rows", "Columns", "Time", *(["The other checkout", "Ratio"] if other else []))
    with tempfile.TemporaryDirectory() as folder:
        small = f"{folder}/small.csv"
        path = f"{folder}/table.csv"
        write_pilot(small, 20, 2)
        for rows, outputs in sizes:
            write_pilot(path, rows, outputs)
            for call in CALLS:
                ours = seconds(HERE.parent, call, small, path, outputs)
                cells = [f"{figure(ours)} s"]
                if other:
                    theirs = seconds(Path(other).resolve(), call, small, path, outputs)
                    cells += [f"{figure(theirs)} s", theirs / ours]
                row(call, rows, outputs + 2, *cells)
    note("Each time is that of the whole call, on a CSV file whose numbers have all their digits.")


def rows():
    compare([(count, 2) for count in ROWS])


def columns():
    compare([(ROWS_OF_WIDE_TABLES, count - 2) for count in COLUMNS])


if __name__ == "__main__":
    main(__doc__, [rows, columns])
