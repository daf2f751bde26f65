"""What a user's solver remembers from one sample to the next, so that it can be put back."""

import contextlib
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem

from ..support.fingerprint import is_users

PROBLEMS = (LinearProblem, NonlinearProblem)
NUMBERS = (int, float, np.number)


def reachable(root: Any) -> dict[int, Any]:
    """All that can be reached through containers, closures, forms and the user's own objects."""
    found, pending = dict[int, Any](), [root]
    while pending:
        value = pending.pop()
        if id(value) not in found and not isinstance(value, (*NUMBERS, str)):
            found[id(value)] = value
            with contextlib.suppress(ValueError):  # an empty cell
                pending += _parts(value)
    return found


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | dict):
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
        yield value.u
    elif isinstance(value, ufl.Form):
        yield from (*value.coefficients(), *value.constants())
    elif _is_own(value):
        yield from vars(value).values()


def _is_own(value: Any) -> bool:
    own = isinstance(value, types.SimpleNamespace) or is_users(type(value).__module__)
    return own and hasattr(value, "__dict__")


def restorer(value: Any) -> Callable[[], object] | None:
    """What puts this value back as it is now; None if it has no state of its own."""
    if isinstance(value, fem.Function | fem.Constant):
        value = value.x.array if isinstance(value, fem.Function) else value.value
    if isinstance(value, np.ndarray) and value.flags.writeable:
        return functools.partial(np.copyto, value, value.copy())
    if isinstance(value, list):
        return functools.partial(value.__setitem__, slice(None), value[:])
    if isinstance(value, types.CellType):
        with contextlib.suppress(ValueError):
            if isinstance(value.cell_contents, NUMBERS):
                return functools.partial(setattr, value, "cell_contents", value.cell_contents)
    if isinstance(value, dict) or _is_own(value):
        entries = value if isinstance(value, dict) else vars(value)
        numbers = {key: each for key, each in entries.items() if isinstance(each, NUMBERS)}
        return functools.partial(entries.update, numbers)
    return None


def watch(problem: Any) -> Callable[[], object] | None:
    """Make divergence an error. Give what resets a solver that learns from its first matrix."""
    problem.solver.setErrorIfNotConverged(True)
    solver = problem.solver if isinstance(problem, LinearProblem) else problem.solver.ksp
    solver.setErrorIfNotConverged(True)
    kind = solver.pc.getType()
    external = kind in ("lu", "cholesky") and solver.pc.getFactorSolverType() not in (None, "petsc")
    if not (external or kind in ("gamg", "hypre")):
        return None

    def reset() -> None:
        solver.reset()
        solver.setOperators(problem.A, problem.P_mat)

    return reset
