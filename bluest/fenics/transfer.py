"""Takes a function's values to the nodes of another mesh, by a matrix that is built once."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from ..support.errors import InputError
from .compiler import compile_forms
from .points import locate, pull_back, tabulate


def element_for(function: Any, mesh: Any) -> Any:
    """The Lagrange element that holds a function, or its own if it is one."""
    space = function.function_space
    own, cell, shape = space.ufl_element(), mesh.basix_cell(), function.ufl_shape or None
    if own.is_mixed:
        raise InputError("It is in a mixed space. Return one part, such as w.sub(0).")
    if not space.mesh.topology.dim:
        raise InputError("It is on a submesh of points. Return a function for each value.")
    if cell != space.mesh.basix_cell():
        raise InputError("It is on a mesh of other cells, which is no submesh of the geometry's.")
    if own.is_quadrature:  # it has values only at some points, so we report each cell's mean
        return basix.ufl.element("DG", cell, 0, shape=shape)
    if own.family_name in ("P", "Q"):
        degree, broken = own.degree, own.discontinuous
        return basix.ufl.element("P", cell, degree, shape=shape, discontinuous=broken)
    return basix.ufl.element("DG", cell, own.embedded_superdegree, shape=shape)


def mass_matrix(space: Any) -> Any:
    [form] = compile_forms(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx)
    return scipy.sparse.csr_array(fem.assemble_matrix(form).to_scipy().tocsr(copy=True))


def shape_of(space: Any) -> tuple[int, ...]:
    return (space.dofmap.index_map.size_local, *space.ufl_element().reference_value_shape)


class Transfer:
    """From an output of the equations on a `mesh` that may be distributed, to a whole `target`.

    A node outside the function's mesh, as beyond a coarse chord of a curved edge, is extrapolated
    from the nearest cell. With `on_a_part`, the output and the target are on submeshes. A
    `foreign` mesh is of another geometry, and a node far outside it gets the nearest value.
    """

    def __init__(self, name: str, mesh: Any, target: Any, on_a_part: bool, foreign: bool) -> None:
        self._foreign = foreign
        self._name, self._mesh, self._target, self._on_a_part = name, mesh, target, on_a_part
        self._shape, self._matrix, self._numbering = shape_of(target), None, list[np.ndarray]()

    def reader(self, function: Any) -> Callable[[], np.ndarray]:
        """What reads one set-up's function after a solve. Set-ups share the matrix if they can."""
        own, target = function.function_space, self._target
        plain = function
        if own.component() or own.ufl_element() != target.ufl_element():
            plain = fem.Function(fem.functionspace(own.mesh, target.ufl_element()))
        if own.mesh is not target.mesh:
            self._prepare(plain.function_space)
        elif not np.array_equal(plain.function_space.dofmap.list, target.dofmap.list):
            plain = fem.Function(target)
        matrix = None if own.mesh is target.mesh else self._matrix
        return partial(self._read, plain, _copier(function, plain), matrix)

    def _prepare(self, source: Any) -> None:
        mesh = source.mesh
        numbering = [source.dofmap.list, mesh.geometry.input_global_indices]
        if self._matrix is not None and (mesh is self._mesh or self._on_a_part):
            if not mesh.comm.allreduce(not all(map(np.array_equal, numbering, self._numbering))):
                return
            if self._on_a_part:
                raise InputError(f"The submesh of {self._name!r} must be the same for all inputs.")
        try:
            self._matrix = _interpolation(source, self._target, self._foreign)
        except InputError as error:
            raise InputError(f"The field {self._name!r} cannot be transferred. {error}") from None
        self._numbering = list(map(np.array, numbering))

    def _read(self, plain: Any, fill: Callable[[], object], matrix: Any) -> np.ndarray:
        fill()
        values, comm = plain.x.array, plain.function_space.mesh.comm
        if matrix is None:
            return values.reshape(self._shape).copy()
        plain.x.scatter_forward()
        width = math.prod(self._shape[1:])
        moved = (matrix @ values.reshape(matrix.shape[1], width)).reshape(self._shape)
        return moved if comm.size == 1 else comm.allreduce(moved)


def _copier(function: Any, plain: Any) -> Callable[[], object]:
    """What brings a function's present values into a Lagrange function on its own mesh."""
    element, space = function.function_space.ufl_element(), plain.function_space
    if plain is function:
        return lambda: None
    if element.is_quadrature:
        test, ones = ufl.TestFunction(space), fem.Function(space)
        ones.x.array[:] = 1
        forms = fem.form([ufl.inner(each, test) * ufl.dx for each in (function, ones)])
        owned = slice(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)

        def average() -> None:
            total, volume = (fem.assemble_vector(form).array[owned] for form in forms)
            plain.x.array[owned] = total / volume

        return average
    if element.is_symmetric:  # DOLFINx cannot interpolate between the two layouts
        function = fem.Expression(function, space.element.interpolation_points)
    return partial(plain.interpolate, function)


def _interpolation(source: Any, target: Any, foreign: bool) -> Any:
    """The target's nodes × this rank's nodes of the source."""
    points, element = target.tabulate_dof_coordinates(), source.ufl_element()
    sought = _inwards(points, target) if element.discontinuous else points
    rows, cells, distances = locate(source.mesh, sought)
    if distances.max() > 1 and not foreign:
        raise InputError(
            f"The point {sought[distances.argmax()].tolist()} of one mesh is more than a cell "
            "away from another. All the meshes must be of the same shape."
        )
    reference = pull_back(source.mesh, cells, points[rows])
    weights, nodes = tabulate(element.basix_element, reference)[0], source.dofmap.list[cells]
    if foreign and (far := abs(weights).sum(axis=1) > 4).any():
        offsets = source.tabulate_dof_coordinates()[nodes[far]] - points[rows[far], None]
        weights[far] = np.eye(weights.shape[1])[(offsets**2).sum(axis=2).argmin(axis=1)]
    index = source.dofmap.index_map
    places = np.repeat(rows, weights.shape[1]), nodes.ravel()
    shape = len(points), index.size_local + index.num_ghosts
    return scipy.sparse.csr_array((weights.ravel(), places), shape)


def _inwards(points: np.ndarray, space: Any) -> np.ndarray:
    """A discontinuous function's node must be looked for on its own side of an edge."""
    nodes, moved = space.dofmap.list, points.copy()
    moved[nodes] += 1e-3 * (points[nodes].mean(axis=1, keepdims=True) - points[nodes])
    return moved
