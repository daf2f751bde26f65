"""A bar in three dimensions, whose Young's modulus is a random field, is pulled at one end.

    −∇·σ = 0,    σ = E/(1 + ν) (ε + ν/(1 − 2ν) tr ε I),    clamped at x = 0,    pulled at x = 2

Run it with `mpirun -n 2 python study.py`. With `--team-size 2`, two ranks share each mesh.
"""

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import stats

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

SIDES, POISSON = np.array([2, 0.5, 0.5]), 0.3
MODULUS = bluest.RandomField([(0, a) for a in SIDES], 0.5, 2.5, mean=200, std=30, lognormal=True)
INPUTS = {"pull": stats.norm(1, 0.1), "modulus": MODULUS}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def bar(comm, size):
    cells = np.round(SIDES / size).astype(int)
    return mesh.create_box(comm, [0 * SIDES, SIDES], cells, mesh.CellType.hexahedron)


def elasticity(domain, given):
    space = fem.functionspace(domain.mesh, ("Lagrange", 1, (3,)))
    w, v, u = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    root = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    end = mesh.locate_entities_boundary(domain.mesh, 2, lambda x: np.isclose(x[0], SIDES[0]))
    on_end = ufl.ds(domain.mesh, subdomain_data=mesh.meshtags(domain.mesh, 2, end, 1))(1)

    strain = ufl.sym(ufl.grad(w))
    swelling = POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(3)
    stress = given["modulus"] / (1 + POISSON) * (strain + swelling)
    solver = LinearProblem(
        ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=3),
        given["pull"] * v[0] * on_end,
        u=u,
        bcs=[fem.dirichletbc(np.zeros(3), root, space)],
        petsc_options_prefix="bar_",
        petsc_options=DIRECT,
    )
    return solver, {"stretch": u[0] / SIDES[1:].prod() * on_end, "displacement": u}


def make_problem(options):
    return fenics.problem(elasticity, bar, sizes=[0.0625, 0.125, 0.25], inputs=INPUTS)


def write_fields(context):
    fenics.write(context.folder / "fields.pvd", context.problem, context.estimate)


MEANS = {name: bluest.Mean(name) for name in ("stretch", "displacement")}
ASKED = MEANS | {"scatter": bluest.Std("displacement")}
STUDY = Study(
    name="bar",
    title="A bar with a random modulus",
    problem=make_problem,
    presets={
        "quick": Preset(request={"normalized_tolerance": 2e-2, "quantities": ASKED}),
        "paper": Preset(request={"normalized_tolerance": 4e-3, "quantities": ASKED}),
    },
    figures=write_fields,
)

if __name__ == "__main__":
    main(STUDY)
