"""Draws from a distribution of any kind, with its own random numbers."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .scipy_parts import require_known_laws

LARGEST_SHIFT = 2.0**62  # of a count that still fits NumPy's integers


def is_distribution(given: Any) -> bool:
    """A frozen distribution of SciPy's, one of its newer random variables, or a kernel estimate."""
    newer = hasattr(given, "sample") and hasattr(given, "icdf") and not isinstance(given, type)
    return newer or hasattr(given, "rvs") or _is_kernel_estimate(given)


def _is_kernel_estimate(given: Any) -> bool:
    return hasattr(given, "resample") and hasattr(given, "dataset")


def in_cube(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    return np.maximum(rng.random((count, dimension)), 2.0**-54)


def tables_in(laws: Mapping[str, Any]) -> list[list[str]]:
    """The names of measured inputs that are columns of one file, for each such file."""
    tables: dict[Any, list[str]] = {}
    for name, law in laws.items():
        tables.setdefault(getattr(law, "_table", None), []).append(name)
    return [names for table, names in tables.items() if isinstance(table, str) and len(names) > 1]


def parameters_of(law: Any) -> tuple[tuple[Any, ...], Any, Any]:
    """The shapes, loc and scale of one of SciPy's families, frozen or not.

    A vector that makes one number, as `poisson_binom`'s does, comes back as a shape for each entry.
    """
    require_known_laws()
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
    return np.asarray(draw(law, np.random.default_rng(0), count))


def law_name(law: Any) -> str:
    family = getattr(law, "dist", law)
    name = getattr(family, "name", None)
    if isinstance(name, str) and name != "Distribution":  # SciPy's default
        return name
    return type(family).__name__.removesuffix("_frozen").removesuffix("_gen")


def draw(distribution: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if _is_kernel_estimate(distribution):
        columns = distribution.resample(count, seed=rng)
        return columns[0] if len(columns) == 1 else columns.T
    if not hasattr(distribution, "rvs"):
        return distribution.sample(count, rng=rng)
    # Array parameters, as in norm(loc=[0, 1]), make each input an array.
    parameters = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    loc = 0
    if hasattr(getattr(distribution, "dist", None), "numargs"):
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
