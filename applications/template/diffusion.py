"""Diffusion through a random medium, which is problem 3 of Croci, Willcox and Wright (2023).

    −∇·(a ∇u) = exp(−|x − (0.5, 0.5)|²)  in the unit square,    u = θ₁x² + θ₂y² + 2θ₃xy  on its edge

a is lognormal, and its logarithm is a Matérn field. The solver is an LU factorisation, so you may
add terms that are not symmetric, such as advection. Run it with `mpirun -n 2 python study.py`;
`--preset paper` adds the paper's finest mesh.
"""

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import stats
from ufl import SpatialCoordinate, TestFunction, TrialFunction, dot, dx, grad

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

# The paper's correlation length of 0.2 is twice the `length` of a RandomField.
COEFFICIENT = bluest.RandomField(
    [(0, 1), (0, 1)], length=0.1, smoothness=1, mean=1, std=0.3, lognormal=True
)
INPUTS = {"theta": stats.multivariate_normal(np.zeros(3), 0.25**2), "a": COEFFICIENT}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def square(comm, size):
    return mesh.create_unit_square(comm, round(1 / size), round(1 / size))


def diffusion(domain, given):
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    w, v = TrialFunction(space), TestFunction(space)
    u, source, boundary = fem.Function(space), fem.Function(space), fem.Function(space)
    source.interpolate(lambda x: np.exp(-((x[0] - 0.5) ** 2) - (x[1] - 0.5) ** 2))

    x, y = SpatialCoordinate(domain.mesh)
    theta = given["theta"]
    quadratic = theta[0] * x**2 + theta[1] * y**2 + 2 * theta[2] * x * y
    values = fem.Expression(quadratic, space.element.interpolation_points)
    domain.mesh.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.mesh.topology))

    linear = LinearProblem(
        given["a"] * dot(grad(w), grad(v)) * dx,
        source * v * dx,
        u=u,
        bcs=[fem.dirichletbc(boundary, edge)],
        petsc_options_prefix="diffusion_",
        petsc_options=DIRECT,
    )

    def solve():
        """The boundary value is random, so each sample interpolates it first."""
        boundary.interpolate(values)
        linear.solve()

    return solve, {"u_squared": u**2 * dx, "u": u}


def make_problem(options):
    counts = (128, 64, 32, 16, 8) if options and options.preset == "paper" else (64, 32, 16, 8)
    sizes = [1 / count for count in counts]
    return fenics.problem(diffusion, square, sizes=sizes, inputs=INPUTS, order=2)


def write_fields(context):
    fenics.write(context.folder / "fields.pvd", context.problem, context.estimate)


STUDY = Study(
    name="diffusion",
    title="Diffusion with a Matérn coefficient",
    problem=make_problem,
    presets={
        "quick": Preset(request={"normalized_tolerance": {"u_squared": 1e-3, "u": 1e-2}}),
        "paper": Preset(request={"normalized_tolerance": {"u_squared": 2e-4, "u": 2e-3}}),
    },
    figures=write_fields,
)

if __name__ == "__main__":
    main(STUDY)
