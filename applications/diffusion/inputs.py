"""The random input: white noise on (−0.5, 1.5)², and the boundary value's three coefficients.

A group draws the noise once, on its finest grid, and its coarser models test that same noise with
their own basis functions. Each model's load then has its own mass matrix as covariance, whatever
the group (Croci, Giles, Rognes and Farrell 2018).
"""

from typing import NamedTuple

import numpy as np

from .grid import prolong_transposed

CELLS = {f"cells_{n}": n for n in (128, 64, 32, 16, 8, 4, 2)}  # along a side of the unit square
UNKNOWNS = {name: (cells + 1) ** 2 for name, cells in CELLS.items()}
THETA_DEVIATION = 0.25
# Of a P1 triangle's mass matrix, for unit area.
CHOLESKY_FACTOR = np.linalg.cholesky((np.ones((3, 3)) + np.eye(3)) / 12)


class Input(NamedTuple):
    load: np.ndarray
    theta: np.ndarray


def white_noise(rng: np.random.Generator, cells: int) -> np.ndarray:
    """The load for a model with so many cells; the larger square has twice as many."""
    return assembled(rng.standard_normal((2, 3, (2 * cells) ** 2)), cells)


def assembled(normals: np.ndarray, cells: int) -> np.ndarray:
    """The load from three independent normals for each of a cell's two triangles."""
    side, area = 2 * cells, 0.5 / cells**2
    local = np.sqrt(area) * CHOLESKY_FACTOR @ normals
    below, above = local.reshape(2, 3, side, side)  # the triangles on each side of the diagonal
    load = np.zeros((side + 1, side + 1))
    load[:-1, :-1] += below[0] + above[0]
    load[1:, 1:] += below[1] + above[1]
    load[1:, :-1] += below[2]
    load[:-1, 1:] += above[2]
    return load


def draw(rng: np.random.Generator, models: tuple[str, ...]) -> list[Input]:
    theta = rng.normal(0, THETA_DEVIATION, size=3)
    wanted = [CELLS[model] for model in models]
    cells = max(wanted)
    loads = {cells: white_noise(rng, cells)}
    while cells > min(wanted):
        loads[cells // 2] = prolong_transposed(loads[cells])
        cells //= 2
    return [Input(loads[cells], theta) for cells in wanted]
