"""Puts a user's equations, geometry and inputs together as a `Problem`."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from .geometry import Geometry
from .meshes import Meshes, Version

TRIALS, DRAWS = 6, 256  # inputs to rehearse with, and those that they are chosen from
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
) -> Problem:
    """A `Problem` with a model for each mesh, which is named after its size, as in `h0.02`.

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
    """
    if dolfinx.default_scalar_type(0).dtype.kind == "c":
        raise InputError("This DOLFINx uses complex PETSc, and bluest needs real numbers.")
    checks.position(costs, ["cells", "measured"], "costs")
    laws, trials = _laws_and_trials(inputs)
    shaped = Geometry(geometry, sizes, _typical_shape(shape, laws, trials[-1]))
    versions = {h: Version(shaped, h, _settings(equations, settings, h)) for h in shaped.sizes}
    fields_on = min(versions) if fields_on is None else fields_on
    if fields_on not in versions:
        raise InputError(f"fields_on must be one of the sizes {list(versions)}, not {fields_on}.")
    meshes = Meshes(equations, versions, laws, trials, fields_on)
    whole = {size: meshes.domain(version).mesh for size, version in versions.items()}
    check_sizes(whole)
    shaped.require_shape_to_matter(trials)

    def model(which: Any, name: str, cost: Any = None, **more: Any) -> Model:
        function, version = partial(meshes.model, which), versions.get(which, which)
        vars(function)["discretisation"] = meshes
        cells = count_cells(meshes.domain(version).mesh) if costs == "cells" else None
        return Model(
            function,
            name=name,
            cost=cells if cost is None else cost,
            lazy=True,
            parallel=True,
            **more,
        )

    every = [model(size, f"h{size:g}", mesh_size=size) for size in versions]
    outputs, warnings = meshes.outline(), list(shaped.warnings)
    if not isinstance(variants or {}, Mapping):
        raise InputError("variants must map names to mappings.")
    if not (isinstance(models, Sequence) and all(isinstance(each, Model) for each in models)):
        raise InputError("models must be a list such as [bluest.Model(formula, cost=1)].")
    for name, given in (variants or {}).items():
        try:
            variant = _variant(name, given, meshes, equations, settings)
        except InputError as error:
            raise InputError(f"In the variant {name!r}: {error}") from None
        every.append(model(variant, name, given.get("cost"), outputs=variant.outputs))
        warnings += variant.geometry.warnings
    shares = _resolved_shares(laws, field_spacing(whole[min(whole)], min(whole)))
    warnings += [*open_joints(whole[max(whole)]), *_unresolved(shares, laws)]
    if unrefined := lack_of_refinement(whole):
        warnings.append(unrefined)
    meshes.caveats = tuple(dict.fromkeys(warnings))
    meshes.hides_its_error = bool(unrefined) or min(shares.values(), default=1) < LEAST_RESOLVED
    meshes.order, meshes.fixed_settings = order, tuple(_fixed(equations, list(versions.values())))
    return Problem([*every, *models], inputs, list(outputs))


def _typical_shape(names: Sequence[str], laws: Mapping[str, Any], typical: Any) -> dict[str, float]:
    for name in checks.names(names, "shape") if names else ():
        checks.position(name, list(laws), "input in shape:")
        if laws[name] != () or name == "size" or not name.isidentifier():
            raise InputError(
                f"{name!r} cannot shape the geometry. It must be one number, "
                "with a plain name other than size."
            )
    return {name: float(typical[name]) for name in names or ()}


def _settings(equations: Any, settings: Settings, size: float, **own: Any) -> dict[str, Any]:
    found = settings(size) if callable(settings) else settings or {}
    if not isinstance(found, Mapping):
        raise InputError(f"settings must be a mapping of keywords, not {checks.shown(found)}.")
    found = {**found, **own}
    try:
        inspect.signature(equations).bind(None, None, **found)
    except TypeError as error:
        raise InputError(
            f"The equations cannot take a domain, inputs and the settings {list(found)}: {error}."
        ) from None
    return found


def _variant(name: str, given: Any, meshes: Meshes, equations: Any, settings: Settings) -> Version:
    if not (isinstance(given, Mapping) and isinstance(given.get("settings", {}), Mapping)):
        raise InputError("It must be a mapping, such as dict(size=0.1, settings={'dt': 0.5}).")
    for key in given:
        checks.position(key, VARIANT, "key")
    usual, outputs = meshes.coarsest, list(meshes.outline())
    size = checks.positive(given.get("size", usual.size), "size")
    geometry = usual.geometry.at(size)
    if "geometry" in given:
        geometry = Geometry(given["geometry"], [size], usual.geometry.shape)
    own = given.get("outputs") and checks.names(given["outputs"], "outputs")
    for output in own or ():
        checks.position(output, outputs, "output")
    variant = Version(
        geometry, size, _settings(equations, settings, size, **given.get("settings", {})), name, own
    )
    found = meshes.set_up(meshes.small(variant)).outputs
    if lacking := [output for output in own or outputs if output not in found]:
        raise InputError(f"The equations give no {lacking[0]!r}. List the variant's `outputs`.")
    return variant


def _fixed(equations: Any, versions: Sequence[Version]) -> Iterator[str]:
    """The numbers among the settings, such as a time step, that are the same on all meshes."""
    defaults = {
        name: each.default for name, each in inspect.signature(equations).parameters.items()
    }
    first, *others = ({**defaults, **version.settings} for version in versions)
    for name, value in first.items():
        if type(value) in (int, float) and all(each.get(name) == value for each in others):
            yield f"{name} = {value:g}"


def _laws_and_trials(inputs: Any) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Each input's `RandomField` or shape; and some inputs, from extreme ones to a typical one."""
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
    # Branches, such as a material that yields, are mostly taken at extreme inputs.
    random = [values for name, values in drawn.items() if is_distribution(inputs[name])]
    firsts = [np.reshape(values, (DRAWS, -1))[:, 0] for values in random]
    ranks = np.argsort(np.argsort(firsts, kind="stable")) - DRAWS / 2
    typical = abs(ranks).sum(axis=0).argmin()
    places = [ranks.sum(axis=0).argmax(), ranks.sum(axis=0).argmin(), *range(TRIALS - 3), typical]
    return laws, [{name: values[k] for name, values in drawn.items()} for k in places]


def _resolved_shares(laws: Mapping[str, Any], spacing: float) -> dict[str, float]:
    """Return the share of each random field's variance that cells of this spacing hold."""
    fields = {name: law for name, law in laws.items() if isinstance(law, RandomField)}
    return {n: law.at(law.box[None, :, 0], spacing=spacing).resolved for n, law in fields.items()}


def _unresolved(shares: Mapping[str, float], laws: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning for each random field of which the finest mesh loses much."""
    for name, share in shares.items():
        resolves = f"The finest mesh resolves only {share:.0%} of the variance of {name!r}"
        if share < LEAST_RESOLVED:
            yield (
                f"{resolves}, so the mesh error has no bound. Use cells that are smaller than the "
                f"field's length of {laws[name].length.min():g}."
            )
        elif share < 0.9:
            yield f"{resolves}. The effect of the rest is part of the mesh error."
