"""One mesh's model: it sets the inputs, solves, and reads the outputs."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..laws.random_field import RandomField
from ..support.errors import InputError, ModelError
from . import state
from .compiler import compile_forms, guarded
from .transfer import Transfer

TOO_EARLY = (
    "An input has no value yet while the equations are being set up. Put it into a form or a "
    "boundary condition as it is, or read its .value inside the solver's function"
)


class _Input(fem.Constant):
    def __float__(self) -> float:
        if np.isnan(self.value).any():
            raise InputError(f"{TOO_EARLY}.")
        return float(self.value)


class MeshModel:
    """`laws` has each input's `RandomField`, or else its shape. `target` gives a field's space."""

    def __init__(
        self,
        equations: Callable[..., Any],
        domain: Any,
        size: float,
        laws: Mapping[str, Any],
        target: Callable[[str, Any], Any],
    ) -> None:
        self._equations, self._domain, self._target = equations, domain, target
        self._given, self._fields = dict[str, Any](), dict[str, Any]()
        for name, law in laws.items():
            if isinstance(law, RandomField):
                space = fem.functionspace(domain.mesh, ("Lagrange", 1))
                self._fields[name] = law.at(space.tabulate_dof_coordinates(), spacing=size)
                self._given[name] = fem.Function(space, name=name)
            else:
                self._given[name] = _Input(domain.mesh, np.zeros(law))
        self._broken = False
        self._build()

    def _arrays(self) -> dict[str, np.ndarray]:
        return {n: v.x.array if n in self._fields else v.value for n, v in self._given.items()}

    def _build(self) -> None:
        for array in self._arrays().values():
            array[...] = np.nan  # a value that is read too early must not pass for a number
        with guarded():
            built = self._call_equations()
            solver, outputs = built
            self._solve = solver.solve if isinstance(solver, state.PROBLEMS) else solver
            self.readers = {name: self._reader(name, each) for name, each in outputs.items()}
        outside = state.reachable([self._equations, self._given])
        own = [value for key, value in state.reachable(built).items() if key not in outside]
        problems = [value for value in own if isinstance(value, state.PROBLEMS)]
        if isinstance(solver, state.PROBLEMS):
            _require_its_solution(solver, outputs)
        for each in problems:
            _require_boundaries(each, self._domain)
        self._resets = list(filter(None, [*map(state.restorer, own), *map(state.watch, problems)]))
        self._broken = False

    def _call_equations(self) -> tuple[Any, Mapping[str, Any]]:
        try:
            built = self._equations(self._domain, dict(self._given))
        except KeyError as error:
            if error.args and isinstance(error.args[0], str) and error.args[0] not in self._given:
                error.add_note(f"The inputs are {list(self._given)}.")
            raise
        name = getattr(self._equations, "__name__", "The function")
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

    def _reader(self, name: str, output: Any) -> Callable[[], Any]:
        if isinstance(output, fem.Function):
            return Transfer(output, self._target(name, output))
        if isinstance(output, ufl.Form) and not output.arguments():
            return partial(_integral, compile_forms(output)[0], self._domain.mesh.comm)
        if isinstance(output, ufl.Form | ufl.Argument):
            fault = "has a trial or a test function in it. Use the Function that holds the solution"
        elif isinstance(output, ufl.core.expr.Expr):
            fault = "is no integral. Multiply it by dx or ds, or interpolate it into a Function"
        elif isinstance(output, fem.Form) and not output.rank:
            return partial(_integral, output, self._domain.mesh.comm)
        elif callable(output):
            return output
        else:
            fault = "is a fixed value. Give an integral, a Function, or a function that computes it"
        raise InputError(f"The output {name!r} {fault}.")

    def __call__(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if self._broken:  # after a failure, PETSc's objects would fail on good inputs too
            self._build()
        for reset in self._resets:
            reset()
        for name, array in self._arrays().items():
            array[...] = self._fields[name](given[name]) if name in self._fields else given[name]
        self._broken = True
        with guarded():
            try:
                self._solve()
            except PETSc.Error as error:
                said = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
                cause = next((line for line in said if line and "() at " not in line), error.ierr)
                raise ModelError(f"its solver failed or diverged (PETSc says: {cause})") from error
            outputs = {name: read() for name, read in self.readers.items()}
        for name, value in outputs.items():
            if isinstance(value, float | np.ndarray) and np.isnan(value).any():
                raise ModelError(f"it gave NaN for {name!r}. If it always does: {TOO_EARLY}")
        self._broken = False
        return outputs


def _require_its_solution(solver: Any, outputs: Mapping[str, Any]) -> None:
    """Without `u=`, a LinearProblem solves into a Function of its own, and the outputs stay 0."""
    if not all(isinstance(output, ufl.Form | fem.Function) for output in outputs.values()):
        return
    solved, read = (
        [f.x.array for f in state.reachable(root).values() if isinstance(f, fem.Function)]
        for root in (solver, dict(outputs))
    )
    shared = any(np.may_share_memory(a, b) or not a.size for a in solved for b in read)
    if not shared:
        raise InputError(
            "No output depends on the solver's solution. Pass your Function to the solver as u=u. "
            "To compute an output after the solve, return a function that does both as the solver."
        )


def _require_boundaries(problem: Any, domain: Any) -> None:
    for number, condition in enumerate(getattr(problem, "bcs", None) or (), 1):
        if not domain.mesh.comm.allreduce(len(condition.dof_indices()[0])):
            raise InputError(
                f"Boundary condition {number} applies to no node of this mesh. "
                "Check its tag or its marker against the geometry."
            )


def _integral(form: Any, comm: Any) -> float:
    return float(comm.allreduce(fem.assemble_scalar(form)))
