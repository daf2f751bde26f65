"""Outputs that need more than assembling: values at points, and expressions as fields."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..support import checks
from ..support.errors import InputError
from .points import ON_THE_MESH, locate, pull_back
from .pointwise import Pointwise
from .together import on_all_ranks, summed

HIGHEST_DEGREE = 3  # of an expression's field; UFL's estimate for a root or a quotient is a guess


def at(expression: Any, points: Any) -> Any:
    """Return an output that is the value of a Function or an expression after the solve.

    It is a number for a scalar at one point, and otherwise an array. Call it, as in `at(p, x)()`,
    to get the present value in a time loop of your own.

    Args:
        expression: A Function or a UFL expression.
        points: The coordinates of one point, or a list of points. They must lie in the mesh.
    """
    if not isinstance(expression, Expr) or ufl.algorithms.extract_arguments(expression):
        raise InputError(f"at needs a Function or an expression of one, not {expression!r:.80}.")
    return Gauge(expression, points)


class Gauge:
    """A function that gives an expression's present values at fixed points."""

    def __init__(self, expression: Any, points: Any) -> None:
        self.expression = expression
        self._mesh = _mesh_of(expression)
        given = _coordinates(points, self._mesh.geometry.dim)
        self.shape = (*given.shape[:-1], *expression.ufl_shape)
        self._points = np.pad(np.atleast_2d(given), [(0, 0), (0, 3 - given.shape[-1])])
        self._nodes = np.zeros(0)
        self._pointwise = Pointwise(expression, self._mesh)

    def locate(self) -> None:
        """Find the points' cells, unless the mesh's nodes are where they were the last time."""
        if on_all_ranks(np.array_equal(self._nodes, self._mesh.geometry.x), self._mesh.comm):
            return
        self._rows, cells, distances = locate(self._mesh, self._points)
        if distances.max() > ON_THE_MESH:
            point = self._points[distances.argmax(), : self._mesh.geometry.dim].tolist()
            raise InputError(
                f"The point {point} is outside the mesh. At a curved edge, choose one that lies "
                "inside the coarsest mesh too."
            )
        self._pointwise.move_to(cells, pull_back(self._mesh, cells, self._points[self._rows]))
        self._nodes = self._mesh.geometry.x.copy()

    def __call__(self) -> Any:
        self.locate()
        values = np.zeros((len(self._points), *self.expression.ufl_shape))
        values[self._rows] = self._pointwise.evaluate()
        values = summed(values, self._mesh.comm)
        return values.reshape(self.shape) if self.shape else values.item()


def _coordinates(points: Any, dimension: int) -> np.ndarray:
    """Return the user's point as a vector, or their points as the rows of an array."""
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


def _mesh_of(expression: Any, default: Any = None) -> Any:
    """Return the mesh of an expression's Functions, which must have values everywhere on it."""
    spaces = [each.function_space for each in ufl.algorithms.extract_coefficients(expression)]
    if any(space.ufl_element().is_quadrature for space in spaces):
        raise InputError(
            "A quadrature Function has no values between its points. Return it as it is."
        )
    if len({space.ufl_domain() for space in spaces}) > 1:
        raise InputError(
            "An expression has Functions on different meshes. Interpolate them onto one mesh."
        )
    if not spaces and default is None:
        raise InputError("at needs an expression that has a Function in it.")
    return spaces[0].mesh if spaces else default


def as_function(expression: Any, mesh: Any) -> tuple[Any, Callable[[], object]]:
    """Return a Function that may jump between cells, and what fills it with the expression."""
    mesh = _mesh_of(expression, mesh)
    expanded = ufl.algorithms.expand_derivatives(expression)
    degree = min(ufl.algorithms.estimate_total_polynomial_degree(expanded), HIGHEST_DEGREE)
    space = fem.functionspace(mesh, ("DG", degree, expression.ufl_shape or None))
    function = fem.Function(space)
    compiled = fem.Expression(expression, space.element.interpolation_points, comm=mesh.comm)
    return function, partial(function.interpolate, compiled)
