"""A tapered bracket with a hole carries a load at its end. Its Young's modulus is a random field.

    −∇·σ = 0,    σ = E/(1 + ν) (ε + ν/(1 − ν) tr ε I),    clamped at x = 0,    loaded at x = 4

Which depths at the root and at the tip give the least mass, if the sag may pass its limit only once
in a thousand times? Run it with `mpirun -n 2 python study.py`.
"""

from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from scipy import stats

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

LENGTH, POISSON = 4, 0.3
MODULUS = bluest.RandomField(
    [(0, LENGTH), (-0.5, 0.5)], length=1.0, smoothness=2.5, mean=200, std=20, lognormal=True
)
INPUTS = {"root": 1.5, "tip": 0.5, "load": stats.norm(0.1, 0.015), "modulus": MODULUS}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def elasticity(domain, given):
    x, y, _ = domain.mesh.geometry.x.T
    y *= np.interp(x, [0, LENGTH], [float(given["root"]), float(given["tip"])])

    space = fem.functionspace(domain.mesh, ("Lagrange", 2, (2,)))
    w, v, u = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    wall = fem.locate_dofs_topological(space, 1, domain.facet_tags.find(1))
    on_end = ufl.ds(domain.mesh, subdomain_data=domain.facet_tags)(2)
    strain = ufl.sym(ufl.grad(w))
    swelling = POISSON / (1 - POISSON) * ufl.tr(strain) * ufl.Identity(2)
    stress = given["modulus"] / (1 + POISSON) * (strain + swelling)
    solver = LinearProblem(
        ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=3),
        -given["load"] / given["tip"] * v[1] * on_end,
        u=u,
        bcs=[fem.dirichletbc(np.zeros(2), wall, space)],
        petsc_options_prefix="bracket_",
        petsc_options=DIRECT,
    )
    return solver, {"sag": -u[1] / given["tip"] * on_end}


def make_problem(options):
    geometry = Path(__file__).with_name("bracket.geo")
    return fenics.problem(elasticity, geometry, sizes=[0.025, 0.05, 0.1], inputs=INPUTS)


DESIGN = {
    "over": {"root": (0.6, 2.0), "tip": (0.2, 1.2)},
    "minimize": "1.902 * (root + tip)",  # the area, which the mass goes with
    "quantities": {"risk": bluest.Probability("sag", above=0.2), "sag": bluest.Mean("sag")},
    "at_most": {"risk": 1e-3},
}
STUDY = Study(
    name="bracket",
    title="The lightest bracket that is stiff enough",
    problem=make_problem,
    presets={"design": Preset(optimize=DESIGN)},
)

if __name__ == "__main__":
    main(STUDY)
