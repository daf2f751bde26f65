"""The usual places where a solver remembers a sample, so that they can be put back.

No such list is complete. `model.rehearse` checks whether it is enough for the equations at hand.
"""

import contextlib
import functools
import types
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from petsc4py import PETSc

from ..support.fingerprint import is_users
from .outputs import Gauge
from .solves import TUNED

PROBLEMS = (LinearProblem, NonlinearProblem)
FACTORS = ("lu", "cholesky", "ilu", "icc")
FORGETFUL = ("none", "jacobi", "pbjacobi", "bjacobi", "sor", *FACTORS)


def reachable(root: Any) -> dict[int, Any]:
    """All that can be reached through containers, closures, forms and the user's own objects."""
    found, pending = dict[int, Any](), [root]
    while pending:
        value = pending.pop()
        if id(value) not in found and not isinstance(value, int | float | np.number | str):
            found[id(value)] = value
            with contextlib.suppress(ValueError):  # an empty cell
                pending += _parts(value)
    return found


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | dict | deque):
        yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, types.FunctionType):
        yield from (*(value.__closure__ or ()), value.__defaults__)
    elif isinstance(value, types.CellType):
        yield value.cell_contents
    elif isinstance(value, types.MethodType):
        yield from (value.__self__, value.__func__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, PROBLEMS):
        yield from (value.u, value.x)
    elif isinstance(value, ufl.Form):
        yield from (*value.coefficients(), *value.constants())
    elif isinstance(value, Gauge):
        yield value.expression
    elif isinstance(value, ufl.core.operator.Operator):
        yield from value.ufl_operands
    elif _is_own(value):
        yield vars(value)


def _is_own(value: Any) -> bool:
    own = isinstance(value, types.SimpleNamespace) or is_users(type(value).__module__)
    return own and hasattr(value, "__dict__") and not isinstance(value, type)


def restorer(value: Any) -> Callable[[], object] | None:
    """What puts this value back as it is now; None if we know of no state in it."""
    if isinstance(value, fem.Function | fem.Constant):
        value = value.x.array if isinstance(value, fem.Function) else value.value
    if isinstance(value, np.ndarray) and value.flags.writeable:
        return functools.partial(np.copyto, value, value.copy())
    if isinstance(value, PETSc.Vec) and value.handle:
        return functools.partial(value.copy().copy, value)
    if isinstance(value, list | deque | dict | set):
        return functools.partial(_refill, value, value.copy())
    if isinstance(value, types.CellType):
        with contextlib.suppress(ValueError):
            return functools.partial(setattr, value, "cell_contents", value.cell_contents)
    return None


def _refill(container: Any, content: Any) -> None:
    container.clear()
    (container.update if isinstance(container, dict | set) else container.extend)(content)


class SolverMemory:
    """What one of PETSc's solvers keeps of its first matrix. Make it as the set-up ends."""

    def __init__(self, solver: Any) -> None:
        self._linear: Any = solver if isinstance(solver, PETSc.KSP) else None
        self._linear = solver.ksp if isinstance(solver, PETSc.SNES) else self._linear
        self._version = None
        if isinstance(solver, PETSc.KSP) and solver.pc.getType():
            self._version = solver.getOperators()[1].stateGet()

    def erase(self) -> bool:
        """Make it as it was at the set-up. False if that cannot be done."""
        if self._linear is None:
            return False
        operators, pc = self._linear.getOperators(), self._linear.pc
        if operators[1].stateGet() == self._version:  # all samples have this same matrix
            return True
        external = pc.getType() in FACTORS and pc.getFactorSolverType() not in (None, "petsc")
        if not external and pc.getType() != "gamg":
            return pc.getType() in FORGETFUL
        if pc.getAttr(TUNED):  # settings of MUMPS and its like, which a reset would drop
            return False
        self._linear.reset()  # or it would reuse the first matrix's pivots or aggregates
        self._linear.setOperators(*operators)
        return True
