"""Puts a user's equations, geometry and inputs together as a `Problem`."""

import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem

from ..laws.drawing import drawing
from ..laws.random_field import RandomField
from ..support import checks
from ..support.errors import InputError
from ..values.estimate import Estimate
from ..values.problem import Field, Model, Problem
from .geometry import Geometry, cells_of
from .model import MeshModel
from .transfer import Transfer, element_for, mass_matrix, shape_of


class _Meshes:
    """Builds what a thread needs of each mesh, once. It can be sent to another process."""

    def __init__(self, equations: Any, geometry: Geometry, laws: Any, fields_on: float) -> None:
        self._recipe = equations, geometry, laws, fields_on
        self._fingerprinted = [equations, geometry.identity]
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
        return self._once(key, partial(self._recipe[1].domain, size, comm))

    def space(self, name: str, function: Any = None) -> Any:
        """Where a field is reported. The first model's `function` decides its element."""

        def make() -> Any:
            try:
                return fem.functionspace(self.domain(self._recipe[3]).mesh, element_for(function))
            except InputError as error:
                raise InputError(f"The output {name!r} cannot be a field. {error}") from None

        if function is None:
            self.model(max(self._recipe[1].sources), MPI.COMM_SELF)
        return self._once(("space", name), make)

    def model(self, size: float, comm: Any) -> MeshModel:
        equations, _, laws, _ = self._recipe
        make = partial(MeshModel, equations, self.domain(size, comm), size, laws, self.space)
        return self._once(("model", size, comm.py2f()), make)


class MeshProblem(Problem):
    _meshes: _Meshes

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
        equations: Called once for each mesh as `equations(domain, given)`. `domain` has `mesh`,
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
    laws, shape = _laws(inputs), Geometry(geometry, sizes)
    fields_on = min(shape.sources) if fields_on is None else fields_on
    if fields_on not in shape.sources:
        raise InputError(
            f"fields_on must be one of the sizes {list(shape.sources)}, not {fields_on}."
        )
    meshes = _Meshes(equations, shape, laws, fields_on)
    cells = {size: cells_of(meshes.domain(size)) for size in shape.sources}
    for finer, coarser in itertools.pairwise(cells):
        if cells[finer] <= cells[coarser]:
            raise InputError(
                f"The geometry ignores the size: it gives {cells[finer]:,} cells for {finer:g}, "
                f"and {cells[coarser]:,} for {coarser:g}. A smaller size must give more cells."
            )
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
    readers = meshes.model(max(cells), MPI.COMM_SELF).readers
    outputs = [
        _field(n, meshes.space(n)) if isinstance(r, Transfer) else n for n, r in readers.items()
    ]
    found = MeshProblem(models, inputs, outputs, order=order)
    found._meshes = meshes
    return found


def _laws(inputs: Any) -> dict[str, Any]:
    draw = drawing(inputs) if isinstance(inputs, Mapping) else None
    if draw is None:
        raise InputError(
            "inputs must map names to scipy.stats distributions or to RandomField. Put a fixed "
            "value into the equations themselves."
        )
    shapes = {
        name: np.shape(drawn)[1:] for name, drawn in draw(np.random.default_rng(0), 2).items()
    }
    return {n: inputs[n] if isinstance(inputs[n], RandomField) else shapes[n] for n in shapes}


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
