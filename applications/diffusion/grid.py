"""Uniform triangulations. Models exchange nodal values as square arrays, indexed [x, y].

Every square is cut from its lower left to its upper right corner, so finer grids nest in coarser.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh


class Grid:
    """P1 elements on (low, high)², and where each unknown sits in the square array."""

    def __init__(self, comm: Any, cells: int, low: float = 0.0, high: float = 1.0) -> None:
        corners, diagonal = [(low, low), (high, high)], mesh.DiagonalType.right
        self.mesh = mesh.create_rectangle(comm, corners, (cells, cells), diagonal=diagonal)
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.points = self.space.tabulate_dof_coordinates()[:, :2]
        self.shape = (cells + 1, cells + 1)
        steps = np.rint((self.points - low) / (high - low) * cells).astype(int)
        self.places = np.ravel_multi_index(steps.T, self.shape)
        self.owned = self.places[: self.space.dofmap.index_map.size_local]
        self._comm = comm

    def collect(self, owned_values: np.ndarray) -> np.ndarray:
        """The whole square array, on every rank of the team."""
        square = np.zeros(self.shape)
        square.ravel()[self.owned] = owned_values
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, square)
        return square


def prolong(coarse: np.ndarray) -> np.ndarray:
    """The same P1 function on the grid with half the spacing."""
    fine = np.empty([2 * n - 1 for n in coarse.shape])
    fine[::2, ::2] = coarse
    fine[1::2, ::2] = (coarse[:-1] + coarse[1:]) / 2
    fine[::2, 1::2] = (coarse[:, :-1] + coarse[:, 1:]) / 2
    fine[1::2, 1::2] = (coarse[:-1, :-1] + coarse[1:, 1:]) / 2
    return fine


def prolong_transposed(fine: np.ndarray) -> np.ndarray:
    """A load on the fine grid, tested with the coarse grid's basis functions."""
    coarse = fine[::2, ::2].copy()
    along_x, along_y, across = fine[1::2, ::2] / 2, fine[::2, 1::2] / 2, fine[1::2, 1::2] / 2
    coarse[:-1] += along_x
    coarse[1:] += along_x
    coarse[:, :-1] += along_y
    coarse[:, 1:] += along_y
    coarse[:-1, :-1] += across
    coarse[1:, 1:] += across
    return coarse
