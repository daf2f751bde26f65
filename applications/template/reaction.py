"""A population spreads and grows, at a rate that is a random field: Fisher's equation.

    ∂u/∂t = D Δu + r u (1 − u)  in the unit square,    u = exp(−20 |x|²) at t = 0,    no flux

The time step shrinks with the cells, so the mesh's error covers both. Run it with
`mpirun -n 2 python study.py`.
"""

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from scipy import stats
from ufl import TestFunction, dot, dx, grad

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

RATE = bluest.RandomField([(0, 1), (0, 1)], 0.4, 2.5, mean=3, std=0.6, lognormal=True)
INPUTS = {"diffusivity": stats.uniform(0.02, 0.02), "rate": RATE}
NEWTON = {"snes_rtol": 1e-10, "snes_atol": 1e-12, "ksp_type": "preonly", "pc_type": "lu"}


def square(comm, size):
    return mesh.create_unit_square(comm, round(1 / size), round(1 / size))


def fisher(domain, given):
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, before, v = fem.Function(space), fem.Function(space), TestFunction(space)
    u.interpolate(lambda x: np.exp(-20 * (x[0] ** 2 + x[1] ** 2)))
    cells = domain.mesh.topology.index_map(2).size_global
    steps = round(np.sqrt(cells / 2) / 2)
    rate_of_steps = fem.Constant(domain.mesh, float(steps))  # a plain number would compile anew

    middle = (u + before) / 2  # the midpoint rule, which has the order 2
    change = rate_of_steps * (u - before) - given["rate"] * middle * (1 - middle)
    residual = (change * v + given["diffusivity"] * dot(grad(middle), grad(v))) * dx
    step = NonlinearProblem(residual, u, petsc_options_prefix="fisher_", petsc_options=NEWTON)

    def advance():
        """bluest puts u back to its initial value before each sample."""
        for _ in range(steps):
            before.x.array[:] = u.x.array
            step.solve()

    return advance, {"population": u * dx, "density": u}


def make_problem(options):
    return fenics.problem(fisher, square, sizes=[1 / 32, 1 / 16, 1 / 8], inputs=INPUTS, order=2)


def write_fields(context):
    if context.estimate:
        fenics.write(context.folder / "fields.pvd", context.problem, context.estimate)


ASKED = {name: bluest.Mean(name) for name in ("population", "density")}
STUDY = Study(
    name="fisher",
    title="A population that spreads",
    problem=make_problem,
    presets={
        "quick": Preset(request={"normalized_tolerance": 2e-2, "quantities": ASKED}),
        "paper": Preset(request={"normalized_tolerance": 2e-3, "quantities": ASKED}),
    },
    figures=write_fields,
)

if __name__ == "__main__":
    main(STUDY)
