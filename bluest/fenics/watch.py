"""Sees what a user's code does with DOLFINx and PETSc, and changes none of it.

Both are silent about a solve that diverged and about a tag that marks nothing. Their objects can be
made anywhere, so we wrap the few methods that all of them pass through. A wrapper does nothing in a
thread that is not being watched.
"""

import functools
import importlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

from ..support.errors import InputError, ModelError
from .solves import Solves
from .wrapping import current_watch, wrap

COLLECTIVES = ("allreduce", "reduce", "allgather", "gather", "bcast", "barrier")
CODIMENSIONS = {"cell": 0, "exterior_facet": 1, "interior_facet": 1, "ridge": 2}


class TagUse(NamedTuple):
    """A tag that the equations have integrated over, or have looked for with `find`."""

    is_integral: bool
    is_of_geometry: bool
    dimension: int
    tag: int


class Watch(Solves):
    """What happens in one set-up or one solve on a domain.

    Attributes:
        unread: The `inputs`, until the equations turn any of them into numbers. Then it is empty.
        conditions: Whether each boundary condition has a node on this rank.
        used: The uses of tags.
        found: Those of them that have met an entity on this rank.
    """

    def __init__(self, domain: Any, inputs: Iterable[Any] = ()) -> None:
        super().__init__()
        self.domain = domain
        self.mesh = domain.mesh
        self.unread = list(inputs)
        self.conditions: list[bool] = []
        self.used: set[TagUse] = set()
        self.found: set[TagUse] = set()

    @property
    def tags(self) -> list[Any]:
        """The geometry's own MeshTags."""
        return [each for each in vars(self.domain).values() if isinstance(each, mesh.MeshTags)]

    def __enter__(self) -> None:
        self._token = current_watch.set(self)

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        """Stop watching this thread, and raise a ModelError if a solver failed or diverged."""
        current_watch.reset(self._token)
        if isinstance(error, PETSc.Error):
            said = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
            cause = next((line for line in said if line and "() at " not in line), error.ierr)
            raise ModelError(f"its solver failed or diverged (PETSc says: {cause})") from error
        if self.divergence and not error:
            raise self.divergence.error()

    def use_tag(self, tags: Any, dimension: int, tag: int, *, is_integral: bool) -> TagUse:
        """Note the use of a tag, and return it."""
        use = TagUse(is_integral, tags is None or tags in self.tags, dimension, tag)
        self.used.add(use)
        return use

    def note_read(self, values: Iterable[Any]) -> None:
        """Note that these Functions and Constants have been turned into numbers."""
        read = {id(getattr(each, "_cpp_object", each)) for each in values}
        if any(id(each._cpp_object) in read for each in self.unread):
            self.unread = []

    def judge(self, *, typical: bool, has_all_tags: bool) -> None:
        """Refuse what applies nowhere on the mesh. All its ranks call this.

        Tags and conditions of the user's own making may depend on the input, and be empty for some.
        So they are judged only in a `typical` set-up. Without `has_all_tags`, only a boundary
        condition needs the tag that it looks for.
        """
        used, found, conditions = zip(
            *self.mesh.comm.allgather((self.used, self.found, self.conditions))
        )
        for use in sorted(set.union(*used) - set.union(*found)):
            if use.is_integral and (typical or use.is_of_geometry):
                raise InputError(
                    f"An integral is over the tag {use.tag}, which marks nothing that its measure "
                    f"covers. {self._known_tags(use)} The measure needs the tags as "
                    "subdomain_data; ds is for the boundary, and dS for interior facets."
                )
            for_a_condition = use.dimension < self.mesh.topology.dim and self.conditions
            if use.is_of_geometry and (has_all_tags or for_a_condition):
                raise InputError(
                    f"The mesh lacks the tag {use.tag}, so a boundary condition or a value for it "
                    f"applies to no node. {self._known_tags(use)} If the tag may be absent, test "
                    "the len() of what find returns."
                )
        for number, has_nodes in enumerate(zip(*conditions), 1):
            if typical and not any(has_nodes):
                raise InputError(
                    f"Boundary condition {number} applies to no node of this mesh. "
                    "Check its tag or its marker against the geometry."
                )

    def _known_tags(self, use: TagUse) -> str:
        """Return a sentence that lists the geometry's tags of the same dimension."""
        if not use.is_of_geometry:
            return "These tags are of your own making."
        own = [tag for tags in self.tags if tags.dim == use.dimension for tag in set(tags.values)]
        known = np.unique(self.mesh.comm.allreduce(own)).tolist()
        return f"The geometry's tags of dimension {use.dimension} are {known!s:.200}."


