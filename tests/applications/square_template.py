"""A study to start from: heat in a plate whose conductivity and heating are random.

    −∇·(k ∇u) = f  in the unit square,    u = 0  on its edge

Run it with `mpirun -n 2 python study.py --adaptive`; `--help` lists the options. Samples of
different problems must not mix, so after a change to the equation give a new `--output DIR`.
"""

from argparse import Namespace
from functools import partial

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import stats

import bluest
from bluest_applications import Preset, Study, compile_forms, main

CELLS = (32, 16, 8, 4)  # a model for each; the first is the high-fidelity one
OUTPUTS = ("temperature", "energy")
PARAMETERS = 4
INPUT = stats.norm(np.zeros(PARAMETERS))  # a scipy.stats distribution, with a value for each


def draw(rng: np.random.Generator) -> np.ndarray:
    """One input at a time, for a fixed plan. To change the input, change INPUT."""
    return INPUT.rvs(random_state=rng)


class Plate:
    """One model. Build everything here, once; a sample only sets values and solves."""

    def __init__(self, cells: int) -> None:
        # Each rank solves its own samples on its own copy of the mesh.
        domain = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
        space = fem.functionspace(domain, ("Lagrange", 1))
        domain.topology.create_connectivity(1, 2)
        edge = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
        condition = fem.dirichletbc(0.0, edge, space)

        # The input goes in a Constant: a plain number would be compiled into the form.
        self.z = z = fem.Constant(domain, np.zeros(PARAMETERS))
        x, y = ufl.SpatialCoordinate(domain)
        waves = z[1] * ufl.cos(9 * x) + z[2] * ufl.sin(13 * x * y)
        k = ufl.exp(0.2 * z[0] + 0.6 * waves)
        f = 10 + 2 * z[3]

        # The equation, and then one integral for each of OUTPUTS.
        u, v, solution = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
        dx = ufl.dx(domain, degree=3)
        left, right, *self.outputs = compile_forms(
            k * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx,
            f * v * dx,
            solution * dx,
            k * ufl.dot(ufl.grad(solution), ufl.grad(solution)) * dx,
        )
        if any(output.rank for output in self.outputs):  # it would assemble to a wrong number
            raise ValueError("An output must be made of `solution`, not of `u` or `v`.")
        self.new_solver = partial(
            LinearProblem,
            left,
            right,
            u=solution,
            bcs=[condition],
            petsc_options_prefix="plate_",
            # Without the last option, a failed solve would pass silently.
            petsc_options={
                "ksp_type": "preonly",
                "pc_type": "lu",
                "ksp_error_if_not_converged": True,
            },
        )
        self.solver = self.new_solver()

    def __call__(self, given: np.ndarray) -> list[float]:
        self.z.value[:] = given
        try:
            self.solver.solve()
        except Exception:
            # After a failure, PETSc's solver would fail on good inputs too.
            self.solver = self.new_solver()
            raise
        return [fem.assemble_scalar(output) for output in self.outputs]


def make_problem(options: Namespace) -> bluest.Problem:
    # A lazy model is built when a rank first needs it. Without `cost`, the pilot times it.
    models = [
        bluest.Model(partial(Plate, cells), name=f"cells_{cells}", cost=(cells + 1) ** 2, lazy=True)
        for cells in CELLS
    ]
    return bluest.Problem(models, INPUT if getattr(options, "adaptive", False) else draw, OUTPUTS)


STUDY = Study(
    name="plate",
    title="Heat in a random plate",
    problem=make_problem,
    presets={  # the first is the default; `request` holds arguments of bluest.allocate
        "quick": Preset(pilot_samples=50, request={"normalized_tolerance": 4e-3}),
        "paper": Preset(pilot_samples=200, request={"normalized_tolerance": 1e-3}),
    },
)

if __name__ == "__main__":
    main(STUDY)
