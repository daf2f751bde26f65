"""Sees what a user's code does with DOLFINx and PETSc, and changes none of it.

Both are silent about a solve that diverged and about a tag that marks nothing. Their objects can be
made anywhere, so we wrap the few methods that all of them pass through. A wrapper does nothing in a
thread that is not being watched.
"""

import ctypes
import functools
import gc
import importlib
import threading
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.nls.petsc import NewtonSolver
from petsc4py import PETSc

from ..support.errors import InputError, ModelError
from .compiler import guard

SOLVERS = (PETSc.KSP, PETSc.SNES, PETSc.TS, PETSc.TAO)
TOLERANT = "bluest: its owner has said that it may diverge"
TUNED = "bluest: its owner has had its factor in hand"
NO_SETTINGS = ("setOperators", "setUp", "setUpOnBlocks", "setConvergedReason")
COLLECTIVES = ("allreduce", "reduce", "allgather", "gather", "bcast", "barrier")
CODIMENSIONS = {"cell": 0, "exterior_facet": 1, "interior_facet": 1, "ridge": 2}
_thread = threading.local()


class Watch:
    """One set-up or one solve. `own_tags` are the geometry's, and `inputs` what is given."""

    def __init__(self, own_tags: list[Any], inputs: list[Any], ranks: int) -> None:
        self.own_tags, self.inputs, self.ranks = own_tags, inputs, ranks
        self.read_inputs = self.changed_settings = False
        self.made, self.solved = dict[int, Any](), dict[int, Any]()  # PETSc's solvers, by handle
        self.solving = False
        self.divergence: _Divergence | None = None
        self.conditions: list[bool] = []  # whether each boundary condition has a node on this rank
        # By (use, whether it is of the geometry, dimension, tag): whether this rank has such a one.
        self.tags: dict[tuple[str, bool, int, Any], bool] = {}

    def __enter__(self) -> None:
        """This is on the hot path."""
        _wrap_all()
        self._before, _thread.watch = _current(), self
        self._guarded = guard(True)

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        _thread.watch = self._before
        guard(self._guarded)
        if isinstance(error, PETSc.Error):
            said = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
            cause = next((line for line in said if line and "() at " not in line), error.ierr)
            raise ModelError(f"its solver failed or diverged (PETSc says: {cause})") from error
        if self.divergence and not error:
            raise self.divergence.error()

    def note_tag(self, use: str, tags: Any, dimension: int, tag: Any, found: bool) -> None:
        key = use, tags is None or any(tags is own for own in self.own_tags), dimension, tag
        self.tags[key] = self.tags.get(key, False) or found

    def judge(self, own: Any, *, typical: bool) -> list[str]:
        """Refuse what applies nowhere on this mesh, and give any warnings. All its ranks call this.

        Tags and conditions of the user's own making may depend on the input, and be empty for some.
        So they are judged only in a `typical` set-up.
        """
        seen = [(self.tags, self.conditions, self.read_inputs)]
        seen = seen if own.comm.size == 1 else own.comm.allgather(seen[0])
        self.read_inputs = any(read for _, _, read in seen)
        present = {key for tags, _, _ in seen for key, found in tags.items() if found}
        missing = {key: None for tags, _, _ in seen for key in tags if key not in present}
        warnings = []
        for use, of_geometry, dimension, tag in (key for key in missing if typical or key[1]):
            known = self._known(own, dimension) if of_geometry else ""
            if use == "integral":
                raise InputError(
                    f"An integral is over the tag {tag}, which marks nothing that its measure "
                    f"covers. {known}The measure needs the tags as subdomain_data; ds is for the "
                    "boundary, and dS for interior facets."
                )
            if of_geometry and dimension < own.topology.dim and self.conditions:
                raise InputError(
                    f"The mesh lacks the tag {tag}, so a boundary condition on it applies to no "
                    f"node. {known}".strip()
                )
            if of_geometry:
                warnings.append(f"The equations look for the tag {tag} in vain. {known}".strip())
        for number, found in enumerate(zip(*(conditions for _, conditions, _ in seen)), 1):
            if typical and not any(found):
                raise InputError(
                    f"Boundary condition {number} applies to no node of this mesh. "
                    "Check its tag or its marker against the geometry."
                )
        return warnings

    def _known(self, own: Any, dimension: int) -> str:
        mine = [
            t for tags in self.own_tags if tags.dim == dimension for t in np.unique(tags.values)
        ]
        known = np.unique(own.comm.allreduce(mine)).tolist()
        return f"The geometry's tags of dimension {dimension} are {known!s:.200}. "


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


