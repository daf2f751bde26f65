"""The usual places where a solver remembers a sample, so that they can be put back.

No such list is complete. `model.rehearse` checks whether it is enough for the equations at hand.
"""

import contextlib
import gc
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from types import CellType, FunctionType, MethodType, SimpleNamespace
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
    """Return, by id, all that containers, closures, forms and the user's own objects lead to."""
    found: dict[int, Any] = {}
    pending = [root]
    while pending:
        value = pending.pop()
        if id(value) not in found and not isinstance(value, int | float | np.number | str | type):
            found[id(value)] = value
            pending += _parts(value)
    return found


def _parts(value: Any) -> Iterable[Any]:
    """Return the objects that a value holds, if it is of a kind that we look into."""
    if isinstance(value, list | tuple | dict | deque | CellType | MethodType | partial):
        return gc.get_referents(value)
    if isinstance(value, FunctionType):
        return value.__closure__, value.__defaults__
    if isinstance(value, PROBLEMS):
        return value.u, value.x
    if isinstance(value, ufl.Form):
        return value.coefficients(), value.constants()
    if isinstance(value, Gauge):
        return [value.expression]
    if isinstance(value, ufl.core.operator.Operator):
        return value.ufl_operands
    if isinstance(value, SimpleNamespace) or is_users(type(value).__module__):
        return [getattr(value, "__dict__", None)]
    return ()


def restorer(value: Any) -> Callable[[], object] | None:
    """Return a function that puts a value back as it is now, or None if we know of no state."""
    if isinstance(value, fem.Function):
        value = value.x.array
    if isinstance(value, fem.Constant):
        value = value.value
    if isinstance(value, np.ndarray) and value.flags.writeable:
        return partial(np.copyto, value, value.copy())
    if isinstance(value, PETSc.Vec) and value.handle:
        return partial(value.copy().copy, value)
    if isinstance(value, list | deque | dict | set):
        return partial(_refill, value, value.copy())
    if isinstance(value, CellType):
        with contextlib.suppress(ValueError):  # it is empty
            return partial(setattr, value, "cell_contents", value.cell_contents)
    return None


def _refill(container: Any, content: Any) -> None:
    container.clear()
    if isinstance(container, dict | set):
        container.update(content)
    else:
        container.extend(content)


def matrix_state(solver: Any) -> int | None:
    """Return the count of changes to a KSP's matrix, or None for a solver that has none yet."""
    if isinstance(solver, PETSc.KSP) and solver.handle and solver.pc.getType():
        return solver.getOperators()[1].stateGet()
    return None


def reset_solver(solver: Any, first_state: int | None) -> bool:
    """Make a solver forget the matrices since its set-up, and return whether that could be done."""
    if isinstance(solver, PETSc.SNES):
        solver = solver.ksp
    if not isinstance(solver, PETSc.KSP):
        return False
    operators = solver.getOperators()
    if operators[1].stateGet() == first_state:  # all samples have this same matrix
        return True
    kind = solver.pc.getType()
    is_external = kind in FACTORS and solver.pc.getFactorSolverType() not in (None, "petsc")
    if not is_external and kind != "gamg":
        return kind in FORGETFUL
    if solver.pc.getAttr(TUNED):  # settings of MUMPS and its like, which a reset would drop
        return False
    solver.reset()  # or it would reuse the first matrix's pivots or aggregates
    solver.setOperators(*operators)
    return True
