"""A result's fields as a file for ParaView."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, io

from ..execution.engines.launch import default_communicator
from ..problem import Problem
from ..quantities import Mean, as_json
from ..results.estimate import Estimate
from ..support import checks, files
from ..support.errors import InputError
from .meshes import Meshes

SIGNATURE = b"<!-- Written by bluest. -->\n"


def mesh_fields(problem: Problem) -> list[str]:
    """Return the names of the fields that are on a mesh. The others are plain arrays."""
    return [name for name in problem.fields if name in problem.discretisation.spaces]


def function(problem: Problem, output: str, values: Any) -> Any:
    """Return a DOLFINx Function on the mesh that a field is reported on, whole on this rank.

    Args:
        problem: A problem from `fenics.problem`.
        output: The name of one of its fields.
        values: An array of that field's shape, such as `result.mean[output]`.
    """
    if not isinstance(problem.discretisation, Meshes):
        raise InputError("This needs a problem with the models that fenics.problem gave.")
    checks.position(output, mesh_fields(problem), "field on the mesh")
    if np.shape(values) != problem.fields[output].shape:
        raise InputError(
            f"The field {output!r} has the shape {problem.fields[output].shape}, and these values "
            f"have {np.shape(values)}. They are of another mesh."
        )
    made = fem.Function(problem.discretisation.spaces[output], name=output)
    made.x.array[:] = np.ravel(values)
    return made


def named_fields(problem: Problem, result: Estimate) -> dict[str, Any]:
    """Return Functions of each field's mean, what else was asked of it, and the mean's error."""
    found = {}
    for output in mesh_fields(problem):
        parts = {"mean": result.mean[output]}
        for name, quantity in result.quantities.items():
            if quantity.output == output and quantity != Mean(output):
                kind, _, *level = as_json(quantity).values()
                parts["_".join(map(str, [kind, *level]))] = result.value[name]
        if output in result.pointwise_stderr:
            parts["stderr"] = result.pointwise_stderr[output]
        for part, values in parts.items():
            found[f"{output}_{part}"] = function(problem, output, values)
    return found


def _as_vtk_has_it(field: Any) -> Any:
    """Pad a small tensor to 3 × 3. DOLFINx would pad it at its end, and so misplace yy."""
    shape = field.ufl_shape
    space = field.function_space
    if len(shape) != 2 or max(shape) > 3:
        return field
    element = basix.ufl.blocked_element(space.ufl_element().sub_elements[0], shape=(3, 3))
    padded = fem.Function(fem.functionspace(space.mesh, element))
    padded.x.array.reshape(-1, 3, 3)[:, : shape[0], : shape[1]] = field.x.array.reshape(-1, *shape)
    return padded


def write(path: files.PathLike, problem: Problem, result: Estimate) -> None:
    """Write the fields of a result for ParaView. Only rank 0 writes, and the others may skip this.

    A field u gives u_mean; u_std, u_variance or u_quantile_0_95 if they were asked for; and
    u_stderr, the sampling error of the mean at each point, unless the result is of a fixed plan.

    Args:
        path: A .pvd file. Its data go into .vtu files beside it. Files of your own with
            those names are refused, and stay as they are.
        problem: A problem from `fenics.problem`.
        result: An estimate for it.
    """
    if Path(path).suffix != ".pvd":
        raise InputError(f"write makes a .pvd file, so {path} would mislead.")
    if not mesh_fields(problem):
        raise InputError("This problem has no field to write. Return a Function among the outputs.")
    if getattr(default_communicator(), "rank", 0):
        return
    fields = []
    for name, field in named_fields(problem, result).items():
        field = _as_vtk_has_it(field)
        field.name = re.sub(r"\W", "_", name)
        fields.append(field)
    with tempfile.TemporaryDirectory() as scratch:
        for k, group in enumerate(_by_file(fields)):
            name = f"{Path(path).stem}_{group[0].name}.pvd" if k else Path(path).name
            with io.VTKFile(MPI.COMM_SELF, Path(scratch, name), "w") as file:
                file.write_function(group)
        targets = {made: Path(path).with_name(made.name) for made in Path(scratch).iterdir()}
        for made, target in targets.items():
            _require_ours(target, made, [field.name for field in fields])
        for made, target in targets.items():
            files.write_atomically(target, made.read_bytes() + SIGNATURE)


def _by_file(fields: list[Any]) -> Iterable[list[Any]]:
    """Group the fields. A file holds one mesh with one kind of nodes, and cell-wise constants."""
    groups: dict[Any, list[Any]] = {}
    for field in sorted(fields, key=lambda each: not each.ufl_element().degree):
        mesh = field.function_space.mesh
        element = field.ufl_element()
        kind = (mesh, element.degree, element.discontinuous)
        if not element.degree:
            kind = next((other for other in groups if other[0] is mesh), kind)
        groups.setdefault(kind, []).append(field)
    return groups.values()


def _require_ours(target: Path, made: Path, arrays: list[str]) -> None:
    """Refuse to replace a file of the user's with the one that we have made.

    Earlier releases did not sign their files. Those are the same as ours, or have our arrays.
    """
    if not target.exists():
        return
    content = target.read_bytes()
    if content.endswith(SIGNATURE) or content == made.read_bytes():
        return
    if not any(f'Name="{name}"'.encode() in content for name in arrays):
        raise InputError(
            f"{target} is not a file that bluest wrote, so we will not replace it. Move it away, "
            "or choose another name for the fields."
        )
