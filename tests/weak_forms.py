"""Small DOLFINx problems that the tests of `bluest.fenics` share, so that few forms compile."""

import zlib

from mpi4py import MPI

import scipy.stats as st
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

from bluest import fenics

INPUTS = {"a": st.uniform(1, 1)}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def square(comm, size):
    return mesh.create_unit_square(comm, round(1 / size), round(1 / size))


def built(problem, place=-1):
    return problem.models[place].function(MPI.COMM_SELF)


def solving(options):
    """PETSc keeps options under their prefix for good, so other options need another prefix."""
    prefix = f"p{zlib.crc32(repr(options).encode())}_"
    return {"petsc_options_prefix": prefix, "petsc_options": options}


def poisson(domain, given, options=DIRECT):
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    w, v, u = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    edge = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.mesh.topology))
    left, bcs = (
        given["a"] * ufl.dot(ufl.grad(w), ufl.grad(v)) * ufl.dx,
        [fem.dirichletbc(0.0, edge, space)],
    )
    solver = LinearProblem(left, v * ufl.dx, u=u, bcs=bcs, **solving(options))
    return solver, {"total": u * ufl.dx, "u": u}


def projection(domain, load, options=DIRECT):
    """A solver whose solution u is the constant `load`, and u."""
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    w, v, u = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    forms = w * v * ufl.dx, load * v * ufl.dx
    return LinearProblem(*forms, u=u, **solving(options)), u


def on_squares(equations, sizes=(0.25, 0.5)):
    return fenics.problem(equations, square, sizes=sizes, inputs=INPUTS)
