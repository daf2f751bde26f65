"""One call of a user's equations, with one sample's values, and the outputs that it gives."""

import contextlib
import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..inputs.random_field import RandomField
from ..support.errors import InputError, ModelError
from . import state
from .cells import field_spacing
from .compiler import guarded
from .geometry import Geometry
from .outputs import Gauge, as_function
from .together import on_all_ranks, summed
from .transfer import Transfer
from .watch import Watch
from .wrapping import current_watch

Given = Mapping[str, Any]
Reader = Callable[[], Any]


@dataclass(frozen=True, eq=False)
class Version:
    """What defines one model: the equations on one mesh, with some settings.

    Attributes:
        function: The user's equations.
        laws: Each input's `RandomField`, or else its shape.
        settings: The keywords of the function.
        is_variant: Whether it is a variant, whose mesh may lack a material.
        is_foreign: Whether it is a variant with a geometry of its own.
        outputs: The outputs that are read; by default all.
    """

    function: Callable[..., Any]
    laws: Mapping[str, Any]
    geometry: Geometry
    settings: Mapping[str, Any]
    is_variant: bool = False
    is_foreign: bool = False
    outputs: Sequence[str] | None = None


class _WatchedConstant(fem.Constant):
    """An input that tells the watch when its value is looked at."""

    @property
    def value(self) -> Any:
        _note_read()
        return self._cpp_object.value

    @value.setter
    def value(self, value: Any) -> None:
        np.copyto(self.value, value)


class _WatchedFunction(fem.Function):
    """A random field that tells the watch when its values are looked at."""

    @property
    def x(self) -> Any:
        _note_read()
        return super().x


def _note_read() -> None:
    if watch := current_watch.get():
        watch.unread = []


class Equations:
    """A version on a domain, with its random fields at the mesh's nodes.

    `whole` is the mesh of the typical shape on one rank, which decides the fields' detail.
    """

    def __init__(self, version: Version, domain: Any, whole: Any, *, has_all_tags: bool) -> None:
        self.version = version
        self.domain = domain
        self.has_all_tags = has_all_tags
        self.is_team = domain.mesh.comm.size > 1
        self.nodes = domain.mesh.geometry.x  # the mesh's own array
        self._first_nodes = self.nodes.copy()
        self._fields: dict[str, Any] = {}
        if fields := {n: law for n, law in version.laws.items() if isinstance(law, RandomField)}:
            self._space = fem.functionspace(domain.mesh, ("Lagrange", 1))
            points = self._space.tabulate_dof_coordinates()
            spacing = field_spacing(whole, version.geometry.size)
            self._fields = {name: law.at(points, spacing=spacing) for name, law in fields.items()}

    def new_inputs(self) -> dict[str, Any]:
        """Return a Function for each random field, and a Constant for each other input."""
        return {
            name: _WatchedFunction(self._space, name=name)
            if name in self._fields
            else _WatchedConstant(self.domain.mesh, np.zeros(shape))
            for name, shape in self.version.laws.items()
        }

    def fill(self, inputs: Mapping[str, Any], given: Given) -> None:
        """Put one sample's values into the inputs."""
        for name, each in inputs.items():
            if name in self._fields:
                each.x.array[:] = self._fields[name](given[name])
            else:
                each.value[...] = given[name]

    @contextlib.contextmanager
    def watched(self, inputs: Any = (), *, typical: bool = False) -> Iterator[Watch]:
        """Run the user's code under a watch, put back any nodes that it moves, and judge it."""
        watch = Watch(self.domain, inputs)
        try:
            with watch:
                yield watch
        finally:
            np.copyto(self.nodes, self._first_nodes)
        if typical or watch.used or self.is_team:
            watch.judge(typical=typical, has_all_tags=self.has_all_tags)


