"""Builds what a thread needs of each model, once: its mesh, its equations and its set-up."""

import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..problem import Discretisation, Field, Model, Problem
from ..results.estimate import Estimate
from ..support.errors import InputError
from ..support.fingerprint import Parts
from .cells import field_spacing, is_part
from .equations import Equations, Setup
from .geometry import Geometry
from .model import Given, MeshModel, Verdict, outcome, rehearse
from .transfer import element_for, mass_matrix, shape_of


@dataclass(frozen=True, eq=False)
class Version:
    """The equations on one mesh with some settings. A variant has a `name`."""

    geometry: Geometry
    size: float
    settings: Mapping[str, Any]
    name: str = ""
    outputs: Sequence[str] | None = None


class Meshes(Discretisation):
    """`versions` has those of the sizes, from the finest on. It can be sent to another process."""

    if_constant = (
        "If it should, check that the solver's function computes it: a Function that is "
        "interpolated before the solve does not follow the solution."
    )

    def __init__(
        self,
        equations: Any,
        versions: Mapping[float, Version],
        laws: Any,
        trials: Any,
        fields_on: float,
    ) -> None:
        self._recipe = equations, versions, laws, trials, fields_on
        self._function, self._versions, self._laws, self._trials, self._fields_on = self._recipe
        self._typical, self.coarsest = trials[-1], versions[max(versions)]
        self._made: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Meshes, self._recipe

    def _digest_parts(self, which: float | Version) -> Parts:
        """Yield what decides the results of one model, for a store's digest."""
        version = which if isinstance(which, Version) else self._versions[which]
        yield "", partial(self._function, **version.settings)
        yield "its mesh size", version.size
        yield from version.geometry.parts(version.size)

    def _once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        key = (*key, threading.get_ident())
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def domain(self, version: Version, comm: Any = MPI.COMM_SELF) -> Any:
        """With the typical shape, if that is random."""
        key = "domain", version.geometry, version.size, comm.py2f()
        return self._once(key, partial(version.geometry.domain, version.size, comm))

    def _equations(self, version: Version, comm: Any, given: Given) -> Equations:
        def make(domain: Any, *, usual: bool) -> Equations:
            whole = self.domain(version).mesh
            spacing = self._once(("spacing", version), partial(field_spacing, whole, version.size))
            return Equations(
                self._function,
                domain,
                self._laws,
                spacing,
                version.settings,
                version.outputs,
                has_all_tags=usual,
            )

        if version.geometry.shape and given is not self._typical:
            return make(version.geometry.domain(version.size, comm, given), usual=False)
        return self._once(
            ("equations", version, comm.py2f()),
            lambda: make(self.domain(version, comm), usual=not version.name),
        )

    def set_up(self, version: Version) -> Setup:
        equations = self._equations(version, MPI.COMM_SELF, self._typical)
        return Setup(equations, self._typical, typical=True)

    def outline(self) -> dict[str, Any]:
        """For each output, None or where it is reported as a field."""

        def make() -> dict[str, Any]:
            first = self.set_up(self.coarsest)
            reported = functools.cache(partial(self.set_up, self._versions[self._fields_on]))
            return {name: self._target(name, first, reported) for name in first.outputs}

        return self._once(("outline",), make)

    def _target(self, name: str, first: Setup, reported: Callable[[], Setup]) -> Any:
        """A field's space, and whether that is on a submesh."""
        output, whole = first.outputs[name], self.domain(self.coarsest).mesh
        if not isinstance(output, fem.Function):
            return None
        if self.coarsest.geometry.shape:
            raise InputError(
                f"The output {name!r} is a field on the mesh, and with a random shape each sample "
                "has another mesh. Return values at points, or move the nodes of a fixed mesh."
            )
        own, mesh = output.function_space.mesh, self.domain(self._versions[self._fields_on]).mesh
        on_a_part = own is not whole and is_part(own, whole, first.nodes)
        if on_a_part:
            mesh = reported().outputs[name].function_space.mesh
        try:
            return fem.functionspace(mesh, element_for(output, mesh)), on_a_part
        except InputError as error:
            raise InputError(f"The output {name!r} cannot be a field. {error}") from None

    @property
    def spaces(self) -> dict[str, Any]:
        """Of the outputs that are fields on a mesh."""
        return {name: target[0] for name, target in self.outline().items() if target}

    @functools.cached_property
    def fields(self) -> dict[str, Field]:
        """Those, and the arrays. Only a solve shows what an output that is a function returns."""
        setup = self.new_model(self.coarsest, reuse=False).set_up(self._typical, typical=True)
        shapes = setup.shapes
        if setup.has_functions:
            values = next(filter(None, [outcome(setup.solve)]), None) or self._any_solution()
            shapes |= {
                name: np.shape(value) for name, value in values.items() if np.size(value) > 1
            }
        found = {name: Field(name, shape) for name, shape in shapes.items() if shape}
        return found | {
            n: Field(n, shape_of(s), inner_product=mass_matrix(s)) for n, s in self.spaces.items()
        }

    def _any_solution(self) -> dict[str, Any]:
        model = self.new_model(self.coarsest, reuse=False)
        return next(
            filter(None, (outcome(partial(model, given)) for given in self._trials[2:-1])), {}
        )

    def new_model(self, version: Version, comm: Any = MPI.COMM_SELF, *, reuse: bool) -> MeshModel:
        foreign = not version.geometry.is_like(self.coarsest.geometry)
        targets = {name: (*target, foreign) for name, target in self.outline().items() if target}
        equations = partial(self._equations, version, comm)
        return MeshModel(equations, self._typical, targets, reuse=reuse)

    def verdict(self, version: Version) -> Verdict:
        """Each variant with settings of its own is tried, on the coarsest mesh if it can be."""
        usual = self._versions.get(version.size, self.coarsest).settings
        tried = self.coarsest if not version.name or version.settings == usual else version

        def make() -> Verdict:
            if tried.geometry.shape:
                return Verdict(False)
            other = self._versions[sorted(self._versions)[-2:][0]]
            model = self.new_model(self.small(tried), reuse=True)
            return rehearse(model, self._trials, partial(self.set_up, other))

        return self._once(("verdict", tried), make)

    def small(self, version: Version) -> Version:
        if version.geometry is not self.coarsest.geometry or version is self.coarsest:
            return version
        return self._once(("small", version), partial(replace, version, size=self.coarsest.size))

    def model(self, which: float | Version, comm: Any) -> MeshModel:
        """That of a size, or a variant."""
        version = which if isinstance(which, Version) else self._versions[which]
        make = partial(self.new_model, version, comm, reuse=self.verdict(version).reuse)
        return self._once(("model", version, comm.py2f()), make)

    def rehearse(self, models: Sequence[Model]) -> list[str]:
        """The warnings on how those of these models' functions that are ours will be run."""
        functions: list[Any] = [model.function for model in models]
        ours = [each.args[0] for each in functions if getattr(each, "discretisation", None) is self]
        versions = [each if isinstance(each, Version) else self.coarsest for each in ours]
        return list(dict.fromkeys(w for each in versions for w in self.verdict(each).warnings))

    def picture(self, problem: Problem, result: Estimate) -> Any:
        """Of the fields on the mesh, for a study's report; None if there are none."""
        from .pictures import fields  # matplotlib is slow to load

        return fields(problem, result) if self.spaces.keys() & problem.fields.keys() else None
