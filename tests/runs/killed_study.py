"""Import a table of runs, and then estimate a mean and a rare failure. It prints each step.

Usage: python killed_study.py FOLDER
"""

import os
import pickle
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

import bluest

LAWS = {"rate": stats.norm(0, 0.4), "load": stats.lognorm(0.3, scale=2)}
SIZE = stats.lognorm(0.5, scale=2)  # the law of the fine model's output
THRESHOLD = 11.0


def report(step):
    """Print a line in one write, so that the lines of two ranks do not mix."""
    os.write(1, f"{step}\n".encode())


def size(model, given):
    if model == "fine":
        return given["load"] * np.exp(given["rate"])
    return given["load"] * (1 + given["rate"] / 2) ** 2


def slow_model(name, cost, seconds):
    def solve(given):
        value = float(size(name, given))
        report(f"{name} {value!r}")
        time.sleep(seconds)
        return value

    return bluest.Model(solve, name=name, cost=cost)


def table_of_runs():
    cube = np.random.default_rng(0).random((2, 24))
    inputs = {name: law.ppf(points) for (name, law), points in zip(LAWS.items(), cube)}
    models = np.array(["fine", "coarse"] * 12, object)
    sizes = np.where(models == "fine", size("fine", inputs), size("coarse", inputs))
    return {**inputs, "model": models, "size": sizes}


def report_last_save(event, arguments):
    """Pause before the result replaces its file, so that a kill can come before that or after."""
    if event == "os.rename" and Path(arguments[1]).name == "estimate.json":
        report("save")
        time.sleep(0.01)


def main(folder):
    models = [slow_model("fine", 10, 0.005), slow_model("coarse", 1, 0.001)]
    problem, store = bluest.Problem(models, LAWS, ["size"]), folder / "store"
    asked = {"mean": bluest.Mean("size"), "risk": bluest.Probability("size", above=THRESHOLD)}
    sys.addaudithook(report_last_save)
    bluest.on_root(lambda: report("import"))
    bluest.import_runs(problem, store, table_of_runs())
    bluest.on_root(lambda: report("estimate"))
    result = bluest.estimate(
        problem, budget=800, quantities=asked, seed=0, store=store, progress=False
    )
    bluest.on_root(lambda: report("done"))
    bluest.on_root(lambda: (folder / "result.pickle").write_bytes(pickle.dumps(result)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