class _NoEntities(np.ndarray):
    """What `find` returns for a missing tag. Code that counts the entities has allowed for that."""

    counted: Callable[[], object] = staticmethod(lambda: None)

    def __len__(self) -> int:
        self.counted()
        return super().__len__()

    @property
    def size(self) -> int:
        self.counted()
        return super().size


def _collective(watch: Watch, usual: Any, comm: Any, *args: Any, **named: Any) -> Any:
    if comm.size > watch.mesh.comm.size:
        raise InputError(
            "The equations wait for all ranks, but the others solve other samples. Use "
            "domain.mesh.comm in place of MPI.COMM_WORLD."
        )
    return usual(comm, *args, **named)


def _condition(watch: Watch, usual: Any, condition: Any, *args: Any, **named: Any) -> None:
    usual(condition, *args, **named)
    watch.conditions.append(len(condition.dof_indices()[0]) > 0)


def _find(watch: Watch, usual: Any, tags: Any, value: Any) -> Any:
    entities = usual(tags, value)
    use = watch.use_tag(tags, tags.dim, int(value), is_integral=False)
    if len(entities):
        watch.found.add(use)
    else:
        entities = entities.view(_NoEntities)
        entities.counted = functools.partial(watch.found.add, use)
    return entities


def _integration_domains(watch: Watch, usual: Any, kind: Any, tags: Any, ids: Any) -> Any:
    top = getattr(tags, "topology", watch.mesh.topology).dim
    dimension = top - CODIMENSIONS.get(kind.name, top)
    wanted = [tag for tag in ids if tag >= 0]  # -1 means everywhere
    if wanted and getattr(tags, "dim", dimension) != dimension:
        raise InputError(
            f"A measure of dimension {dimension} has tags of dimension {tags.dim}. Give dx the "
            "cell_tags, and ds or dS the facet_tags."
        )
    token = current_watch.set(None)  # its own searches are not the user's
    try:
        domains = usual(kind, tags, ids)
    finally:
        current_watch.reset(token)
    for tag in wanted:
        use = watch.use_tag(tags, dimension, tag, is_integral=True)
        if any(len(entities) for each, entities in domains if each == tag):
            watch.found.add(use)
    return domains


def _pack(watch: Watch, usual: Any, form: Any) -> Any:
    """Note that a form which is being assembled turns its inputs into numbers."""
    if watch.unread:
        watch.note_read([*form.constants, *form.coefficients])
    return usual(form)


def _evaluate(watch: Watch, usual: Any, *args: Any, **named: Any) -> Any:
    """Note that a condition or an expression which is evaluated turns its inputs into numbers."""
    for each in (*args, *named.values()) if watch.unread else ():
        if isinstance(each, fem.DirichletBC):
            watch.note_read([each.g])
        if isinstance(each, fem.Expression):
            each = each.ufl_expression
        if isinstance(each, ufl.core.expr.Expr):
            watch.note_read(ufl.corealg.traversal.traverse_unique_terminals(each))
    return usual(*args, **named)


for _name in (*COLLECTIVES, *map(str.title, COLLECTIVES)):
    wrap(MPI.Comm, _name, _collective)
wrap(fem.DirichletBC, "__init__", _condition)
wrap(mesh.MeshTags, "find", _find)
wrap(fem.forms, "get_integration_domains", _integration_domains)
for _name in ("interpolate", "interpolate_nonmatching", "eval"):
    wrap(fem.Function, _name, _evaluate)
wrap(fem.Expression, "eval", _evaluate)
wrap(fem.DirichletBC, "set", _evaluate)
wrap(importlib.import_module("dolfinx.fem.assemble"), "_pack_constants", _pack)
