"""Follows PETSc's solvers, to tell a divergence that is handled from one that is missed."""

import functools
from dataclasses import dataclass
from typing import Any

from dolfinx.nls.petsc import NewtonSolver
from petsc4py import PETSc

from ..support.errors import ModelError
from .wrapping import wrap

SOLVERS = (PETSc.KSP, PETSc.SNES, PETSc.TS, PETSc.TAO)
TOLERANT = "bluest: its owner has said that it may diverge"
TUNED = "bluest: its owner has had its factor in hand"
NO_SETTINGS = ("setOperators", "setUp", "setUpOnBlocks", "setConvergedReason")


@dataclass
class Divergence:
    """A solve that did not converge. It is `handled` once the user's code is seen to know of it."""

    handle: int | None
    reason: str
    handled: bool

    def error(self) -> ModelError:
        """Return the error for a sample that ends with this divergence."""
        if self.handled:
            return ModelError(
                f"its solver diverged ({self.reason}), and no solve converged after that"
            )
        return ModelError(f"its solver diverged ({self.reason})")


class Solves:
    """What became of the solvers in one set-up or one solve."""

    def __init__(self) -> None:
        self.made: dict[int, Any] = {}  # PETSc's solvers, by handle
        self.solved: set[int] = set()
        self.is_solving = False
        self.changed_settings = False
        self.divergence: Divergence | None = None

    def has_diverged(self, solver: Any) -> bool:
        """Return whether the last solve was this solver's, and diverged."""
        return bool(self.divergence and self.divergence.handle == getattr(solver, "handle", 0))


class _Reason(int):
    """Why a solve diverged. To test it is to handle the divergence, and to print it is not."""

    divergence: Any

    def _compare(self, name: str, other: Any) -> Any:
        self.divergence.handled = True
        return getattr(int, name)(self, other)

    __hash__ = int.__hash__


def _create(watch: Solves, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    made = usual(solver, *args, **named)
    watch.made[solver.handle] = solver
    return made


def _solve(watch: Solves, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    """Solve and note any divergence. An earlier one that was missed fails the sample."""
    if watch.is_solving:  # the outer solver judges its inner ones
        return usual(solver, *args, **named)
    may_try_again = watch.has_diverged(solver) and solver.getAttr(TOLERANT)
    if watch.divergence and not (watch.divergence.handled or may_try_again):
        raise watch.divergence.error()
    watch.divergence = None
    watch.is_solving = True
    try:
        answer = usual(solver, *args, **named)
    except Exception as error:  # which the user's code must catch to go on
        handle = getattr(solver, "handle", None)
        watch.divergence = Divergence(handle, f"it raised {type(error).__name__}", handled=True)
        raise
    finally:
        watch.is_solving = False
    if isinstance(solver, NewtonSolver):  # it raises, unless it was told not to
        if not answer[1]:
            watch.divergence = Divergence(None, "Newton's method", handled=True)
        return answer
    watch.solved.add(solver.handle)
    if (reason := solver.getConvergedReason()) < 0:
        names = {v: k for k, v in vars(solver.ConvergedReason).items() if isinstance(v, int)}
        said = f"PETSc's {type(solver).__name__} says {names.get(reason, reason)}"
        watch.divergence = Divergence(solver.handle, said, handled=False)
    return answer


def _get_reason(watch: Solves, usual: Any, solver: Any) -> Any:
    reason = usual(solver)
    if watch.has_diverged(solver):
        reason = _Reason(reason)
        reason.divergence = watch.divergence
    return reason


def _set_reason(watch: Solves, usual: Any, solver: Any, reason: int) -> None:
    usual(solver, reason)
    if reason > 0 and watch.has_diverged(solver):
        watch.divergence = None


def _set_from_options(watch: Solves, usual: Any, solver: Any) -> None:
    usual(solver)
    option = f"{type(solver).__name__.lower()}_error_if_not_converged"
    if not PETSc.Options(solver.getOptionsPrefix()).getBool(option, True):
        solver.setAttr(TOLERANT, True)


def _set_error(watch: Solves, usual: Any, solver: Any, flag: bool) -> None:
    usual(solver, flag)
    solver.setAttr(TOLERANT, not flag)


def _get_factor(watch: Solves, usual: Any, preconditioner: Any) -> Any:
    preconditioner.setAttr(TUNED, True)
    return usual(preconditioner)


def _set(watch: Solves, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    """Note a change to the settings of a solver that is older than this watch."""
    is_new = solver.handle in watch.made or (watch.made and isinstance(solver, PETSc.PC))
    if not is_new:
        watch.changed_settings = True
    return usual(solver, *args, **named)


for _name in ("__lt__", "__le__", "__gt__", "__ge__", "__eq__", "__ne__"):
    setattr(_Reason, _name, functools.partialmethod(_Reason._compare, _name))
for _kind in SOLVERS:
    wrap(_kind, "create", _create)
    wrap(_kind, "solve", _solve)
    wrap(_kind, "getConvergedReason", _get_reason)
    wrap(_kind, "setConvergedReason", _set_reason)
for _kind in (PETSc.KSP, PETSc.SNES):
    wrap(_kind, "setFromOptions", _set_from_options)
    wrap(_kind, "setErrorIfNotConverged", _set_error)
for _kind in (*SOLVERS, PETSc.PC, PETSc.SNESLineSearch):
    for _name in vars(_kind):
        if _name.startswith("set") and _name not in NO_SETTINGS:
            wrap(_kind, _name, _set)
wrap(PETSc.KSP, "solveTranspose", _solve)
wrap(PETSc.PC, "getFactorMatrix", _get_factor)
wrap(NewtonSolver, "solve", _solve)
