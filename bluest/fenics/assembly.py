"""Puts a user's equations, geometry and inputs together as a `Problem`."""

import functools
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem

from ..laws.inputs import Inputs
from ..laws.random_field import RandomField
from ..support import checks
from ..support.errors import InputError
from ..values.estimate import Estimate
from ..values.problem import Field, Model, Problem
from .cells import check_sizes, count_cells, field_spacing, is_part, unglued, unrefined
from .equations import Equations, Setup
from .geometry import Geometry
from .model import MeshModel, Verdict, rehearse
from .transfer import element_for, mass_matrix, shape_of

TRIALS, DRAWS = 6, 256  # inputs to rehearse with, and those that they are chosen from


class _Meshes:
    """Builds what a thread needs of each mesh, once. It can be sent to another process."""

    def __init__(
        self, equations: Any, geometry: Geometry, laws: Any, trials: Any, fields_on: float
    ) -> None:
        self._recipe = equations, geometry, laws, trials, fields_on
        self._function, self._geometry, self._laws, self._trials, self._fields_on = self._recipe
        self._fingerprinted = [equations, geometry.identity]
        self._typical, self._coarsest = trials[-1], max(geometry.sources)
        self._made: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Meshes, self._recipe

    def _once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        key = (*key, threading.get_ident())
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def domain(self, size: float, comm: Any = MPI.COMM_SELF) -> Any:
        key = "domain", size, comm.py2f()
        return self._once(key, partial(self._geometry.domain, size, comm))

    def equations(self, size: float, comm: Any = MPI.COMM_SELF) -> Equations:
        def make() -> Equations:
            spacing = field_spacing(self.domain(size).mesh, size)
            return Equations(self._function, self.domain(size, comm), self._laws, spacing)

        return self._once(("equations", size, comm.py2f()), make)

    def _set_up(self, size: float) -> Setup:
        return Setup(self.equations(size), self._typical, typical=True)

    def outline(self) -> tuple[dict[str, Any], list[str]]:
        """For each output, None or where it is reported as a field; and any warnings."""

        def make() -> tuple[dict[str, Any], list[str]]:
            first = self._set_up(self._coarsest)
            reported = functools.cache(partial(self._set_up, self._fields_on))
            return {n: self._target(n, first, reported) for n in first.outputs}, first.warnings

        return self._once(("outline",), make)

    def _target(self, name: str, first: Setup, reported: Callable[[], Setup]) -> Any:
        """A field's space, and whether that is on a submesh."""
        output, whole = first.outputs[name], self.domain(self._coarsest).mesh
        if not isinstance(output, fem.Function):
            return None
        own, mesh = output.function_space.mesh, self.domain(self._fields_on).mesh
        on_a_part = own is not whole and is_part(own, whole, first.nodes)
        if on_a_part:
            mesh = reported().outputs[name].function_space.mesh
        try:
            return fem.functionspace(mesh, element_for(output, mesh)), on_a_part
        except InputError as error:
            raise InputError(f"The output {name!r} cannot be a field. {error}") from None

    def space(self, name: str) -> Any:
        return self.outline()[0][name][0]

    def new_model(self, size: float, comm: Any = MPI.COMM_SELF, *, reuse: bool) -> MeshModel:
        targets = self.outline()[0]
        return MeshModel(self.equations(size, comm), self._typical, targets, reuse=reuse)

    def verdict(self) -> Verdict:
        def make() -> Verdict:
            other = sorted(self._geometry.sources)[-2:][0]
            model = self.new_model(self._coarsest, reuse=True)
            return rehearse(model, self._trials, partial(self._set_up, other))

        return self._once(("verdict",), make)

    def model(self, size: float, comm: Any) -> MeshModel:
        make = partial(self.new_model, size, comm, reuse=self.verdict().reuse)
        return self._once(("model", size, comm.py2f()), make)


class MeshProblem(Problem):
    _meshes: _Meshes
    _if_constant = (
        "If it should, check that the solver's function computes it: a Function that is "
        "interpolated before the solve does not follow the solution."
    )

    def _rehearse(self) -> Sequence[str]:
        return self._meshes.verdict().warnings

    def _figures(self, result: Estimate) -> dict[str, tuple[Any, str]]:
        """For a study's report: by name, a figure and its caption."""
        from .pictures import fields  # matplotlib is slow to load

        return {"fields": (fields(self, result), "The estimated fields.")} if self.fields else {}


