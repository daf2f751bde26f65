"""A Navier–Stokes sample against a cold start, and the set-up time and memory of all models."""

import os
import resource
import subprocess
import sys
import tempfile

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np
from threadpoolctl import threadpool_limits

from bluest_applications.navier_stokes.channel import CHANNELS
from bluest_applications.navier_stokes.models import SPEED, VISCOSITY, NavierStokes
from bluest_applications.navier_stokes.newton import TOLERANCE

from harness import ENVIRONMENT, timed
from plain_navier_stokes import PlainFlow


def speed():
    print("mesh        cold ms  ours ms  ratio  largest residual: cold, ours")
    for name, count in [("16_neither", 100), ("64_both", 10)]:
        model, plain = NavierStokes(CHANNELS[name]), PlainFlow(CHANNELS[name], TOLERANCE)
        plain.solve(0.01, 1)
        rows = []
        for nu, u in np.random.default_rng(0).uniform(*zip(VISCOSITY, SPEED), size=(count, 2)):
            # With U = 1 both solve the very same equations, so their residuals compare.
            cold, ours = (
                timed(plain.solve, nu / u, 1)[0],
                timed(model, {"viscosity": nu, "speed": u})[0],
            )
            rows.append(
                [cold, ours, plain.problem.solver.norm, np.linalg.norm(model.flow.residual())]
            )
        (cold, ours), residuals = 1e3 * np.mean(rows, axis=0)[:2], np.max(rows, axis=0)[2:]
        times = f"{cold:7.1f}  {ours:7.1f}  {cold / ours:5.1f}"
        print(f"{name:10}  {times}  {residuals[0]:.0e}, {residuals[1]:.0e}")


def load(cache):
    seconds, models = timed(lambda: [NavierStokes(channel) for channel in CHANNELS.values()])
    for model in models:
        model({"viscosity": VISCOSITY[0], "speed": SPEED[1]})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"all twelve models, {cache} cache: {seconds:.0f} s, peak memory {peak:.0f} MB")


with threadpool_limits(1):
    if sys.argv[1:]:
        load(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as os.environ["BLUEST_CACHE"]:
            environment = {**ENVIRONMENT, "BLUEST_CACHE": os.environ["BLUEST_CACHE"]}
            for cache in ("cold", "warm"):
                subprocess.run([sys.executable, __file__, cache], env=environment, check=True)
            speed()
