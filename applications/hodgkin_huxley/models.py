"""The twelve models: Hodgkin–Huxley or FitzHugh–Nagumo, PDE or ODE, on three grids."""

import functools
import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numba
import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.special import ndtri

import bluest

from .. import compile_forms
from ..cache import compiling
from . import explicit, implicit
from .explicit import LANES

VARIANTS = ("published", "printed")
OUTPUTS = ("peak", "membrane", "sodium", "potassium", "leak")
INPUTS = ("capacitance", "current", "conductance")
END_TIME, MEDIAN_CURRENT, MEAN_CONDUCTANCE = 20.0, 33.6, 0.33616
NODE_STEPS_IN_A_BATCH = 8e6  # some tens of milliseconds
SIGNATURE = "f8[:, :, ::1](f8[:, :, ::1], b1, i8, f8, f8[:, ::1], f8[:, ::1], f8[::1])"


@dataclass(frozen=True)
class Kind:
    reduced: bool  # FitzHugh–Nagumo
    spatial: bool
    cells: int

    @property
    def name(self) -> str:
        return f"{'fn' if self.reduced else 'hh'}_{'pde' if self.spatial else 'ode'}_{self.cells}"

    @property
    def nodes(self) -> int:
        return self.cells + 1 if self.spatial else 1

    @property
    def cost(self) -> int:
        unknowns = self.nodes * (2 if self.reduced else 4)
        return 50 * self.cells * unknowns * (8 if self.spatial else 1)


KINDS = [
    Kind(reduced, spatial, cells)
    for spatial in (True, False)
    for reduced in (False, True)
    for cells in (128, 32, 8)
]


def draw(rng: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    log_variance = math.log(1 + 0.2**2)
    return {
        "capacitance": 1 + 0.2 * rng.standard_normal(count) ** 2,
        "current": MEDIAN_CURRENT * 5 ** rng.uniform(-1, 1, count),
        "conductance": MEAN_CONDUCTANCE
        * rng.lognormal(-log_variance / 2, log_variance**0.5, count),
    }


def from_cube(points: np.ndarray) -> dict[str, np.ndarray]:
    """The law of `draw`. Only |z| matters, which keeps the capacitance monotone in its point."""
    log_variance = math.log(1 + 0.2**2)
    z, noise = ndtri((1 - points[:, 0]) / 2), ndtri(points[:, 2])
    return {
        "capacitance": 1 + 0.2 * z**2,
        "current": MEDIAN_CURRENT * 5 ** (2 * points[:, 1] - 1),
        "conductance": MEAN_CONDUCTANCE * np.exp(log_variance**0.5 * noise - log_variance / 2),
    }


@functools.cache
def stepper(variant: str) -> Callable[..., np.ndarray]:
    """Compiled by one rank, and loaded by the rest.

    The cache is keyed by all the sources, since Numba would miss a change to the kinetics.
    """
    sources = [Path(__file__).with_name(f"{n}.py") for n in ("kinetics", "explicit", "implicit")]
    key = hashlib.sha256(__file__.encode() + b"".join(map(Path.read_bytes, sources))).hexdigest()
    function = explicit.advance if variant == "published" else implicit.advance
    with compiling(f"steppers/{key[:16]}", f"{variant} {numba.__version__}") as folder:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            options = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}}
            return numba.njit(SIGNATURE, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual


def diagonals(cells: int) -> list[np.ndarray]:
    """The P1 mass and stiffness matrices on [0, 1], each as 3 × nodes, from left to right."""
    space = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, cells), ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    order = np.argsort(space.tabulate_dof_coordinates()[:, 0])
    forms = compile_forms(u * v * ufl.dx, u.dx(0) * v.dx(0) * ufl.dx)
    matrices = [fem.assemble_matrix(form).to_dense()[np.ix_(order, order)] for form in forms]
    if any(np.triu(matrix, 2).any() for matrix in matrices):
        raise ValueError("The steppers solve tridiagonal systems, so they need linear elements.")
    return [np.array([[0, *np.diag(m, -1)], np.diag(m), [*np.diag(m, 1), 0]]) for m in matrices]


class Neuron:
    """Maps a batch of inputs to samples × outputs. `steps` overrides the model's own number."""

    def __init__(self, kind: Kind, variant: str, steps: int | None = None) -> None:
        halved = variant == "published" and not kind.spatial
        self.kind, self.steps = kind, steps or 50 * kind.cells * (2 if halved else 1)
        self._advance = stepper(variant)
        self._mass, self._stiffness = np.array([[0.0], [1.0], [0.0]]), np.zeros((3, 1))
        if kind.spatial:
            self._mass, self._stiffness = diagonals(kind.cells)
        if variant == "published":
            self._stiffness *= MEAN_CONDUCTANCE

    def __call__(self, given: Mapping[str, Any], trace: np.ndarray | None = None) -> np.ndarray:
        columns = np.array([given[name] for name in INPUTS], dtype=float).reshape(len(INPUTS), -1)
        count = columns.shape[1]
        # Whole blocks, so that every sample goes through the very same instructions.
        padded = columns[:, np.minimum(np.arange(-(-count // LANES) * LANES), count - 1)]
        blocks = np.ascontiguousarray(padded.reshape(len(INPUTS), -1, LANES).swapaxes(0, 1))
        trace = np.empty(0) if trace is None else trace
        timing = self.steps, END_TIME / self.steps
        found = self._advance(
            blocks, self.kind.reduced, *timing, self._mass, self._stiffness, trace
        )
        return found.swapaxes(1, 2).reshape(-1, len(OUTPUTS))[:count]


def make_problem(variant: str = VARIANTS[0]) -> bluest.Problem:
    def batch_size(kind: Kind) -> int:
        fitting = NODE_STEPS_IN_A_BATCH / (kind.nodes * 50 * kind.cells)
        return min(max(2 ** int(math.log2(fitting)), LANES), 4096)

    models = [
        bluest.Model(
            functools.partial(Neuron, kind, variant),
            name=kind.name,
            cost=kind.cost,
            lazy=True,
            vectorized=True,
            batch_size=batch_size(kind),
            mesh_size=1 / kind.cells if kind.spatial and not kind.reduced else None,
        )
        for kind in KINDS
    ]
    return bluest.Problem(models, bluest.CubeSampler(from_cube, len(INPUTS), draw=draw), OUTPUTS)
