"""Outputs that need more than assembling: values at points, and expressions as fields."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..support import checks
from ..support.errors import InputError
from .transfer import cells_at

HIGHEST_DEGREE = 3  # of an expression's field; UFL's estimate for a root or a quotient is a guess


def at(expression: Any, points: Any) -> Any:
    """An output of the equations: the value of a Function or an expression after the solve.

    It is a number for a scalar at one point, and otherwise an array. Call it, as in `at(p, x)()`,
    to get the present value in a time loop of your own.

    Args:
        expression: A Function or a UFL expression.
        points: The coordinates of one point, or a list of points. They must lie in the mesh.
    """
    if not isinstance(expression, ufl.core.expr.Expr) or ufl.algorithms.extract_arguments(
        expression
    ):
        raise InputError(f"at needs a Function or an expression of one, not {expression!r:.80}.")
    return Gauge(expression, points)


class Gauge:
    """It finds its cells again if the mesh's nodes have moved."""

    def __init__(self, expression: Any, points: Any) -> None:
        self.expression, self._function = expression, expression
        self._fill: Callable[[], object] = tuple
        plain = (
            isinstance(expression, fem.Function)
            and not expression.function_space.ufl_element().is_quadrature
        )
        if not plain or expression.function_space.ufl_element().is_symmetric:
            self._function, self._fill = as_function(expression)
        self._mesh = self._function.function_space.mesh
        given = _coordinates(points, self._mesh.geometry.dim)
        self.shape = (*given.shape[:-1], *expression.ufl_shape)
        self._points = np.zeros((given[..., 0].size, 3))
        self._points[:, : given.shape[-1]] = given.reshape(-1, given.shape[-1])
        self._nodes = np.zeros(0)

    def locate(self) -> None:
        moved = not np.array_equal(self._nodes, self._mesh.geometry.x)
        if self._mesh.comm.allreduce(moved) if self._mesh.comm.size > 1 else moved:
            self._rows, self._cells = cells_at(self._mesh, self._points)
            self._nodes = self._mesh.geometry.x.copy()

    def __call__(self) -> Any:
        self.locate()
        self._fill()
        values = np.zeros((len(self._points), int(np.prod(self.expression.ufl_shape))))
        if len(self._rows):
            values[self._rows] = self._function.eval(self._points[self._rows], self._cells)
        values = self._mesh.comm.allreduce(values) if self._mesh.comm.size > 1 else values
        return values.reshape(self.shape) if self.shape else values.item()


def _coordinates(points: Any, dimension: int) -> np.ndarray:
    try:
        given = np.array(points, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if dimension == 1 and given.ndim < 2 and given.size:  # each number is a point
        given = given.reshape(1) if given.size == 1 else given[:, None]
    shaped = given.ndim in (1, 2) and given.size and dimension <= given.shape[-1] <= 3
    if not (shaped and np.isfinite(given).all()) or given[..., dimension:].any():
        raise InputError(
            f"at needs points of {dimension} coordinate(s), not {checks.shown(points)}."
        )
    return given


def as_function(expression: Any, mesh: Any = None) -> tuple[Any, Callable[[], object]]:
    """A Function that may jump between cells, and what brings the expression's values into it."""
    functions = ufl.algorithms.extract_coefficients(expression)
    if functions:
        mesh = functions[0].function_space.mesh
    elif mesh is None:
        raise InputError("at needs an expression that has a Function in it.")
    if any(each.function_space.ufl_element().is_quadrature for each in functions):
        raise InputError(
            "A quadrature Function has no values between its points. Return it as it is."
        )
    expanded = ufl.algorithms.expand_derivatives(expression)
    degree = min(ufl.algorithms.estimate_total_polynomial_degree(expanded), HIGHEST_DEGREE)
    shape = [expression.ufl_shape] * bool(expression.ufl_shape)
    function = fem.Function(space := fem.functionspace(mesh, ("DG", degree, *shape)))
    compiled = fem.Expression(expression, space.element.interpolation_points, comm=mesh.comm)
    return function, partial(function.interpolate, compiled)
