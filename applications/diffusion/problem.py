"""The seven models as a `bluest.Problem`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import bluest

from . import cube
from .grid import prolong
from .inputs import CELLS, UNKNOWNS, Input, draw
from .models import Diffusion

COMMON_CELLS = 32  # of the grid that the solution's mean is given on


def make_problem(
    solver: str = "direct", *, mean_solution: bool = False, in_cube: bool = False
) -> bluest.Problem:
    build: Callable[..., Any] = with_solution if mean_solution else Diffusion
    sampler: Any = bluest.GroupSampler(draw)
    if in_cube:
        build, sampler = (
            partial(refining, build),
            bluest.CubeSampler(cube.transform, cube.DIMENSION),
        )
    models = [
        bluest.Model(
            partial(build, cells, solver),
            name=name,
            cost=UNKNOWNS[name],
            lazy=True,
            parallel=True,
            mesh_size=1 / cells,
        )
        for name, cells in CELLS.items()
    ]
    outputs: list[str | bluest.Field] = ["u_squared"]
    if mean_solution:
        lengths = np.convolve(np.full(COMMON_CELLS, 1 / COMMON_CELLS), [0.5, 0.5])
        areas = np.outer(lengths, lengths)  # a lumped mass matrix, so errors are in L²
        outputs.append(bluest.Field("u", areas.shape, inner_product=areas.ravel()))
    return bluest.Problem(models, sampler, outputs, order=2)


def refining(build: Callable[..., Any], cells: int, solver: str, comm: Any) -> Callable[[Any], Any]:
    """A model whose input comes from the unit cube."""
    model = build(cells, solver, comm)
    return lambda given: model(cube.refined(given, cells))


def with_solution(cells: int, solver: str, comm: Any) -> Callable[[Input], dict[str, Any]]:
    """A model that also gives u at the common grid's nodes."""
    model = Diffusion(cells, solver, comm)

    def evaluate(given: Input) -> dict[str, Any]:
        u_squared, u = model(given), model.solution()
        while len(u) <= COMMON_CELLS:
            u = prolong(u)
        stride = (len(u) - 1) // COMMON_CELLS
        return {"u_squared": u_squared, "u": u[::stride, ::stride]}

    return evaluate