class Setup:
    """One call of the equations. It can `solve` once, or again after `remember` and `rewind`.

    Attributes:
        outputs: What the equations returned, with a Function in place of each expression.
        nodes: The mesh's nodes as the call left them.
        moves_nodes: Whether those are not where they were.
        reads_inputs: Whether the call turned an input into numbers, and so serves no other sample.
    """

    def __init__(self, equations: Equations, given: Given, *, typical: bool) -> None:
        self._equations = equations
        self._mesh = equations.domain.mesh
        self._inputs = equations.new_inputs()
        self._fills: list[Reader] = []
        self._readers: dict[str, Any] = {}
        self._last_solve = Watch(equations.domain)
        equations.fill(self._inputs, given)
        with equations.watched(self._inputs.values(), typical=typical) as watch:
            self._solver, self._returned = _call(equations, self._inputs)
            self.outputs = dict(self._returned)
            for name, output in self._returned.items():
                self._readers[name] = self._reader(name, output)
                if typical and isinstance(output, Gauge):
                    output.locate()
            self.nodes = equations.nodes.copy()
        self._solvers = watch.made
        self.moves_nodes = not np.array_equal(self.nodes, equations.nodes)
        self.reads_inputs = not on_all_ranks(bool(watch.unread), self._mesh.comm)
        if typical and isinstance(self._solver, state.PROBLEMS) and not self.reads_inputs:
            _require_its_solution(self._solver, self._returned, self._inputs)

    def _reader(self, name: str, output: Any) -> Any:
        """Return the function that reads an output, or None for a field, which gets one later."""
        if isinstance(output, fem.Function):
            return None
        if isinstance(output, ufl.Form | Expr) and ufl.algorithms.extract_arguments(output):
            raise InputError(
                f"The output {name!r} has a trial or a test function in it. Use the Function that "
                "holds the solution."
            )
        if isinstance(output, Expr):
            self.outputs[name], fill = as_function(output, self._mesh)
            self._fills.append(fill)
            return None
        if isinstance(output, ufl.Form) or (isinstance(output, fem.Form) and not output.rank):
            return partial(_integral, fem.form(output), self._mesh.comm)
        if not callable(output):
            raise InputError(
                f"The output {name!r} is a fixed value. Give an integral, a Function, or a "
                "function that computes it."
            )
        return output

    def read_fields_with(self, transfers: Mapping[str, Transfer]) -> None:
        """Let each field's transfer make the function that reads it."""
        for name, output in self.outputs.items():
            if not isinstance(output, fem.Function):
                continue
            if name not in transfers:
                raise InputError(
                    f"The output {name!r} is a field here, but not on the coarsest mesh."
                )
            with guarded():
                self._readers[name] = transfers[name].reader(output)

    def solve(self) -> dict[str, Any]:
        """Run the solver, and return the values of the outputs."""
        np.copyto(self._equations.nodes, self.nodes)
        with self._equations.watched() as self._last_solve:
            if isinstance(self._solver, state.PROBLEMS):
                self._solver.solve()
            else:
                self._solver()
            for fill in self._fills:
                fill()
            values = {name: read() for name, read in self._readers.items()}
        for name, value in values.items():
            if self._equations.is_team and not isinstance(self.outputs[name], fem.Function):
                _require_agreement(name, value, self._mesh.comm)
        for name, value in values.items():
            total = value.sum() if isinstance(value, np.ndarray) else value
            if isinstance(total, float) and math.isnan(total):
                raise ModelError(f"it gave NaN for {name!r}")
        return values

    def remember(self) -> None:
        """Note its state before the first solve, apart from what was there before the call."""
        outside = state.reachable([self._equations.version.function, self._inputs])
        own = state.reachable([self._solver, self._returned])
        restorers = (state.restorer(value) for key, value in own.items() if key not in outside)
        self._restorers = list(filter(None, restorers))
        self._matrix_states = {
            handle: state.matrix_state(solver)
            for handle, solver in self._solvers.items()
            if solver.handle
        }

    def rewind(self, given: Given) -> bool:
        """Become the set-up for these values, and return False if a solver cannot forget."""
        if self._last_solve.changed_settings:
            return False
        for handle, first in self._matrix_states.items():
            is_used = handle in self._last_solve.solved
            if is_used and not state.reset_solver(self._solvers[handle], first):
                return False
        for restore in self._restorers:
            restore()
        self._equations.fill(self._inputs, given)
        return True


def _call(equations: Equations, inputs: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Call the user's function, and return its solver and those of its outputs that are read."""
    version = equations.version
    match version.function(copy.copy(equations.domain), dict(inputs), **_fresh(version.settings)):
        case solver, Mapping() as outputs:
            wanted = version.outputs or outputs
        case other:
            raise InputError(
                f"The equations must return the solver and a dict of outputs, not {other!r:.80}."
            )
    if isinstance(solver, Expr) or not (isinstance(solver, state.PROBLEMS) or callable(solver)):
        raise InputError(
            "The equations must return a LinearProblem, a NonlinearProblem or a function as their "
            f"solver, not a {type(solver).__name__}. Do not call solve() yourself."
        )
    return solver, {name: output for name, output in outputs.items() if name in wanted}


def _fresh(setting: Any) -> Any:
    """Return a copy of what a solve could change, so that no sample affects the next."""
    if type(setting) is dict:
        return {key: _fresh(each) for key, each in setting.items()}
    if type(setting) in (list, tuple):
        return type(setting)(map(_fresh, setting))
    return setting.copy() if isinstance(setting, set | np.ndarray) else setting


def _require_its_solution(solver: Any, outputs: dict[str, Any], inputs: Any) -> None:
    """Refuse outputs that a LinearProblem or a NonlinearProblem can never change."""
    if not all(isinstance(output, ufl.Form | Expr | Gauge) for output in outputs.values()):
        return
    if not _share_values(outputs, solver):
        raise InputError(
            "No output depends on the solver's solution. Pass your Function to the solver as u=u. "
            "To compute an output after the solve, return a function that does both as the solver."
        )
    if solver.A.comm.size > 1:  # a rank of a team sees only a part of each Function
        return
    for name, output in outputs.items():
        arrays = _arrays_in(output)
        if arrays and not any(map(np.any, arrays)) and not _share_values(output, [solver, inputs]):
            raise InputError(
                f"The output {name!r} never changes: its Function is 0, and the solver does not "
                "fill it. A Function that is interpolated or collapsed before the solve does not "
                "follow it. As the solver, return a function that solves and then interpolates."
            )


def _arrays_in(root: Any) -> list[np.ndarray]:
    """Return the values of all Functions that an object leads to."""
    found = state.reachable(root).values()
    return [each.x.array for each in found if isinstance(each, fem.Function)]


def _share_values(first: Any, second: Any) -> bool:
    """Return whether two objects may have a Function in common. An empty one cannot tell."""
    others = _arrays_in(second)
    return any(np.may_share_memory(a, b) or not b.size for a in _arrays_in(first) for b in others)


def _require_agreement(name: str, value: Any, comm: Any) -> None:
    """Refuse an output for which the ranks of a team have different numbers."""
    numbers = [each for each in comm.allgather(value) if each is not None]
    for first, other in itertools.pairwise(numbers):
        same_shape = np.shape(other) == np.shape(first)
        if not (same_shape and np.allclose(other, first, rtol=1e-9, atol=0, equal_nan=True)):
            raise InputError(
                f"The ranks of a team give different values for {name!r}. Combine their parts, as "
                "with domain.mesh.comm.allreduce"
            )


def _integral(form: Any, comm: Any) -> float:
    return float(summed(fem.assemble_scalar(form), comm))
