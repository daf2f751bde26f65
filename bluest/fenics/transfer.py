"""Takes a function's values to the nodes of another mesh, by a matrix that is built once."""

from typing import Any

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, geometry

from ..support.errors import InputError
from .compiler import compile_forms


def element_for(function: Any) -> Any:
    """The Lagrange element that holds a function, or its own if it is one."""
    space = function.function_space
    own, cell, shape = space.ufl_element(), space.mesh.basix_cell(), function.ufl_shape
    if own.is_mixed:
        raise InputError("It is in a mixed space. Return one part, such as w.sub(0).")
    if own.family_name in ("P", "Q") and not own.is_symmetric:
        return basix.ufl.element(
            "P", cell, own.degree, shape=shape or None, discontinuous=own.discontinuous
        )
    return basix.ufl.element("DG", cell, own.embedded_superdegree, shape=shape or None)


def mass_matrix(space: Any) -> Any:
    [form] = compile_forms(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx)
    return scipy.sparse.csr_array(fem.assemble_matrix(form).to_scipy().tocsr(copy=True))


def shape_of(space: Any) -> tuple[int, ...]:
    return (space.dofmap.index_map.size_local, *space.ufl_element().reference_value_shape)


class Transfer:
    """From a function on a mesh that may be distributed, to a space on a whole mesh.

    A node outside the function's mesh, as beyond a coarse chord of a curved edge, is extrapolated
    from the nearest cell.
    """

    def __init__(self, function: Any, target: Any) -> None:
        own, self._shape = function.function_space, shape_of(target)
        self._function, self._comm = function, own.mesh.comm
        self._plain, self._matrix = function, None
        if own.component() or own.ufl_element() != target.ufl_element():
            self._plain = fem.Function(fem.functionspace(own.mesh, target.ufl_element()))
        if own.mesh is not target.mesh:
            self._matrix = _interpolation(self._plain.function_space, target)
        elif not np.array_equal(self._plain.function_space.dofmap.list, target.dofmap.list):
            self._plain = fem.Function(target)

    def __call__(self) -> np.ndarray:
        if self._plain is not self._function:
            self._plain.interpolate(self._function)
        values = self._plain.x.array
        if self._matrix is None:
            return values.reshape(self._shape).copy()
        self._plain.x.scatter_forward()
        moved = (self._matrix @ values.reshape(self._matrix.shape[1], -1)).reshape(self._shape)
        return moved if self._comm.size == 1 else self._comm.allreduce(moved)


def _interpolation(source: Any, target: Any) -> Any:
    """The target's nodes × this rank's nodes of the source."""
    points, element = target.tabulate_dof_coordinates(), source.ufl_element()
    rows, cells = _locate(
        source.mesh, _inwards(points, target) if element.discontinuous else points
    )
    # A broken copy of the space lets us switch on one basis function in every cell at once.
    broken = basix.ufl.element("P", source.mesh.basix_cell(), element.degree, discontinuous=True)
    probe, columns = fem.Function(fem.functionspace(source.mesh, broken)), []
    for nodes in probe.function_space.dofmap.list.T:
        probe.x.array[:] = 0
        probe.x.array[nodes] = 1
        columns.append(probe.eval(points[rows], cells).ravel() if len(rows) else np.zeros(0))
    weights, nodes = np.column_stack(columns), source.dofmap.list[cells]
    index = source.dofmap.index_map
    places = np.repeat(rows, weights.shape[1]), nodes.ravel()
    shape = len(points), index.size_local + index.num_ghosts
    return scipy.sparse.csr_array((weights.ravel(), places), shape)


def _inwards(points: np.ndarray, space: Any) -> np.ndarray:
    """A discontinuous function's node must be looked for on its own side of an edge."""
    nodes, moved = space.dofmap.list, points.copy()
    moved[nodes] += 1e-3 * (points[nodes].mean(axis=1, keepdims=True) - points[nodes])
    return moved


def _locate(mesh: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that are nearest to this rank's cells, and the cell of each."""
    dimension = mesh.topology.dim
    own = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    cells, distances = np.zeros(len(points), np.int32), np.full(len(points), np.inf)
    if len(own):
        tree = geometry.bb_tree(mesh, dimension, padding=0.0, entities=own)
        midpoints = geometry.create_midpoint_tree(mesh, dimension, own)
        cells = geometry.compute_closest_entity(tree, midpoints, mesh, points)
        distances = np.sqrt(geometry.squared_distance(mesh, dimension, cells, points))
    everyones = np.array(mesh.comm.allgather(distances))
    largest = max(mesh.comm.allgather(mesh.h(dimension, own).max(initial=0)))
    if everyones.min(axis=0).max() > largest:
        raise InputError(
            f"The point {points[everyones.min(axis=0).argmax()].tolist()} of one mesh is more than "
            "a cell away from another. All the meshes must be of the same shape."
        )
    rows = np.flatnonzero(everyones.argmin(axis=0) == mesh.comm.rank)
    return rows, cells[rows]
