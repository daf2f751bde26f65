"""One model: the Matérn field, then the diffusion equation, with P1 elements on one grid.

    (1 − κ⁻² Δ) z = η W                      on (−0.5, 1.5)², W white noise
    −∇·(a ∇u) = exp(−‖x − (0.5, 0.5)‖²)      on (0, 1)², a = exp(z − σ²/2)
    u = θ₁ x₁² + θ₂ x₂² + 2 θ₃ x₁ x₂         on its boundary

Everything is built once; a sample only fills arrays, assembles and solves.
"""

import math
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

from .. import compile_forms
from .grid import Grid
from .inputs import Input

KAPPA = math.sqrt(8) / 0.2
LOG_VARIANCE = math.log(1 + 0.3**2)  # σ²: it gives a the mean 1 and the standard deviation 0.3
ETA = math.sqrt(4 * math.pi * LOG_VARIANCE) / KAPPA
CHOLESKY = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
SOLVERS: dict[str, dict[str, Any]] = {
    "direct": {"ksp_type": "preonly", **CHOLESKY},
    "amg": {"ksp_type": "cg", "ksp_rtol": 1e-11, "pc_type": "gamg"},
}
# Each rank of a team factors the whole matrix: parallel MUMPS does not repeat its last bits.
DIRECT_IN_TEAMS = {"ksp_type": "preonly", "pc_type": "redundant"}
DIRECT_IN_TEAMS |= {f"redundant_{name}": value for name, value in CHOLESKY.items()}


def linear_solver(matrix: Any, kind: str) -> Any:
    options = DIRECT_IN_TEAMS if kind == "direct" and matrix.comm.size > 1 else SOLVERS[kind]
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(f"diffusion_{kind}_{matrix.comm.size}_")
    for name, value in options.items():
        PETSc.Options(solver.prefix)[name] = value
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    solver.setOperators(matrix)
    solver.setFromOptions()
    solver.setErrorIfNotConverged(True)
    return solver


def solve_checked(solver: Any, right: Any, solution: Any) -> None:
    """Solve, and check the residual, since Cholesky silently reads only half of a matrix."""
    solver.solve(right, solution)
    residual = right.duplicate()
    solver.getOperators()[0].mult(solution, residual)
    residual.axpy(-1, right)
    missed = residual.norm()
    residual.destroy()
    if not missed <= 1e-6 * right.norm():
        raise ArithmeticError(
            "The solution does not satisfy its equations. These solvers need a symmetric positive "
            "definite matrix. For other equations, start from `bluest new DIR --like diffusion`"
        )


class MaternField:
    """Turns a white-noise load into z on the unit square."""

    def __init__(self, cells: int, comm: Any) -> None:
        self._grid = Grid(comm, 2 * cells, -0.5, 1.5)
        self._inside = slice(cells // 2, cells // 2 + cells + 1)
        z, v = ufl.TrialFunction(self._grid.space), ufl.TestFunction(self._grid.space)
        [form] = compile_forms((z * v + ufl.dot(ufl.grad(z), ufl.grad(v)) / KAPPA**2) * ufl.dx)
        matrix = petsc.assemble_matrix(form)
        matrix.assemble()
        self._solver = linear_solver(matrix, "direct")
        self._solver.setUp()
        self._z, self._load = matrix.createVecs()

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self._load.array[:] = ETA * load.ravel()[self._grid.owned]
        solve_checked(self._solver, self._load, self._z)
        return self._grid.collect(self._z.array_r)[self._inside, self._inside]


class Diffusion:
    """Maps an `Input` to ∫u². The ranks of `comm` share the mesh."""

    def __init__(self, cells: int, solver: str, comm: Any) -> None:
        self.field, self.grid, self._comm = MaternField(cells, comm), Grid(comm, cells), comm
        space, domain = self.grid.space, self.grid.mesh
        self._log_a, self._boundary, self._u = (fem.Function(space) for _ in range(3))
        x1, x2 = self.grid.points.T
        self._quadratics = np.column_stack([x1**2, x2**2, 2 * x1 * x2])
        domain.topology.create_connectivity(1, 2)
        edge = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
        self._conditions = [fem.dirichletbc(self._boundary, edge)]

        u, v, source = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
        source.x.array[:] = np.exp(-((x1 - 0.5) ** 2 + (x2 - 0.5) ** 2))
        self._stiffness, source_form, self._output = compile_forms(
            ufl.exp(self._log_a) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=2),
            source * v * ufl.dx,
            self._u**2 * ufl.dx,
        )
        self._source = petsc.assemble_vector(source_form)
        self._source.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._kind = solver
        self._start_solver()

    def _start_solver(self) -> None:
        self._right = petsc.create_vector(self.grid.space)
        self._matrix = petsc.create_matrix(self._stiffness)
        self._solver = linear_solver(self._matrix, self._kind)
        # The solver keeps what it learns from its first matrix, so that must not be a sample's.
        self._solve(np.zeros(self.grid.shape), np.zeros(3))

    def solve(self, log_a: np.ndarray, theta: np.ndarray) -> float:
        try:
            return self._solve(log_a, theta)
        except PETSc.Error:
            # A failed solve leaves PETSc's objects locked, so good inputs would fail too.
            for broken in (self._solver, self._matrix, self._right):
                broken.destroy()
            self._start_solver()
            raise

    def _solve(self, log_a: np.ndarray, theta: np.ndarray) -> float:
        self._log_a.x.array[:] = log_a.ravel()[self.grid.places]
        self._boundary.x.array[:] = self._quadratics @ theta
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._stiffness, bcs=self._conditions)
        self._matrix.assemble()

        with self._right.localForm() as with_ghosts:
            with_ghosts.set(0)
        petsc.apply_lifting(self._right, [self._stiffness], bcs=[self._conditions])
        self._right.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._right.axpy(1, self._source)
        petsc.set_bc(self._right, self._conditions)

        solve_checked(self._solver, self._right, self._u.x.petsc_vec)
        self._u.x.scatter_forward()
        return self._comm.allreduce(fem.assemble_scalar(self._output))

    def __call__(self, given: Input) -> float:
        return self.solve(self.field(given.load) - LOG_VARIANCE / 2, given.theta)

    def solution(self) -> np.ndarray:
        """The latest u, as a square array."""
        return self.grid.collect(self._u.x.petsc_vec.array_r)
