"""Sees what a user's code does with DOLFINx and PETSc, and changes none of it.

Both are silent about a solve that diverged and about a tag that marks nothing. Their objects can be
made anywhere, so we wrap the few methods that all of them pass through. A wrapper does nothing in a
thread that is not being watched.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

from ..support.errors import InputError, ModelError
from .compiler import guard
from .solves import Solves, wrap_solvers
from .wrapping import thread, wrap

COLLECTIVES = ("allreduce", "reduce", "allgather", "gather", "bcast", "barrier")
CODIMENSIONS = {"cell": 0, "exterior_facet": 1, "interior_facet": 1, "ridge": 2}


class Watch(Solves):
    """One set-up or one solve. `own_tags` are the geometry's, and `inputs` what is given."""

    def __init__(self, own_tags: list[Any], inputs: list[Any], ranks: int) -> None:
        super().__init__()
        self.own_tags, self.inputs, self.ranks = own_tags, inputs, ranks
        self.read_inputs = False
        self.conditions: list[bool] = []  # whether each boundary condition has a node on this rank
        # By (use, whether it is of the geometry, dimension, tag): whether this rank has such a one.
        self.tags: dict[tuple[str, bool, int, Any], bool] = {}

    def __enter__(self) -> None:
        """This is on the hot path."""
        _wrap_all()
        self._before, thread.watch = _current(), self
        self._guarded = guard(True)

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        thread.watch = self._before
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

    def judge(self, own: Any, *, typical: bool, has_all_tags: bool) -> None:
        """Refuse what applies nowhere on this mesh. All its ranks call this.

        Tags and conditions of the user's own making may depend on the input, and be empty for some.
        So they are judged only in a `typical` set-up. Without `has_all_tags`, only a boundary
        condition needs the tag that it looks for.
        """
        seen = [(self.tags, self.conditions, self.read_inputs)]
        seen = seen if own.comm.size == 1 else own.comm.allgather(seen[0])
        self.read_inputs = any(read for _, _, read in seen)
        present = {key for tags, _, _ in seen for key, found in tags.items() if found}
        missing = {key: None for tags, _, _ in seen for key in tags if key not in present}
        for use, of_geometry, dimension, tag in (key for key in missing if typical or key[1]):
            known = self._known(own, dimension) if of_geometry else ""
            if use == "integral":
                raise InputError(
                    f"An integral is over the tag {tag}, which marks nothing that its measure "
                    f"covers. {known}The measure needs the tags as subdomain_data; ds is for the "
                    "boundary, and dS for interior facets."
                )
            for_a_condition = dimension < own.topology.dim and self.conditions
            if of_geometry and (has_all_tags or for_a_condition):
                raise InputError(
                    f"The mesh lacks the tag {tag}, so a boundary condition or a value for it "
                    f"applies to no node. {known}If the tag may be absent, test the len() of "
                    "what find returns."
                )
        for number, found in enumerate(zip(*(conditions for _, conditions, _ in seen)), 1):
            if typical and not any(found):
                raise InputError(
                    f"Boundary condition {number} applies to no node of this mesh. "
                    "Check its tag or its marker against the geometry."
                )

    def _known(self, own: Any, dimension: int) -> str:
        mine = [
            t for tags in self.own_tags if tags.dim == dimension for t in np.unique(tags.values)
        ]
        known = np.unique(own.comm.allreduce(mine)).tolist()
        return f"The geometry's tags of dimension {dimension} are {known!s:.200}. "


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
    return getattr(thread, "watch", None)


def note_read() -> None:
    """An input's value has been looked at."""
    if watch := _current():
        watch.read_inputs = True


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
    thread.watch = None  # its own searches are not the user's
    try:
        domains = usual(kind, tags, ids)
    finally:
        thread.watch = watch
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
    wrap_solvers()
    for name in (*COLLECTIVES, *map(str.title, COLLECTIVES)):
        wrap(MPI.Comm, name, _collective)
    wrap(importlib.import_module("dolfinx.fem.assemble"), "_pack_constants", _assemble)
    wrap(fem.DirichletBC, "set", _assemble)
    wrap(fem.DirichletBC, "__init__", _condition)
    wrap(mesh.MeshTags, "find", _find)
    wrap(fem.forms, "get_integration_domains", _integration_domains)
    for name in ("interpolate", "interpolate_nonmatching", "eval"):
        wrap(fem.Function, name, _evaluate)
    wrap(fem.Expression, "eval", _evaluate)
