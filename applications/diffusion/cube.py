"""The same random input from a point of the unit cube, for Sobol points.

The point gives θ, the noise on the coarsest grid, and a seed. A model refines that noise to its own
grid with random numbers from the seed, so every model sees one and the same white noise.

On a triangle, noise is three independent normals: its integrals against an orthonormal basis of
the linear functions. Its four quarters have twelve, of which those three are a projection.
"""

import numpy as np
from scipy.special import ndtri

from .inputs import CELLS, CHOLESKY_FACTOR, THETA_DEVIATION, Input, assembled

COARSEST = 2 * min(CELLS.values())  # cells along a side of the larger square
DIMENSION = 3 + 1 + 6 * COARSEST**2
CORNERS = np.array([[(0, 0), (1, 1), (1, 0)], [(0, 0), (1, 1), (0, 1)]])  # as in `assembled`


def transform(points: np.ndarray) -> dict[str, np.ndarray]:
    """The seed is the noise's last entry, so that Sobol' indices take the two for one input."""
    noise = np.column_stack([ndtri(points[:, 4:]), np.floor(points[:, 3] * 2**50)])
    return {"theta": THETA_DEVIATION * ndtri(points[:, :3]), "noise": noise}


def _embedding() -> np.ndarray:
    """24 × 6: a cell's basis functions in terms of those of its four quarters."""
    embedding = np.zeros((2, 3, 2, 2, 2, 3))
    for child, i, j in np.ndindex(2, 2, 2):
        corners = (CORNERS[child] + (i, j)) / 2
        parent = int(np.subtract(*corners.mean(axis=0)) < 0)
        affine = [np.column_stack([c, np.ones(3)]) for c in (corners, CORNERS[parent])]
        values = affine[0] @ np.linalg.inv(
            affine[1]
        )  # of the parent's hats, at the child's corners
        embedding[child, :, i, j, parent] = (
            CHOLESKY_FACTOR.T @ values @ np.linalg.inv(CHOLESKY_FACTOR).T / 2
        )
    return embedding.reshape(24, 6)


EMBEDDING = _embedding()


def refined(given: dict[str, np.ndarray], cells: int) -> Input:
    noise, side = given["noise"][:-1].reshape(6, -1), COARSEST
    rng = np.random.default_rng(int(given["noise"][-1])) if cells > COARSEST // 2 else None
    while rng and side < 2 * cells:
        fresh = rng.standard_normal((24, side * side))
        quarters = (fresh + EMBEDDING @ (noise - EMBEDDING.T @ fresh)).reshape(6, 2, 2, side, side)
        noise, side = quarters.transpose(0, 3, 1, 4, 2).reshape(6, -1), 2 * side
    return Input(assembled(noise.reshape(2, 3, -1), cells), given["theta"])
