"""Draws from one, a list or a mapping of distributions, with their own random numbers."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError

LARGEST_SHIFT = 2.0**62  # of a count that still fits NumPy's integers


def is_distribution(given: Any) -> bool:
    """A frozen distribution of SciPy's, one of its newer random variables, or a kernel estimate."""
    newer = hasattr(given, "sample") and hasattr(given, "icdf") and not isinstance(given, type)
    return newer or hasattr(given, "rvs") or _is_kernel_estimate(given)


def _is_kernel_estimate(given: Any) -> bool:
    return hasattr(given, "resample") and hasattr(given, "dataset")


def drawing(given: Any) -> Callable[[np.random.Generator, int], Any] | None:
    """What draws from one, a list or a mapping of distributions."""
    if is_distribution(given):
        return partial(_draw_one, given)
    parts = list(given.values()) if isinstance(given, Mapping) else given
    if not (isinstance(parts, Sequence) and parts and all(map(is_distribution, parts))):
        return None
    if hasattr(given, "_from_cube"):  # inputs that are drawn together
        return partial(_draw_together, given)
    if isinstance(given, Mapping):
        return partial(_draw_named, dict(given))
    return partial(_draw_columns, tuple(given))


def tables_in(laws: Mapping[str, Any]) -> list[list[str]]:
    """The names of measured inputs that are columns of one file, for each such file."""
    tables: dict[Any, list[str]] = {}
    for name, law in laws.items():
        tables.setdefault(getattr(law, "_table", None), []).append(name)
    return [names for table, names in tables.items() if isinstance(table, str) and len(names) > 1]


def together(draw: Any) -> Any:
    """The `Correlated` behind what `drawing` gave, or None."""
    return draw.args[0] if getattr(draw, "func", None) is _draw_together else None


def parameters_of(law: Any) -> tuple[tuple[Any, ...], Any, Any]:
    """The shapes, loc and scale of one of SciPy's families, frozen or not.

    A vector that makes one number, as `poisson_binom`'s does, comes back as a shape for each entry.
    """
    family = getattr(law, "dist", law)
    return family._parse_args(*getattr(law, "args", ()), **getattr(law, "kwds", {}))


def without_loc(law: Any) -> Any:
    """A frozen discrete law, before its shift."""
    counts = copy.copy(law)
    counts.args = law.args[: law.dist.numargs]
    counts.kwds = {name: value for name, value in law.kwds.items() if name != "loc"}
    return counts


def examples(law: Any, count: int) -> np.ndarray:
    """Some draws, which are the same every time."""
    return np.asarray(_draw_one(law, np.random.default_rng(0), count))


def laws_of(draw: Any) -> dict[str, Any]:
    """The laws behind what `drawing` gave, by their names in a message; else none."""
    kind = getattr(draw, "func", None)
    if kind is _draw_one:
        return {f"the input ({law_name(draw.args[0])})": draw.args[0]}
    if kind not in (_draw_named, _draw_columns):
        return {}
    parts = draw.args[0].items() if kind is _draw_named else enumerate(draw.args[0])
    return {f"the input {key!r} ({law_name(law)})": law for key, law in parts}


def check_parameters(draw: Any) -> None:
    """SciPy accepts a negative scale, and complains only when it draws, without a name."""
    for name, law in laws_of(draw).items():
        if type(law).__module__.startswith("scipy.stats") and hasattr(law, "dist"):
            try:
                if np.isnan(law.support()).any():
                    examples(law, 1)  # a scale of 0 has no support either, but is a constant
            except (ValueError, TypeError, OverflowError) as error:
                raise InputError(f"The parameters of {name} are not valid. {error}") from None


def named_laws(draw: Any) -> dict[str, Any]:
    """The same, by their names in a table of runs."""
    kind = getattr(draw, "func", None)
    if kind is _draw_columns:
        return {f"input[{k}]": law for k, law in enumerate(draw.args[0])}
    if kind in (_draw_named, _draw_together):
        return {str(name): law for name, law in draw.args[0].items()}
    return {"input": draw.args[0]} if kind is _draw_one else {}


def columns_of(draw: Any) -> tuple[int, ...]:
    """How many numbers each law gives, if `draw` puts them all into one array without names."""
    if getattr(draw, "func", None) not in (_draw_one, _draw_columns):
        return ()
    return tuple(examples(law, 2)[0].size for law in laws_of(draw).values())


def assemble(draw: Any, values: Sequence[np.ndarray]) -> Any:
    """Each law's values, in the form that `draw` gives."""
    if draw.func is _draw_named:
        return dict(zip(draw.args[0], values))
    return values[0] if draw.func is _draw_one else np.column_stack(values)


def law_name(law: Any) -> str:
    family = getattr(law, "dist", law)
    name = getattr(family, "name", None)
    if isinstance(name, str) and name != "Distribution":  # SciPy's default
        return name
    return type(family).__name__.removesuffix("_frozen").removesuffix("_gen")


# A store's digest of its sampler includes the names of these three functions.
def _draw_one(distribution: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if _is_kernel_estimate(distribution):
        columns = distribution.resample(count, seed=rng)
        return columns[0] if len(columns) == 1 else columns.T
    if not hasattr(distribution, "rvs"):
        return distribution.sample(count, rng=rng)
    # Array parameters, as in norm(loc=[0, 1]), make each input an array.
    parameters = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    loc = 0
    if hasattr(getattr(distribution, "dist", None), "_parse_args"):
        shapes, loc, scale = parameters_of(distribution)
        parameters = [*shapes, loc, scale]
    shape = np.broadcast_shapes(*set(map(np.shape, parameters)))
    size = (count, *shape) if shape else count
    if hasattr(distribution, "pmf") and not _is_whole(loc):  # SciPy would cut off the fraction
        return without_loc(distribution).rvs(size=size, random_state=rng) + np.asarray(loc, float)
    drawn = distribution.rvs(size=size, random_state=rng)
    # normal_inverse_gamma gives its two variables apart.
    return np.stack(drawn, axis=-1) if isinstance(drawn, tuple) and len(drawn) != count else drawn


def _is_whole(loc: Any) -> bool:
    shifts = np.asarray(loc, float)
    return bool(np.all((shifts == np.floor(shifts)) & (abs(shifts) < LARGEST_SHIFT)))


def _draw_named(parts: Mapping[str, Any], rng: np.random.Generator, count: int) -> dict[str, Any]:
    return {name: _draw_one(part, rng, count) for name, part in parts.items()}


def _draw_columns(parts: Sequence[Any], rng: np.random.Generator, count: int) -> np.ndarray:
    return np.column_stack([_draw_one(part, rng, count) for part in parts])


def _draw_together(inputs: Any, rng: np.random.Generator, count: int) -> dict[str, Any]:
    points = np.maximum(rng.random((count, inputs._dimension)), 2.0**-54)
    return inputs._from_cube(points, random=True)
