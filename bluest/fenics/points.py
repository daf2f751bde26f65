"""Finds the cell of a point, and the point's place in the reference cell.

DOLFINx's search takes a cell for the convex hull of its nodes, which a curved cell is not. Its
pull-back takes one cell at a time, and raises if it does not converge.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
from dolfinx import geometry
from scipy.spatial import KDTree

ON_THE_MESH = 1e-6  # the furthest that a point may be from it, in lengths of the largest cell
ROUNDING = 1e-10  # of a place, in lengths of a cell
NEWTON_STEPS = 20  # at most
SETTLED = 1e-8  # the length of Newton's last step
BULGE = 1.5  # a ball around a cell's nodes holds the whole cell, once it is this much wider


def locate(mesh: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points that are nearest to this rank's cells, and the cell of each.

    The third array has every point's distance from the mesh, in lengths of the largest cell.
    """
    dimension = mesh.topology.dim
    own = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    largest = max(mesh.comm.allgather(mesh.h(dimension, own).max(initial=0)))
    cells = np.zeros(len(points), np.int32)
    distances = np.full(len(points), np.inf)
    if len(own):
        with _magnified(mesh) as factor:
            tree = geometry.bb_tree(mesh, dimension, padding=0.0, entities=own)
            midpoints = geometry.create_midpoint_tree(mesh, dimension, own)
            cells = geometry.compute_closest_entity(tree, midpoints, mesh, points * factor)
            squares = geometry.squared_distance(mesh, dimension, cells, points * factor)
        distances = np.sqrt(squares) / factor
    if len(own) and not mesh.ufl_domain().is_piecewise_linear_simplex_domain():
        near = np.flatnonzero(distances < largest)
        distances[near] = _distances(mesh, cells[near], points[near])
        strays = near[distances[near] > ROUNDING * largest]
        rows, others = _cells_around(mesh, own, points[strays])
        rows = strays[rows]
        found = _distances(mesh, others, points[rows])
        np.minimum.at(distances, rows, found)
        nearest = found == distances[rows]
        cells[rows[nearest]] = others[nearest]
    everyones = np.array(mesh.comm.allgather(distances))
    rows = np.flatnonzero(everyones.argmin(axis=0) == mesh.comm.rank)
    return rows, cells[rows], everyones.min(axis=0) / largest


@contextlib.contextmanager
def _magnified(mesh: Any) -> Iterator[float]:
    """Enlarge a small mesh for a while, since DOLFINx's searches have absolute tolerances.

    It yields the factor, which is a power of two and so loses no bit.
    """
    extent = np.ptp(mesh.geometry.x, axis=0).max()
    factor = 2.0 ** max(-math.frexp(extent)[1], 0)
    mesh.geometry.x[:] *= factor
    try:
        yield factor
    finally:
        mesh.geometry.x[:] /= factor


def _cells_around(
    mesh: Any, cells: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a point's row and one of these cells that may hold it, as two arrays."""
    if not len(points):
        return cells[:0], cells[:0]
    nodes = _nodes(mesh, cells)
    centres = nodes.mean(axis=1)
    radii = np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    rows = KDTree(points).query_ball_point(centres, BULGE * radii)
    return np.concatenate(rows).astype(int), np.repeat(cells, list(map(len, rows)))


def _distances(mesh: Any, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a bound on each point's distance from its cell, which is 0 for a point in it."""
    shape = mesh.basix_cell()
    corners = basix.geometry(shape)
    normals = basix.cell.facet_outward_normals(shape)
    centre = corners.mean(axis=0)
    heights = ((corners - centre) @ normals.T).max(axis=0)
    rays = pull_back(mesh, cells, points) - centre
    overshoot = (rays @ normals.T / heights).max(axis=1, initial=1, keepdims=True)
    [weights] = tabulate(_coordinate_element(mesh), centre + rays / overshoot)
    offsets = _nodes(mesh, cells) - points[:, None]
    return np.linalg.norm(np.einsum("pn,pnx->px", weights, offsets), axis=1)


def pull_back(mesh: Any, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the reference coordinates of each point in its cell, by the Gauss–Newton method.

    A curved cell's map may not reach a point outside it. Its tangent at the centre then serves.
    """
    element = _coordinate_element(mesh)
    offsets = _nodes(mesh, cells) - points[:, None]

    def step(reference: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        mapped = np.einsum("dpn,pnx->pxd", tabulate(element, reference, 1), offsets)
        residuals, jacobians = mapped[:, :, :1], mapped[:, :, 1:]
        return (np.linalg.pinv(jacobians) @ residuals)[:, :, 0]

    centres = np.tile(basix.geometry(mesh.basix_cell()).mean(axis=0), (len(points), 1))
    linear = centres - step(centres, offsets)
    if mesh.ufl_domain().is_piecewise_linear_simplex_domain():
        return linear
    reference = linear.copy()
    unsettled = np.arange(len(points))
    for _ in range(NEWTON_STEPS):
        steps = step(reference[unsettled], offsets[unsettled])
        reference[unsettled] -= steps
        unsettled = unsettled[abs(steps).max(axis=1) > SETTLED]
        if not len(unsettled):
            break
    reference[unsettled] = linear[unsettled]
    return reference


def tabulate(element: Any, reference: np.ndarray, order: int = 0) -> np.ndarray:
    """Return a scalar Basix element's table, as derivatives × points × basis functions."""
    return element.tabulate(order, reference)[..., 0]


def _coordinate_element(mesh: Any) -> Any:
    return mesh.ufl_domain().ufl_coordinate_element().basix_element


def _nodes(mesh: Any, cells: np.ndarray) -> np.ndarray:
    return mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
