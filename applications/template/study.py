"""Heat in a plate with a hole, whose conductivity is a random field.

    −∇·(k ∇u) = f,    u = 0 on the hole,    u = 1 on the left edge,    insulated elsewhere

Run it with `mpirun -n 2 python study.py`; `--help` lists the options. Samples of different
problems must not mix, so after a change to the equation give a new `--output DIR`.
"""

from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from scipy import stats
from ufl import TestFunction, TrialFunction, dot, dx, grad

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

FIELD = bluest.RandomField([(0, 2), (0, 1)], length=0.4, mean=1, std=0.4, lognormal=True)
INPUTS = {"source": stats.norm(1, 0.2), "k": FIELD}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def heat(domain, given):
    """Called once for each mesh. bluest puts each sample's values into what is `given`."""
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    k, w, v, u = given["k"], TrialFunction(space), TestFunction(space), fem.Function(space)
    edges = [fem.locate_dofs_topological(space, 1, domain.facet_tags.find(tag)) for tag in (1, 2)]
    bcs = [fem.dirichletbc(value, edge, space) for value, edge in zip((0.0, 1.0), edges)]
    left, right = k * dot(grad(w), grad(v)) * dx, given["source"] * v * dx
    solver = LinearProblem(
        left, right, u=u, bcs=bcs, petsc_options_prefix="plate_", petsc_options=DIRECT
    )
    return solver, {"heat": u * dx, "energy": k * dot(grad(u), grad(u)) * dx, "temperature": u}


def make_problem(options):
    geometry = Path(__file__).with_name("plate.geo")
    return fenics.problem(heat, geometry, sizes=[0.02, 0.04, 0.08], inputs=INPUTS, order=2)


def write_fields(context):
    fenics.write(context.folder / "fields.pvd", context.problem, context.estimate)


OUTPUTS = ("heat", "energy", "temperature")
MEANS = {name: bluest.Mean(name) for name in OUTPUTS}
ASKED = MEANS | {f"{name}_std": bluest.Std(name) for name in OUTPUTS}
STUDY = Study(
    name="plate",
    title="Heat in a plate with a hole",
    problem=make_problem,
    presets={  # the first is the default
        "quick": Preset(request={"normalized_tolerance": 2e-2, "quantities": ASKED}),
        "paper": Preset(request={"normalized_tolerance": 4e-3, "quantities": ASKED}),
    },
    figures=write_fields,
)

if __name__ == "__main__":
    main(STUDY)