class _Nothing(np.ndarray):
    """The entities of a missing tag. Code that counts them has allowed for that."""

    counted: Callable[[], object] = staticmethod(lambda: None)

    def __len__(self) -> int:
        self.counted()
        return super().__len__()

    @property
    def size(self) -> int:
        self.counted()
        return super().size


def _current() -> Watch | None:
    return getattr(_thread, "watch", None)


def note_read() -> None:
    """An input's value has been looked at."""
    if watch := _current():
        watch.read_inputs = True


def _create(watch: Watch, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    made = usual(solver, *args, **named)
    watch.made[solver.handle] = solver
    return made


def _solve(watch: Watch, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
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


def _get_reason(watch: Watch, usual: Any, solver: Any) -> Any:
    reason = usual(solver)
    if watch.divergence and watch.divergence.handle == solver.handle:
        reason = _Reason(reason)
        reason.divergence = watch.divergence
    return reason


def _set_reason(watch: Watch, usual: Any, solver: Any, reason: int) -> None:
    usual(solver, reason)
    if reason > 0 and watch.divergence and watch.divergence.handle == solver.handle:
        watch.divergence = None


def _set_from_options(watch: Watch, usual: Any, solver: Any) -> None:
    usual(solver)
    option = f"{type(solver).__name__.lower()}_error_if_not_converged"
    if not PETSc.Options(solver.getOptionsPrefix()).getBool(option, True):
        solver.setAttr(TOLERANT, True)


def _set_error(watch: Watch, usual: Any, solver: Any, flag: bool) -> None:
    usual(solver, flag)
    solver.setAttr(TOLERANT, not flag)


def _get_factor(watch: Watch, usual: Any, preconditioner: Any) -> Any:
    preconditioner.setAttr(TUNED, True)
    return usual(preconditioner)


def _set(watch: Watch, usual: Any, solver: Any, *args: Any, **named: Any) -> Any:
    new = solver.handle in watch.made or (watch.made and isinstance(solver, PETSc.PC))
    watch.changed_settings |= not new
    return usual(solver, *args, **named)


def _collective(watch: Watch, usual: Any, comm: Any, *args: Any, **named: Any) -> Any:
    if comm.size > watch.ranks:
        raise InputError(
            "The equations wait for all ranks, but the others solve other samples. Use "
            "domain.mesh.comm in place of MPI.COMM_WORLD."
        )
    return usual(comm, *args, **named)


def _assemble(watch: Watch, usual: Any, used: Any, *args: Any, **named: Any) -> Any:
    """A form or a boundary condition that holds an input turns it into numbers too."""
    if not watch.read_inputs:
        held = (
            [used.g] if isinstance(used, fem.DirichletBC) else [*used.constants, *used.coefficients]
        )
        own = {id(getattr(each, "_cpp_object", each)) for each in held}
        watch.read_inputs = any(id(each._cpp_object) in own for each in watch.inputs)
    return usual(used, *args, **named)


def _condition(watch: Watch, usual: Any, condition: Any, *args: Any, **named: Any) -> None:
    usual(condition, *args, **named)
    watch.conditions.append(bool(len(condition.dof_indices()[0])))


def _find(watch: Watch, usual: Any, tags: Any, value: Any) -> Any:
    found = usual(tags, value)
    note = functools.partial(watch.note_tag, "search", tags, tags.dim, np.array(value).item())
    note(bool(len(found)))
    if not len(found):
        found = found.view(_Nothing)
        found.counted = functools.partial(note, True)
    return found


def _integration_domains(watch: Watch, usual: Any, kind: Any, tags: Any, ids: Any) -> Any:
    own = watch.own_tags[0] if watch.own_tags else None
    top = getattr(getattr(tags, "topology", None) or getattr(own, "topology", None), "dim", 2)
    dimension = top - CODIMENSIONS.get(kind.name, top)
    wanted = [tag for tag in ids if tag >= 0]  # -1 means everywhere
    if wanted and getattr(tags, "dim", dimension) != dimension:
        raise InputError(
            f"A measure of dimension {dimension} has tags of dimension {tags.dim}. Give dx the "
            "cell_tags, and ds or dS the facet_tags."
        )
    _thread.watch = None  # its own searches are not the user's
    try:
        domains = usual(kind, tags, ids)
    finally:
        _thread.watch = watch
    for tag in wanted:
        found = any(len(entities) for each, entities in domains if each == tag)
        watch.note_tag("integral", tags, dimension, tag, found)
    return domains


def _evaluate(watch: Watch, usual: Any, *args: Any, **named: Any) -> Any:
    """Functions and Expressions turn inputs into numbers without asking for their values."""
    for each in () if watch.read_inputs else (*args, *named.values()):
        source = each.ufl_expression if isinstance(each, fem.Expression) else each
        if isinstance(source, ufl.core.expr.Expr):
            terminals = ufl.corealg.traversal.traverse_unique_terminals(source)
            watch.read_inputs |= not {*map(id, terminals)}.isdisjoint(map(id, watch.inputs))
    return usual(*args, **named)


@functools.cache
def _wrap_all() -> None:
    for kind in SOLVERS:
        _wrap(kind, "create", _create)
        _wrap(kind, "solve", _solve)
        _wrap(kind, "getConvergedReason", _get_reason)
        _wrap(kind, "setConvergedReason", _set_reason)
    for kind in (PETSc.KSP, PETSc.SNES):
        _wrap(kind, "setFromOptions", _set_from_options)
        _wrap(kind, "setErrorIfNotConverged", _set_error)
    for kind in (*SOLVERS, PETSc.PC, PETSc.SNESLineSearch):
        for name in (n for n in vars(kind) if n.startswith("set") and n not in NO_SETTINGS):
            _wrap(kind, name, _set)
    for name in (*COLLECTIVES, *map(str.title, COLLECTIVES)):
        _wrap(MPI.Comm, name, _collective)
    _wrap(importlib.import_module("dolfinx.fem.assemble"), "_pack_constants", _assemble)
    _wrap(fem.DirichletBC, "set", _assemble)
    _wrap(PETSc.KSP, "solveTranspose", _solve)
    _wrap(PETSc.PC, "getFactorMatrix", _get_factor)
    _wrap(NewtonSolver, "solve", _solve)
    _wrap(fem.DirichletBC, "__init__", _condition)
    _wrap(mesh.MeshTags, "find", _find)
    _wrap(fem.forms, "get_integration_domains", _integration_domains)
    for name in ("interpolate", "interpolate_nonmatching", "eval"):
        _wrap(fem.Function, name, _evaluate)
    _wrap(fem.Expression, "eval", _evaluate)


def _wrap(owner: Any, name: str, observer: Callable[..., Any]) -> None:
    usual = getattr(owner, name)

    @functools.wraps(usual)
    def wrapper(*args: Any, **named: Any) -> Any:
        watch = getattr(_thread, "watch", None)
        return observer(watch, usual, *args, **named) if watch else usual(*args, **named)

    try:
        setattr(owner, name, wrapper)
    except TypeError:  # some builds of petsc4py seal their classes
        gc.get_referents(owner.__dict__)[0][name] = wrapper
        ctypes.pythonapi.PyType_Modified(ctypes.py_object(owner))
