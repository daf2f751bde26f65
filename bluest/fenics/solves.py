"""Follows PETSc's solvers, to tell a divergence that is handled from one that is missed."""

import functools
from typing import Any

from dolfinx.nls.petsc import NewtonSolver
from petsc4py import PETSc

from ..support.errors import ModelError
from .wrapping import wrap

SOLVERS = (PETSc.KSP, PETSc.SNES, PETSc.TS, PETSc.TAO)
TOLERANT = "bluest: its owner has said that it may diverge"
TUNED = "bluest: its owner has had its factor in hand"
NO_SETTINGS = ("setOperators", "setUp", "setUpOnBlocks", "setConvergedReason")


class Solves:
    """What became of the solvers in one set-up or one solve."""

    def __init__(self) -> None:
        self.made, self.solved = dict[int, Any](), dict[int, Any]()  # PETSc's solvers, by handle
        self.solving = self.changed_settings = False
        self.divergence: _Divergence | None = None


class _Divergence:
    """A solve that did not converge. It is `handled` once the user's code is seen to know of it."""

    def __init__(self, solver: Any, reason: str, handled: bool) -> None:
        self.handle, self.reason, self.handled = getattr(solver, "handle", None), reason, handled

    def is_mended_by(self, solver: Any) -> bool:
        """To allow a solver to diverge, and never to ask, lets only that solver try again."""
        again = getattr(solver, "handle", 0) == self.handle and solver.getAttr(TOLERANT)
        return self.handled or bool(again)

    def error(self) -> ModelError:
        advice = ", and no solve converged after that" * self.handled
        return ModelError(f"its solver diverged ({self.reason}){advice}")


class _Reason(int):
    """Why a solve diverged. To test it is to handle the divergence, and to print it is not."""

    divergence: _Divergence

    def _tested(self, name: str, other: Any) -> Any:
        self.divergence.handled = True
        return getattr(int, name)(self, other)

    __hash__ = int.__hash__


for _name in ("__lt__", "__le__", "__gt__", "__ge__", "__eq__", "__ne__"):
    setattr(_Reason, _name, functools.partialmethod(_Reason._tested, _name))


def _create(watch: Solves, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    made = usual(solver, *args, **named)
    watch.made[solver.handle] = solver
    return made


def _solve(watch: Solves, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    if watch.solving:  # the outer solver judges its inner ones
        return usual(solver, *args, **named)
    if (earlier := watch.divergence) and not earlier.is_mended_by(solver):
        raise earlier.error()
    watch.solving, watch.divergence = True, None
    try:
        answer = usual(solver, *args, **named)
    except Exception as error:  # which the user's code must catch to go on
        watch.divergence = _Divergence(solver, f"it raised {type(error).__name__}", True)
        raise
    finally:
        watch.solving = False
    if isinstance(solver, NewtonSolver):  # it raises, unless it was told not to
        watch.divergence = None if answer[1] else _Divergence(solver, "Newton's method", True)
        return answer
    watch.solved[solver.handle] = solver
    if (reason := solver.getConvergedReason()) < 0:
        names = {v: k for k, v in vars(solver.ConvergedReason).items() if isinstance(v, int)}
        said = f"PETSc's {type(solver).__name__} says {names.get(reason, reason)}"
        watch.divergence = _Divergence(solver, said, False)
    return answer


def _get_reason(watch: Solves, usual: Any, solver: Any) -> Any:
    reason = usual(solver)
    if watch.divergence and watch.divergence.handle == solver.handle:
        reason = _Reason(reason)
        reason.divergence = watch.divergence
    return reason


def _set_reason(watch: Solves, usual: Any, solver: Any, reason: int) -> None:
    usual(solver, reason)
    if reason > 0 and watch.divergence and watch.divergence.handle == solver.handle:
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
    new = solver.handle in watch.made or (watch.made and isinstance(solver, PETSc.PC))
    watch.changed_settings |= not new
    return usual(solver, *args, **named)


def wrap_solvers() -> None:
    for kind in SOLVERS:
        wrap(kind, "create", _create)
        wrap(kind, "solve", _solve)
        wrap(kind, "getConvergedReason", _get_reason)
        wrap(kind, "setConvergedReason", _set_reason)
    for kind in (PETSc.KSP, PETSc.SNES):
        wrap(kind, "setFromOptions", _set_from_options)
        wrap(kind, "setErrorIfNotConverged", _set_error)
    for kind in (*SOLVERS, PETSc.PC, PETSc.SNESLineSearch):
        for name in (n for n in vars(kind) if n.startswith("set") and n not in NO_SETTINGS):
            wrap(kind, name, _set)
    wrap(PETSc.KSP, "solveTranspose", _solve)
    wrap(PETSc.PC, "getFactorMatrix", _get_factor)
    wrap(NewtonSolver, "solve", _solve)
