"""Evaluates a UFL expression at any points, with one compilation for all of them.

DOLFINx compiles an Expression for fixed reference points, and ours change with the mesh and its
nodes. So we write the expression in terms of its *leaves*, which are the Functions and the
coordinates on the reference cell, with their derivatives. Basix gives those at any point, and the
compiled code takes them as one Constant.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.classes import Constant, ReferenceGrad, ReferenceValue, SpatialCoordinate
from ufl.corealg.traversal import unique_pre_traversal

from .compiler import guarded

LEAVES = (Constant, ReferenceGrad, ReferenceValue, SpatialCoordinate)


class Pointwise:
    """An expression of Functions on one mesh. Call `move_to` before `evaluate`."""

    def __init__(self, expression: Any, mesh: Any) -> None:
        lowered = apply_derivatives(apply_algebra_lowering(expression))
        lowered = apply_function_pullbacks(lowered)
        for _ in range(2):  # the derivatives of geometric quantities bring in further ones
            lowered = apply_derivatives(apply_geometry_lowering(lowered))
        self._leaves = [node for node in unique_pre_traversal(lowered) if isinstance(node, LEAVES)]
        self._mesh = mesh
        self._shape = expression.ufl_shape
        size = sum(math.prod(leaf.ufl_shape) for leaf in self._leaves)
        self._constant = fem.Constant(mesh, np.zeros(size))
        entries = (self._constant[k] for k in range(size))
        stand_ins = {leaf: _tensor(entries, leaf.ufl_shape) for leaf in self._leaves}
        functions = ufl.algorithms.extract_coefficients(lowered)
        if any(each.function_space.element.needs_dof_transformations for each in functions):
            mesh.topology.create_entity_permutations()
        self._compiled = None
        if not isinstance(lowered, LEAVES):
            anywhere = np.zeros((1, mesh.topology.dim))
            with guarded():
                self._compiled = fem.Expression(
                    ufl.replace(lowered, stand_ins), anywhere, comm=mesh.comm
                )

    def move_to(self, cells: np.ndarray, reference: np.ndarray) -> None:
        """Choose the points, by their cells and their reference coordinates."""
        self._cells = cells
        if len(cells):
            self._readers = [_reader(leaf, self._mesh, cells, reference) for leaf in self._leaves]

    def evaluate(self) -> np.ndarray:
        """Return the present values, with one row for each point."""
        values = np.zeros((len(self._cells), *self._shape))
        if not len(values):  # other ranks of the team have all the points
            return values
        leaves = [read() for read in self._readers]
        if self._compiled is None:
            return leaves[0].reshape(values.shape)
        for k, row in enumerate(np.hstack([np.zeros((len(values), 0)), *leaves])):
            self._constant.value[:] = row
            values[k] = self._compiled.eval(self._mesh, self._cells[k : k + 1])[0, 0]
        return values


def _tensor(entries: Iterator[Any], shape: tuple[int, ...]) -> Any:
    """Return a UFL tensor of this shape, made of the next entries."""
    if not shape:
        return next(entries)
    return ufl.as_tensor([_tensor(entries, shape[1:]) for _ in range(shape[0])])


def _reader(
    leaf: Any, mesh: Any, cells: np.ndarray, reference: np.ndarray
) -> Callable[[], np.ndarray]:
    """Return a function that gives a leaf's present values, as points × components."""
    if isinstance(leaf, Constant):
        return lambda: np.tile(np.ravel(leaf.value), (len(cells), 1))
    order = 0
    while isinstance(leaf, ReferenceGrad):
        [leaf] = leaf.ufl_operands
        order += 1
    if isinstance(leaf, SpatialCoordinate):
        table = _table(mesh.ufl_domain().ufl_coordinate_element(), reference, order)
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
        values = np.einsum("pcn,pn->pc", table, nodes.reshape(len(cells), table.shape[2]))
        return lambda: values
    [function] = leaf.ufl_operands
    table = _table(function.ufl_element(), reference, order)
    spaces = _unmixed(function.function_space)

    def read() -> np.ndarray:
        coefficients = [_coefficients(space, function.x.array, cells) for space in spaces]
        return np.einsum("pcn,pn->pc", table, np.hstack(coefficients))

    return read


def _unmixed(space: Any) -> list[Any]:
    """Return the parts of a mixed space, since DOLFINx transforms only their coefficients."""
    if not space.ufl_element().is_mixed:
        return [space]
    return [part for k in range(space.num_sub_spaces) for part in _unmixed(space.sub(k))]


def _coefficients(space: Any, array: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the coefficients of the reference basis, as cells × basis functions."""
    element = space.element
    block = space.dofmap.bs
    dofs = np.add.outer(block * space.dofmap.list[cells], np.arange(block))
    values = array[dofs.ravel()]
    if element.needs_dof_transformations:
        permutations = space.mesh.topology.get_cell_permutation_info()[cells]
        element.Tt_apply(values, permutations, space.ufl_element().block_size)
    return values.reshape(len(cells), element.space_dimension)


def _table(element: Any, reference: np.ndarray, order: int) -> np.ndarray:
    """Return the reference derivatives of one order, as points × components × basis functions."""
    axes = range(reference.shape[1])
    derivatives = [
        basix.index(*map(along.count, axes)) for along in itertools.product(axes, repeat=order)
    ]
    table = np.zeros((element.reference_value_size, len(derivatives), len(reference), element.dim))
    for component, rows in enumerate(table):
        part, offset, stride = element.get_component_element(component)
        values = part.tabulate(order, reference)[derivatives]
        dofs = offset + stride * np.arange(values.shape[2])
        if dofs[-1] < element.dim:  # a symmetric tensor has components that it does not use
            rows[:, :, dofs] = values
    return np.concatenate(table).transpose(1, 0, 2)
