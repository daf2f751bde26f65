"""Takes a function's values to the nodes of another mesh, by a matrix that is built once."""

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
from .together import on_all_ranks, summed

FAR = 4  # a sum of the weights' sizes beyond which a node is too far outside to extrapolate to


def element_for(name: str, function: Any, mesh: Any) -> Any:
    """Return the Lagrange element on a mesh that holds an output's Function."""
    space = function.function_space
    own = space.ufl_element()
    cell = mesh.basix_cell()
    shape = function.ufl_shape or None
    if own.is_mixed:
        raise InputError(f"The field {name!r} is in a mixed space. Return a part, as in w.sub(0).")
    if not mesh.topology.dim or cell != space.mesh.basix_cell():
        raise InputError(
            f"The field {name!r} must be on the geometry's mesh, or on a submesh of its cells or "
            "facets. For values at points, use fenics.at."
        )
    if own.is_quadrature:  # it has values only at some points, so we report each cell's mean
        return basix.ufl.element("DG", cell, 0, shape=shape)
    if own.family_name in ("P", "Q"):
        return basix.ufl.element(
            "P", cell, own.degree, shape=shape, discontinuous=own.discontinuous
        )
    return basix.ufl.element("DG", cell, own.embedded_superdegree, shape=shape)


def mass_matrix(space: Any) -> Any:
    """Return the matrix of the L² inner product."""
    [form] = compile_forms(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx)
    return scipy.sparse.csr_array(fem.assemble_matrix(form).to_scipy().tocsr(copy=True))


def shape_of(space: Any) -> tuple[int, ...]:
    """Return the shape of a field's array, which has a row for each node."""
    return (space.dofmap.index_map.size_local, *space.ufl_element().reference_value_shape)


class Transfer:
    """Takes an output on a `mesh` that may be distributed to a `target` space on one rank.

    A node outside the function's mesh, as beyond a coarse chord of a curved edge, is extrapolated
    from the nearest cell. With `on_a_part`, the output and the target are on submeshes. A
    `foreign` mesh is of another geometry, and a node far outside it gets the nearest value.
    """

    def __init__(self, name: str, mesh: Any, target: Any, on_a_part: bool, foreign: bool) -> None:
        self._name = name
        self._mesh = mesh
        self._target = target
        self._on_a_part = on_a_part
        self._foreign = foreign
        self._matrix: Any = None
        self._numbering: list[np.ndarray] = []

    def reader(self, function: Any) -> Callable[[], np.ndarray]:
        """Return a function that reads one set-up's Function after a solve."""
        mesh = function.function_space.mesh
        shape = shape_of(self._target)
        space = self._target
        matrix = None
        if mesh is not space.mesh:
            space = fem.functionspace(mesh, space.ufl_element())
            matrix = self._matrix_for(space)
        plain = fem.Function(space)
        fill = _copier(function, plain)

        def read() -> np.ndarray:
            fill()
            if matrix is None:
                return plain.x.array.reshape(shape).copy()
            plain.x.scatter_forward()
            values = plain.x.array.reshape(-1, space.dofmap.bs)
            return summed(matrix @ values, mesh.comm).reshape(shape)

        return read

    def _matrix_for(self, source: Any) -> Any:
        """Return the matrix from a space, which is the last set-up's if the nodes are the same."""
        mesh = source.mesh
        numbering = [source.dofmap.list, mesh.geometry.input_global_indices]
        if self._numbering and (mesh is self._mesh or self._on_a_part):
            if on_all_ranks(all(map(np.array_equal, numbering, self._numbering)), mesh.comm):
                return self._matrix
            if self._on_a_part:
                raise InputError(f"The submesh of {self._name!r} must be the same for all inputs.")
        self._matrix = self._interpolation(source)
        self._numbering = list(map(np.array, numbering))
        return self._matrix

    def _interpolation(self, source: Any) -> Any:
        """Return the matrix of the target's nodes × this rank's nodes of the source."""
        points = self._target.tabulate_dof_coordinates()
        element = source.ufl_element()
        sought = _inwards(points, self._target) if element.discontinuous else points
        rows, cells, distances = locate(source.mesh, sought)
        if distances.max() > 1 and not self._foreign:
            raise InputError(
                f"The field {self._name!r} cannot be transferred. The point "
                f"{sought[distances.argmax()].tolist()} of one mesh is more than a cell away from "
                "another. All the meshes must be of the same shape."
            )
        [weights] = tabulate(element.basix_element, pull_back(source.mesh, cells, points[rows]))
        nodes = source.dofmap.list[cells]
        if self._foreign:
            far = abs(weights).sum(axis=1) > FAR
            offsets = source.tabulate_dof_coordinates()[nodes[far]] - points[rows[far], None]
            weights[far] = np.eye(weights.shape[1])[(offsets**2).sum(axis=2).argmin(axis=1)]
        index = source.dofmap.index_map
        places = np.repeat(rows, weights.shape[1]), nodes.ravel()
        shape = len(points), index.size_local + index.num_ghosts
        return scipy.sparse.csr_array((weights.ravel(), places), shape)


def _copier(function: Any, plain: Any) -> Callable[[], object]:
    """Return what brings a Function's present values into a Lagrange one on its own mesh."""
    element = function.function_space.ufl_element()
    space = plain.function_space
    if element.is_quadrature:
        test = ufl.TestFunction(space)
        ones = fem.Function(space)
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


def _inwards(points: np.ndarray, space: Any) -> np.ndarray:
    """Move a discontinuous space's nodes into their cells, and so to their side of an edge."""
    nodes = space.dofmap.list
    moved = points.copy()
    moved[nodes] += 1e-3 * (points[nodes].mean(axis=1, keepdims=True) - points[nodes])
    return moved