def problem(
    equations: Callable[[Any, Mapping[str, Any]], tuple[Any, Mapping[str, Any]]],
    geometry: Any,
    *,
    sizes: Sequence[float] | None = None,
    inputs: Mapping[str, Any],
    order: float | None = None,
    costs: str = "cells",
    fields_on: float | None = None,
) -> Problem:
    """A `Problem` with a model for each mesh, which is named after its size, as in `h0.02`.

    Args:
        equations: Sets up one sample, as `equations(domain, given)`. `domain` has `mesh`,
            `facet_tags` and `cell_tags`. `given` has a Function for each random field, and a
            Constant for each other input. It returns the solver and a dict of outputs.
        geometry: A .geo file, a function `(comm, size)` that gives a Mesh or a MeshData, or a list
            of .msh or .xdmf files.
        sizes: Of the cells, one for each mesh. For a list of files they can be measured.
        inputs: By name, a `scipy.stats` distribution or a `RandomField`.
        order: The order of convergence that you expect of the outputs.
        costs: "cells" takes each mesh's number of cells, and "measured" times the models.
        fields_on: The size of the mesh that fields are reported on; by default the finest.
    """
    if dolfinx.default_scalar_type(0).dtype.kind == "c":
        raise InputError("This DOLFINx uses complex PETSc, and bluest needs real numbers.")
    checks.position(costs, ["cells", "measured"], "costs")
    laws, trials = _laws_and_trials(inputs)
    shape = Geometry(geometry, sizes)
    fields_on = min(shape.sources) if fields_on is None else fields_on
    if fields_on not in shape.sources:
        raise InputError(
            f"fields_on must be one of the sizes {list(shape.sources)}, not {fields_on}."
        )
    meshes = _Meshes(equations, shape, laws, trials, fields_on)
    whole = [meshes.domain(size).mesh for size in shape.sources]
    cells = dict(zip(shape.sources, map(count_cells, whole)))
    doubts = [*check_sizes(dict(zip(cells, whole))), *unrefined(whole), *unglued(whole[-1])]
    models = [
        Model(
            partial(meshes.model, size),
            name=f"h{size:g}",
            cost=count if costs == "cells" else None,
            lazy=True,
            parallel=True,
            mesh_size=size,
        )
        for size, count in cells.items()
    ]
    targets, warnings = meshes.outline()
    meshes.new_model(max(cells), reuse=False)  # so that a field that cannot be moved is refused now
    outputs = [_field(name, target[0]) if target else name for name, target in targets.items()]
    found = MeshProblem(models, inputs, outputs, order=order)
    found._meshes = meshes
    found._caveats = (
        *dict.fromkeys([*shape.warnings, *warnings]),
        *doubts,
        *_unresolved(laws, field_spacing(whole[0], min(cells))),
    )
    return found


def _laws_and_trials(inputs: Any) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Each input's `RandomField` or shape; and some inputs, from extreme ones to a typical one."""
    draw = Inputs.of(inputs) if isinstance(inputs, Mapping) else None
    if draw is None:
        raise InputError(
            "inputs must map names to scipy.stats distributions or to RandomField. Put a fixed "
            "value into the equations themselves."
        )
    drawn = draw(np.random.default_rng(0), DRAWS)
    laws = {
        name: inputs[name] if isinstance(inputs[name], RandomField) else np.shape(values)[1:]
        for name, values in drawn.items()
    }
    # Branches, such as a material that yields, are mostly taken at extreme inputs.
    firsts = [np.reshape(values, (DRAWS, -1))[:, 0] for values in drawn.values()]
    ranks = np.argsort(np.argsort(firsts, kind="stable")) - DRAWS / 2
    typical = abs(ranks).sum(axis=0).argmin()
    places = [ranks.sum(axis=0).argmax(), ranks.sum(axis=0).argmin(), *range(TRIALS - 3), typical]
    return laws, [{name: values[k] for name, values in drawn.items()} for k in places]


def _unresolved(laws: Mapping[str, Any], spacing: float) -> Iterator[str]:
    for name, law in laws.items():
        if not isinstance(law, RandomField):
            continue
        if (share := law.at(law.box[None, :, 0], spacing=spacing).resolved) < 0.9:
            yield (
                f"The finest mesh resolves only {share:.0%} of the variance of {name!r}, and the "
                "mesh error may not show what that leaves out. Use smaller cells."
            )


def _field(name: str, space: Any) -> Field:
    return Field(name, shape_of(space), inner_product=mass_matrix(space))


def function(problem: Problem, output: str, values: Any) -> Any:
    """A DOLFINx Function on the mesh that a field is reported on, whole on this rank.

    Args:
        problem: A problem from `fenics.problem`.
        output: The name of one of its fields.
        values: An array of that field's shape, such as `result.mean[output]`.
    """
    if not isinstance(problem, MeshProblem):
        raise InputError("This needs the problem that fenics.problem gave.")
    checks.position(output, list(problem.fields), "field")
    if np.shape(values) != problem.fields[output].shape:
        raise InputError(
            f"The field {output!r} has the shape {problem.fields[output].shape}, and these values "
            f"have {np.shape(values)}. They are of another mesh."
        )
    made = fem.Function(problem._meshes.space(output), name=output)
    made.x.array[:] = np.ravel(values)
    return made
