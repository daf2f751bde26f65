"""Puts a user's equations, geometry and inputs together as a `Problem`."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dolfinx
import numpy as np

from ..inputs.drawing import is_distribution
from ..inputs.inputs import Inputs
from ..inputs.random_field import RandomField
from ..problem import Model, Problem
from ..support import checks
from ..support.errors import InputError
from .cells import check_sizes, count_cells, field_spacing, lack_of_refinement, open_joints
from .equations import Given, Version
from .geometry import Geometry, geometries
from .meshes import Meshes

DRAWS = 256  # inputs that those to rehearse with are chosen from
# With less of a random field's variance on the finest mesh, the mesh error does not cover the rest.
LEAST_RESOLVED = 0.6

VARIANT = ("size", "geometry", "settings", "cost", "outputs")
Settings = Mapping[str, Any] | Callable[[float], Mapping[str, Any]] | None


def problem(
    equations: Callable[..., tuple[Any, Mapping[str, Any]]],
    geometry: Any,
    *,
    sizes: Sequence[float] | None = None,
    inputs: Mapping[str, Any],
    order: float | None = None,
    costs: str = "cells",
    fields_on: float | None = None,
    settings: Settings = None,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    models: Sequence[Model] = (),
    shape: Sequence[str] = (),
    axes: Mapping[str, Any] | None = None,
) -> Problem:
    """Return a `Problem` with a model for each mesh. Its name has the size, as in `h0.02`.

    Args:
        equations: Sets up one sample, as `equations(domain, given)`. `domain` has `mesh`,
            `facet_tags`, `cell_tags` and `size`. `given` has a Function for each random field, and
            a Constant for each other input. It returns the solver and a dict of outputs.
        geometry: A .geo file, a function `(comm, size)` that gives a Mesh or a MeshData, or a list
            of .msh or .xdmf files.
        sizes: Of the cells, one for each mesh. For a list of files they can be measured.
        inputs: By name, a distribution, `Measured` values, a `RandomField` or a plain number.
        order: The order of convergence that you expect of the outputs.
        costs: "cells" takes each mesh's number of cells, and "measured" times the models.
        fields_on: The size of the mesh that fields are reported on; by default the finest.
        settings: Keyword arguments for the equations: a mapping, or a function of the size.
        variants: By name, further models of the same equations. Each is a mapping that may have a
            `size`, a `geometry`, `settings`, a `cost` and `outputs`. They help with the sampling,
            and have no part in the mesh's error.
        models: Further models of any kind, such as a formula.
        shape: The inputs that the geometry depends on. They reach a .geo file as variables, and a
            function as keywords. Each sample then gets a mesh of its own.
        axes: By output that is an array, its `axis` as for a `Field`, such as a series' times.
    """
    if dolfinx.default_scalar_type(0).dtype.kind == "c":
        raise InputError("This DOLFINx uses complex PETSc, and bluest needs real numbers.")
    checks.position(costs, ["cells", "measured"], "costs")
    laws, trials = _laws_and_trials(inputs)
    versions = {
        each.size: Version(equations, laws, each, _settings(settings, each.size))
        for each in geometries(geometry, sizes, _typical_shape(shape, laws, trials[-1]))
    }
    fields_on = min(versions) if fields_on is None else fields_on
    if fields_on not in versions:
        raise InputError(f"fields_on must be one of the sizes {list(versions)}, not {fields_on}.")
    meshes = Meshes(versions, trials, versions[fields_on])
    meshes.order = order
    meshes.fixed_settings = tuple(_fixed_settings(equations, versions.values()))
    warnings = [*meshes.coarsest.geometry.warnings, *_judge_meshes(meshes, laws)]
    meshes.coarsest.geometry.require_shape_to_matter(trials)

    def model(version: Version, name: str, cost: Any = None, **more: Any) -> Model:
        function = partial(meshes.model, version)
        vars(function)["discretisation"] = meshes
        if cost is None and costs == "cells":
            cost = count_cells(meshes.domain(version).mesh)
        return Model(function, name=name, cost=cost, lazy=True, parallel=True, **more)

    every = [model(version, f"h{size:g}", mesh_size=size) for size, version in versions.items()]
    outputs = list(meshes.outputs)
    if not isinstance(variants or {}, Mapping):
        raise InputError("variants must map names to mappings.")
    for name, given in (variants or {}).items():
        try:
            variant = _variant(given, meshes, settings)
        except InputError as error:
            raise InputError(f"In the variant {name!r}: {error}") from None
        every.append(model(variant, name, given.get("cost"), outputs=variant.outputs))
        warnings += variant.geometry.warnings
    meshes.caveats = tuple(dict.fromkeys(warnings))
    if not isinstance(models, Sequence):
        raise InputError("models must be a list such as [bluest.Model(formula, cost=1)].")
    arrays = {}
    for name, axis in (axes or {}).items():
        checks.position(name, list(meshes.fields), "array in axes:")
        arrays[name] = replace(meshes.fields[name], axis=axis)
    return Problem([*every, *models], inputs, [arrays.get(name, name) for name in outputs])


def _laws_and_trials(inputs: Any) -> tuple[dict[str, Any], list[Given]]:
    """Return each input's `RandomField` or shape, and six inputs to rehearse with.

    The first two are extreme, since that is where most branches are taken, as by a material that
    yields. The last is typical.
    """
    draw = Inputs.of(inputs) if isinstance(inputs, Mapping) else None
    if draw is None:
        raise InputError(
            "inputs must map names to scipy.stats distributions, to RandomField or to numbers."
        )
    draw.check()
    drawn = draw(np.random.default_rng(0), DRAWS)
    laws = {
        name: inputs[name] if isinstance(inputs[name], RandomField) else np.shape(values)[1:]
        for name, values in drawn.items()
    }
    random = [values for name, values in drawn.items() if is_distribution(inputs[name])]
    firsts = [np.reshape(values, (DRAWS, -1))[:, 0] for values in random]
    ranks = np.argsort(np.argsort(firsts, kind="stable")) - DRAWS / 2
    total = ranks.sum(axis=0)
    typical = abs(ranks).sum(axis=0).argmin()
    places = [total.argmax(), total.argmin(), 0, 1, 2, typical]
    return laws, [{name: values[k] for name, values in drawn.items()} for k in places]


def _typical_shape(names: Any, laws: Mapping[str, Any], typical: Given) -> dict[str, float]:
    """Return the typical value of each input that the geometry depends on."""
    if not names:
        return {}
    for name in checks.names(names, "shape"):
        checks.position(name, list(laws), "input in shape:")
        if laws[name] != () or name == "size" or not name.isidentifier():
            raise InputError(
                f"{name!r} cannot shape the geometry. It must be one number, "
                "with a plain name other than size."
            )
    return {name: float(typical[name]) for name in names}


def _settings(settings: Settings, size: float) -> dict[str, Any]:
    """Return the keywords that the equations get at a size."""
    found = settings(size) if callable(settings) else settings or {}
    if not isinstance(found, Mapping):
        raise InputError(f"settings must be a mapping of keywords, not {checks.shown(found)}.")
    return dict(found)


def _fixed_settings(equations: Any, versions: Iterable[Version]) -> Iterator[str]:
    """Yield the numbers among the settings, such as a time step, that all meshes share."""
    defaults = {
        name: each.default for name, each in inspect.signature(equations).parameters.items()
    }
    first, *others = ({**defaults, **version.settings} for version in versions)
    for name, value in first.items():
        if type(value) in (int, float) and all(each.get(name) == value for each in others):
            yield f"{name} = {value:g}"


def _variant(given: Any, meshes: Meshes, settings: Settings) -> Version:
    """Return the version that the user's description of a variant stands for."""
    if not (isinstance(given, Mapping) and isinstance(given.get("settings", {}), Mapping)):
        raise InputError("It must be a mapping, such as dict(size=0.1, settings={'dt': 0.5}).")
    for key in given:
        checks.position(key, VARIANT, "key")
    coarsest = meshes.coarsest.geometry
    size = checks.positive(given.get("size", coarsest.size), "size")
    if "geometry" in given:
        [geometry] = geometries(given["geometry"], [size], coarsest.shape)
    elif size in meshes.versions:
        geometry = meshes.versions[size].geometry
    elif coarsest.is_mesh_file:
        raise InputError(f"The meshes have the sizes {list(meshes.versions)}, and not {size:g}.")
    else:
        geometry = Geometry(coarsest.source, size, coarsest.shape)
    variant = replace(
        meshes.coarsest,
        geometry=geometry,
        settings={**_settings(settings, size), **given.get("settings", {})},
        is_variant=True,
        is_foreign="geometry" in given,
        outputs=given.get("outputs") and checks.names(given["outputs"], "outputs"),
    )
    found = meshes.set_up(meshes.small(variant)).outputs
    for output in variant.outputs or meshes.outputs:
        if output not in found:
            raise InputError(f"The equations give no {output!r}. List the variant's `outputs`.")
    return variant


def _judge_meshes(meshes: Meshes, laws: Mapping[str, Any]) -> list[str]:
    """Refuse meshes that ignore the sizes, note if they hide their error, and return warnings."""
    whole = {size: meshes.domain(version).mesh for size, version in meshes.versions.items()}
    check_sizes(whole)
    warnings = list(open_joints(whole[max(whole)]))
    spacing = field_spacing(whole[min(whole)], min(whole))
    for name, law in laws.items():
        if not isinstance(law, RandomField):
            continue
        share = law.at(law.box[None, :, 0], spacing=spacing).resolved
        resolves = f"The finest mesh resolves only {share:.0%} of the variance of {name!r}"
        if share < LEAST_RESOLVED:
            meshes.hides_its_error = True
            warnings.append(
                f"{resolves}, so the mesh error has no bound. Use cells that are smaller than the "
                f"field's length of {law.length.min():g}."
            )
        elif share < 0.9:
            warnings.append(f"{resolves}. The effect of the rest is part of the mesh error.")
    if unrefined := lack_of_refinement(whole):
        meshes.hides_its_error = True
        warnings.append(unrefined)
    return warnings
