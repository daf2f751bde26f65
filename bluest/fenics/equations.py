"""One call of a user's equations, with one sample's values, and the outputs that it gives."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh

from ..inputs.random_field import RandomField
from ..support.errors import InputError, ModelError
from . import state
from .compiler import guarded
from .outputs import Gauge, as_function
from .watch import Watch, note_read

Reader = Callable[[], Any]


class _Constant(fem.Constant):
    @property
    def value(self) -> Any:
        note_read()
        return self._cpp_object.value

    @value.setter
    def value(self, value: Any) -> None:
        np.copyto(self.value, value)


class _Function(fem.Function):
    @property
    def x(self) -> Any:
        note_read()
        return super().x


class Equations:
    """The equations on one mesh. `laws` has each input's `RandomField`, or else its shape.

    `settings` are their keywords. Only the outputs that are `wanted` are read, if any are named.
    `has_all_tags` is false for a variant or an unusual shape, which may lack a part.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        domain: Any,
        laws: Mapping[str, Any],
        spacing: float,
        settings: Mapping[str, Any],
        wanted: Sequence[str] | None,
        *,
        has_all_tags: bool,
    ) -> None:
        self.settings, self.wanted, self.has_all_tags = settings, wanted, has_all_tags
        self.function, self.domain, self._laws = function, domain, laws
        self.mesh, self._nodes = domain.mesh, domain.mesh.geometry.x
        self._first_nodes = self._nodes.copy()
        parts = (getattr(domain, f"{n}_tags", None) for n in ("cell", "facet", "ridge", "peak"))
        self.tags = [tags for tags in parts if isinstance(tags, mesh.MeshTags)]
        self._fields: dict[str, Any] = {}
        if fields := {n: law for n, law in laws.items() if isinstance(law, RandomField)}:
            self._space = fem.functionspace(self.mesh, ("Lagrange", 1))
            points = self._space.tabulate_dof_coordinates()
            self._fields = {n: law.at(points, spacing=spacing) for n, law in fields.items()}

    def new_inputs(self) -> dict[str, Any]:
        return {
            name: _Function(self._space, name=name)
            if name in self._fields
            else _Constant(self.mesh, np.zeros(law))
            for name, law in self._laws.items()
        }

    def fill(self, inputs: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        for name, each in inputs.items():
            if name in self._fields:
                each.x.array[:] = self._fields[name](given[name])
            else:
                each.value[...] = given[name]

    def restore_mesh(self) -> None:
        """The equations may move its nodes, and between samples it must be as it was made."""
        np.copyto(self._nodes, self._first_nodes)


class Setup:
    """It can `solve` once. To solve again it must have been `kept`, and must `rewind` first."""

    def __init__(self, equations: Equations, given: Mapping[str, Any], *, typical: bool) -> None:
        self._equations, self._inputs = equations, equations.new_inputs()
        equations.fill(self._inputs, given)
        watch = Watch(equations.tags, list(self._inputs.values()), equations.mesh.comm.size)
        try:
            with watch:
                self._solver, returned = self._call()
                self._returned = {
                    n: o for n, o in returned.items() if n in (equations.wanted or [n])
                }
                self.outputs, self._fills = dict(self._returned), list[Reader]()
                self._readers = {n: self._reader(n, each) for n, each in self._returned.items()}
                gauges = {n: each for n, each in self.outputs.items() if isinstance(each, Gauge)}
                for gauge in gauges.values() if typical else ():
                    gauge.locate()
            self.nodes = equations.mesh.geometry.x.copy()
        finally:
            equations.restore_mesh()
        watch.judge(equations.mesh, typical=typical, has_all_tags=equations.has_all_tags)
        self.reads_inputs, self._solvers = watch.read_inputs, watch.made
        self.shapes = {name: gauge.shape for name, gauge in gauges.items()}
        self.has_functions = any(
            self._readers[n] is o for n, o in self.outputs.items() if n not in gauges
        )
        self._solved, self._changed = dict[int, Any](), False
        if typical and isinstance(self._solver, state.PROBLEMS) and not self.reads_inputs:
            _require_its_solution(self._solver, self._returned, self._inputs)

    def _call(self) -> tuple[Any, Mapping[str, Any]]:
        function = self._equations.function
        try:
            built = function(
                copy.copy(self._equations.domain),
                dict(self._inputs),
                **_fresh(self._equations.settings),
            )
        except KeyError as error:
            if error.args and isinstance(error.args[0], str) and error.args[0] not in self._inputs:
                error.add_note(f"The inputs are {list(self._inputs)}.")
            raise
        except AttributeError as error:
            if error.obj is None and error.name in ("find", "indices", "values"):
                raise InputError(
                    f"The equations look for a tag in None. The geometry has tags only of the "
                    f"dimensions {[tags.dim for tags in self._equations.tags]}."
                ) from error
            raise
        name = getattr(function, "__name__", "The function")
        if not (
            isinstance(built, tuple | list) and len(built) == 2 and isinstance(built[1], Mapping)
        ):
            raise InputError(
                f"{name} must return the solver and a dict of outputs, not {built!r:.80}."
            )
        if isinstance(built[0], ufl.core.expr.Expr) or not (
            isinstance(built[0], state.PROBLEMS) or callable(built[0])
        ):
            raise InputError(
                f"{name} must return a LinearProblem, a NonlinearProblem or a function as its "
                f"solver, not a {type(built[0]).__name__}. Do not call solve() yourself."
            )
        return built[0], built[1]

    def _reader(self, name: str, output: Any) -> Reader | None:
        """None for a field, until `read_fields_with` says where it goes."""
        if isinstance(output, fem.Function):
            return None
        if isinstance(output, ufl.Form) and not output.arguments():
            return partial(_integral, fem.form(output), self._equations.mesh.comm)
        is_expression = isinstance(output, ufl.core.expr.Expr)
        if isinstance(output, ufl.Form) or (
            is_expression and ufl.algorithms.extract_arguments(output)
        ):
            fault = "has a trial or a test function in it. Use the Function that holds the solution"
        elif is_expression:
            self.outputs[name], fill = as_function(output, self._equations.mesh)
            self._fills.append(fill)
            return None
        elif isinstance(output, fem.Form) and not output.rank:
            return partial(_integral, output, self._equations.mesh.comm)
        elif callable(output):
            return output
        else:
            fault = "is a fixed value. Give an integral, a Function, or a function that computes it"
        raise InputError(f"The output {name!r} {fault}.")

    def read_fields_with(self, reader: Callable[[str, Any], Reader]) -> "Setup":
        with guarded():
            self._readers = {n: r or reader(n, self.outputs[n]) for n, r in self._readers.items()}
        return self

    def solve(self) -> dict[str, Any]:
        comm = self._equations.mesh.comm
        watch = Watch(self._equations.tags, [], comm.size)
        watch.read_inputs = True  # as it may, now
        np.copyto(self._equations.mesh.geometry.x, self.nodes)
        try:
            with watch:
                self._solver.solve() if isinstance(self._solver, state.PROBLEMS) else self._solver()
                for fill in self._fills:
                    fill()
                outputs = {name: read() for name, read in self._readers.items() if read}
        finally:
            self._equations.restore_mesh()
        if comm.size > 1 or watch.tags:
            watch.judge(
                self._equations.mesh, typical=False, has_all_tags=self._equations.has_all_tags
            )
        self._solved, self._changed = watch.solved, watch.changed_settings
        if comm.size > 1:
            _require_agreement(
                {
                    n: v
                    for n, v in outputs.items()
                    if isinstance(v, float | np.ndarray)
                    and not isinstance(self.outputs[n], fem.Function)
                },
                comm,
            )
        for name, value in outputs.items():
            if isinstance(value, float | np.ndarray) and math.isnan(
                value if isinstance(value, float) else value.sum()
            ):
                raise ModelError(f"it gave NaN for {name!r}")
        return outputs

    def kept(self) -> "Setup":
        """Note its state, before the first solve. What the equations had before is not ours."""
        outside = state.reachable([self._equations.function, self._inputs])
        own = state.reachable([self._solver, self._returned])
        restorers = (state.restorer(value) for key, value in own.items() if key not in outside)
        self._restorers = list(filter(None, restorers))
        self._memories = {
            handle: state.SolverMemory(solver)
            for handle, solver in self._solvers.items()
            if solver.handle
        }
        return self

    def rewind(self, given: Mapping[str, Any]) -> bool:
        """Become the set-up for these values. False if a solver cannot forget the last ones."""
        used = [memory for handle, memory in self._memories.items() if handle in self._solved]
        if self._changed or not all(memory.erase() for memory in used):
            return False
        for restore in self._restorers:
            restore()
        self._equations.fill(self._inputs, given)
        return True


def _fresh(setting: Any) -> Any:
    """A copy of what a solve could change, so that no sample affects the next."""
    if type(setting) is dict:
        return {key: _fresh(each) for key, each in setting.items()}
    if type(setting) in (list, tuple):
        return type(setting)(map(_fresh, setting))
    return setting.copy() if isinstance(setting, set | np.ndarray) else setting


def _require_its_solution(solver: Any, outputs: Mapping[str, Any], inputs: Any) -> None:
    """A LinearProblem or a NonlinearProblem changes its own solution, and nothing else."""
    if not all(
        isinstance(output, ufl.Form | ufl.core.expr.Expr | Gauge) for output in outputs.values()
    ):
        return

    def arrays(root: Any) -> list[np.ndarray]:
        found = state.reachable(root).values()
        return [each.x.array for each in found if isinstance(each, fem.Function)]

    def shares(output: Any, others: list[np.ndarray]) -> bool:
        return any(np.may_share_memory(a, b) or not a.size for a in others for b in arrays(output))

    if not shares(dict(outputs), arrays(solver)):
        raise InputError(
            "No output depends on the solver's solution. Pass your Function to the solver as u=u. "
            "To compute an output after the solve, return a function that does both as the solver."
        )
    for name, output in outputs.items() if solver.A.comm.size == 1 else ():
        blank = arrays(output) and not any(array.any() for array in arrays(output))
        if blank and not shares(output, arrays([solver, inputs])):
            raise InputError(
                f"The output {name!r} never changes: its Function is 0, and the solver does not "
                "fill it. A Function that is interpolated or collapsed before the solve does not "
                "follow it. As the solver, return a function that solves and then interpolates."
            )


def _require_agreement(numbers: dict[str, Any], comm: Any) -> None:
    first, *others = comm.allgather(numbers)
    for name, value in first.items():
        if not all(
            np.shape(own := o.get(name, value)) == np.shape(value)
            and np.allclose(own, value, 1e-9, 0, equal_nan=True)
            for o in others
        ):
            raise InputError(
                f"The ranks of a team give different values for {name!r}. Combine their parts, as "
                "with domain.mesh.comm.allreduce"
            )


def _integral(form: Any, comm: Any) -> float:
    own = fem.assemble_scalar(form)
    return float(own if comm.size == 1 else comm.allreduce(own))
