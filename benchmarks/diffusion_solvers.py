"""Time for one diffusion sample with the direct solver and with CG and algebraic multigrid."""

from mpi4py import MPI

import numpy as np

from bluest_applications.diffusion.inputs import CELLS, draw
from bluest_applications.diffusion.models import Diffusion

from harness import timed

print("cells  direct ms   amg ms  amg ÷ direct")
for name, cells in CELLS.items():
    rng = np.random.default_rng(0)
    inputs = [draw(rng, (name,))[0] for _ in range(20)]
    models = [Diffusion(cells, solver, MPI.COMM_SELF) for solver in ("direct", "amg")]
    direct, amg = (1e3 * np.median([timed(m, x)[0] for x in inputs]) for m in models)
    print(f"{cells:5}  {direct:9.2f}  {amg:7.2f}  {amg / direct:12.2f}")
