"""Builds what a thread needs of each model, once: its mesh, its equations and its set-up."""

import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..problem import Discretisation, Field, Model, Problem
from ..results.estimate import Estimate
from ..support.errors import InputError
from ..support.fingerprint import Parts
from .cells import is_part
from .equations import Equations, Given, Setup, Version
from .model import MeshModel, Verdict, outcome, rehearse
from .outputs import Gauge
from .transfer import Transfer, element_for, mass_matrix, shape_of

UNDERSTOOD = (Gauge, fem.Function, ufl.Form)  # outputs that are callable, but whose shape is known


class Meshes(Discretisation):
    """The models of one call of `problem`. It can be sent to another process.

    Args:
        versions: The version of each size, from the finest to the coarsest.
        trials: Inputs to rehearse with. The last is a typical one.
        reported: The version on whose mesh the fields are reported.
    """

    if_constant = (
        "If it should, check that the solver's function computes it: a Function that is "
        "interpolated before the solve does not follow the solution."
    )

    def __init__(
        self, versions: Mapping[float, Version], trials: Sequence[Given], reported: Version
    ) -> None:
        self.versions = versions
        self.coarsest = versions[max(versions)]
        self._trials = trials
        self._typical = trials[-1]
        self._reported = reported
        self._made: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        told = {name: getattr(self, name) for name in Discretisation.__annotations__}
        return Meshes, (self.versions, self._trials, self._reported), told

    def _digest_parts(self, version: Version) -> Parts:
        """Yield what decides the results of one model, for a store's digest."""
        yield "", partial(version.function, **version.settings)
        yield "its mesh size", version.geometry.size
        yield version.geometry.digest_part(self.domain(version))

    def _once(self, make: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a function gave when this thread first called it with these arguments."""
        parts = [each.py2f() if isinstance(each, MPI.Comm) else each for each in arguments]
        key = threading.get_ident(), make, *parts
        if key not in self._made:
            self._made[key] = make(*arguments)
        return self._made[key]

    def domain(self, version: Version, comm: Any = MPI.COMM_SELF) -> Any:
        """Return a version's domain, with the typical shape if that is random."""
        return self._once(version.geometry.domain, comm)

    def _equations(self, version: Version, comm: Any, given: Given) -> Equations:
        """Return the equations on the mesh that an input has."""
        if not version.geometry.shape or given is self._typical:
            return self._once(self._typical_equations, version, comm)
        domain = version.geometry.domain(comm, given)
        return Equations(version, domain, self.domain(version).mesh, has_all_tags=False)

    def _typical_equations(self, version: Version, comm: Any) -> Equations:
        domain = self.domain(version, comm)
        whole = self.domain(version).mesh
        return Equations(version, domain, whole, has_all_tags=not version.is_variant)

    def set_up(self, version: Version) -> Setup:
        """Return a new set-up for the typical input, on this rank alone."""
        equations = self._equations(version, MPI.COMM_SELF, self._typical)
        return Setup(equations, self._typical, typical=True)

    @property
    def outputs(self) -> dict[str, Any]:
        """The outputs of the equations on the coarsest mesh."""
        return self._once(self.set_up, self.coarsest).outputs

    @property
    def spaces(self) -> dict[str, Any]:
        """The function space that each field on the mesh is reported in."""
        return {
            name: self._once(self._space, name)
            for name, output in self.outputs.items()
            if isinstance(output, fem.Function)
        }

    def _space(self, name: str) -> Any:
        if self.coarsest.geometry.shape:
            raise InputError(
                f"The output {name!r} is a field on the mesh, and with a random shape each sample "
                "has another mesh. Return values at points, or move the nodes of a fixed mesh."
            )
        first = self._once(self.set_up, self.coarsest)
        output = first.outputs[name]
        mesh = self.domain(self._reported).mesh
        if is_part(output.function_space.mesh, self.domain(self.coarsest).mesh, first.nodes):
            mesh = self._once(self.set_up, self._reported).outputs[name].function_space.mesh
        return fem.functionspace(mesh, element_for(name, output, mesh))

    @functools.cached_property
    def fields(self) -> dict[str, Field]:
        """The outputs that are arrays. Only a solve shows what a function among them returns."""
        model = self.new_model(self.coarsest)
        shapes = {name: o.shape for name, o in self.outputs.items() if isinstance(o, Gauge)}
        if any(callable(o) and not isinstance(o, UNDERSTOOD) for o in self.outputs.values()):
            solutions = (outcome(model, given) for given in reversed(self._trials))
            values: dict[str, Any] = next(filter(None, solutions), {})
            shapes |= {name: np.shape(each) for name, each in values.items() if np.size(each) > 1}
        fields = {name: Field(name, shape) for name, shape in shapes.items() if shape}
        for name, space in self.spaces.items():
            fields[name] = Field(name, shape_of(space), inner_product=mass_matrix(space))
        return fields

    def new_model(
        self, version: Version, comm: Any = MPI.COMM_SELF, reuse: bool = False
    ) -> MeshModel:
        """Build a version's model on these ranks."""
        mesh = self.domain(version, comm).mesh
        transfers = {}
        for name, space in self.spaces.items():
            on_a_part = space.mesh is not self.domain(self._reported).mesh
            transfers[name] = Transfer(name, mesh, space, on_a_part, version.is_foreign)
        equations = partial(self._equations, version, comm)
        return MeshModel(equations, self._typical, transfers, reuse=reuse)

    def model(self, version: Version, comm: Any) -> MeshModel:
        """Return this thread's model of a version."""
        return self._once(self.new_model, version, comm, self._verdict(version).reuse)

    def small(self, version: Version) -> Version:
        """Return a version on the coarsest mesh, unless it has a geometry of its own."""
        if version.is_foreign:
            return version
        return replace(version, geometry=self.coarsest.geometry)

    def _verdict(self, version: Version) -> Verdict:
        """Rehearse the coarsest version, or a variant itself if it has settings of its own."""
        like = self.versions.get(version.geometry.size, self.coarsest)
        same = (
            name in like.settings and np.array_equal(value, like.settings[name])
            for name, value in version.settings.items()
        )
        if not version.is_variant or all(same):
            version = self.coarsest
        return self._once(self._rehearsal, version)

    def _rehearsal(self, version: Version) -> Verdict:
        if version.geometry.shape:
            return Verdict(False)
        model = self.new_model(self.small(version), reuse=True)
        second_coarsest = list(self.versions.values())[-2:][0]
        return rehearse(model, self._trials, partial(self.set_up, second_coarsest))

    def rehearse(self, models: Sequence[Model]) -> list[str]:
        """Return the warnings on how those of these models that are ours will be run."""
        warnings: list[str] = []
        for model in models:
            function: Any = model.function
            if getattr(function, "discretisation", None) is self:
                warnings += self._verdict(*function.args).warnings
        return list(dict.fromkeys(warnings))

    def picture(self, problem: Problem, result: Estimate) -> Any:
        """Return a figure of the fields on the mesh, or None if there are none."""
        from .pictures import fields  # matplotlib is slow to load

        return fields(problem, result) if self.spaces.keys() & problem.fields.keys() else None
