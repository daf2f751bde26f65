"""What the benchmarks and the tests share: the published data, test statistics and mpirun."""

import multiprocessing
import os
import resource
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import bluest

PAPER_UNKNOWNS = [68619, 47952, 53817, 33114, 18512, 12875, 14471, 8924, 5225, 3932, 4274, 3026]
# MPI adds to a process's environment when it starts; a child must not inherit that.
ENVIRONMENT = dict(os.environ)


def published_statistics():
    folder = os.environ.get("BLUEST_PUBLISHED_DATA")
    if not folder:
        sys.exit("Set BLUEST_PUBLISHED_DATA to the folder of the authors' .npz files.")
    costs = {"navier_stokes": (np.array(PAPER_UNKNOWNS) / 3026) ** 2}
    return {
        name: bluest.Statistics.load(Path(folder, f"{name}.npz"), costs=costs.get(name))
        for name in ("navier_stokes", "hodgkin_huxley", "diffusion")
    }


def hierarchy(models, outputs, seed=0):
    """Statistics of models whose errors grow as their costs fall, differently in each output."""
    rng = np.random.default_rng(seed)
    covariance = []
    for _ in range(outputs):
        sizes = np.geomspace(2e-3, 0.6, models) * rng.lognormal(0, 0.5, models)
        shared = rng.normal(size=(models, 3)) * sizes[:, None]
        loadings = np.hstack([np.ones((models, 1)), shared, np.diag(sizes / 2)])
        covariance.append(loadings @ loadings.T)
    return bluest.Statistics(covariance, np.geomspace(1, 1e-4, models))


def mpirun(ranks):
    """The start of a command that runs Python on so many ranks."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return [shutil.which("mpirun", path=path), "-n", str(ranks), sys.executable]


def timed(action, *arguments, **options):
    began = time.perf_counter()
    value = action(*arguments, **options)
    return time.perf_counter() - began, value


def alone(action, *arguments):
    """What `action` gives in a new process, which has a peak of memory of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(action, *arguments).result()


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
