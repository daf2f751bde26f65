"""A shape as the design variable of a DOLFINx problem."""

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import stats

import bluest
from bluest import fenics


def heat(domain, given):
    space = fem.functionspace(domain.mesh, ("Lagrange", 2))
    w, v, u = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    ends = mesh.locate_entities_boundary(domain.mesh, 0, lambda x: x[0] == x[0])
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(space, 0, ends), space)]
    forms = ufl.dot(ufl.grad(w), ufl.grad(v)) * ufl.dx, given["source"] * v * ufl.dx
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    solver = LinearProblem(*forms, u=u, bcs=bcs, petsc_options_prefix="rod_", petsc_options=options)
    return solver, {"heat": u * ufl.dx}


def test_the_longest_rod_that_stays_cool():
    """Its heat is the source times the cube of the length, over 12."""
    problem = fenics.problem(
        heat,
        lambda comm, size, length: mesh.create_interval(comm, round(1 / size), [0, length]),
        sizes=[0.1],
        inputs={"length": 1.0, "source": stats.norm(1, 0.1)},
        shape=["length"],
    )
    best = bluest.optimize(
        problem,
        over={"length": (0.5, 4)},
        maximize="length",
        quantities={"risk": bluest.Probability("heat", above=1)},
        at_most={"risk": 1e-3},
        seed=0,
        store=False,
    )
    exact = (12 / stats.norm(1, 0.1).isf(1e-3)) ** (1 / 3)
    assert best.feasible and 0.99 * exact < best.design["length"] < exact
    assert (
        bluest.evaluate(best.problem, {"length": best.design["length"], "source": 1.0})["heat"]
        > 0.7
    )
