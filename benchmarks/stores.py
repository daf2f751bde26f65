"""How the time to open a store, and to migrate one of version 4, grows with its runs."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.stats

import bluest

from harness import ENVIRONMENT, alone, peak_megabytes, timed
from printing import figure, header, main, note, row

SIZES = (100_000, 1_000_000)
VERSION_4 = "7d0ddbc"  # the last release that wrote such stores
HERE = Path(__file__).resolve().parent


def fine(given):
    return given["load"] * np.exp(given["rate"])


def coarse(given):
    return given["load"] * (1 + given["rate"])


def problem():
    """Return a problem whose models cost about the same, so that a budget counts the runs."""
    models = [
        bluest.Model(fine, cost=1.01, vectorized=True),
        bluest.Model(coarse, cost=1, vectorized=True),
    ]
    laws = {"rate": scipy.stats.norm(0, 0.4), "load": scipy.stats.lognorm(0.3)}
    return bluest.Problem(models, laws, ["size"])


def estimate(store, runs):
    request = {"adaptive": True, "budget": runs, "points": "random", "seed": 0}
    return bluest.estimate(problem(), store=store, progress=False, **request)


def analyze(store, runs):
    return bluest.analyze(problem(), store)


def read_runs(store, runs):
    return bluest.read_runs(store)


def unpack_version_4(folder):
    words = ["git", "archive", VERSION_4, "bluest"]
    archive = subprocess.run(words, cwd=HERE.parent, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def make_version_4(code, store, runs):
    """Run this file's estimate with the package that lies in the folder `code`."""
    script = f"import stores; stores.estimate({str(store)!r}, {runs})"
    environment = {**ENVIRONMENT, "PYTHONPATH": f"{code}{os.pathsep}{HERE}"}
    subprocess.run([sys.executable, "-c", script], cwd=code, env=environment, check=True)


def on_a_copy(action, store, runs):
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(store, Path(folder, "store"))
        return timed(action, copy, runs)[0]


def measure(action, store, runs):
    """Return the least of three times, which leaves out imports, and the peak of memory."""
    warnings.simplefilter("ignore", bluest.BluestWarning)
    seconds = min(on_a_copy(action, store, runs) for _ in range(3))
    return seconds, peak_megabytes()


def opening():
    """Time each call on stores of two sizes. Linear growth gives a ratio of at most ten."""
    with tempfile.TemporaryDirectory() as folder:
        code = Path(folder, "code")
        unpack_version_4(code)
        present = [Path(folder, f"present-{runs}") for runs in SIZES]
        older = [Path(folder, f"older-{runs}") for runs in SIZES]
        for runs, new, old in zip(SIZES, present, older):
            alone(estimate, new, runs)
            make_version_4(code, old, runs)

        header("Call", *(f"{runs:,} runs" for runs in SIZES), "Ratio", "Peak memory")
        for label, action, stores in [
            ("`analyze`", analyze, present),
            ("`read_runs`", read_runs, present),
            ("The same `estimate` again", estimate, present),
            ("`analyze`, on a store of version 4", analyze, older),
            ("The same `estimate` again, which migrates that store", estimate, older),
        ]:
            small, _ = alone(measure, action, stores[0], SIZES[0])
            large, peak = alone(measure, action, stores[1], SIZES[1])
            times = (f"{figure(seconds)} s" for seconds in (small, large))
            row(label, *times, large / small, f"{peak:.0f} MB")

        rows = [f"{len(bluest.read_runs(store)['model']):,}" for store in (*present, *older)]
        note("The stores list {} and {} runs, and those of version 4 list {} and {}.".format(*rows))


if __name__ == "__main__":
    main(__doc__, [opening])
