"""Draws from a distribution of any kind, with its own random numbers."""

from typing import Any

import numpy as np

LARGEST_SHIFT = 2.0**62  # of a count that still fits NumPy's integers


def is_distribution(given: Any) -> bool:
    """Tell whether it is a law with `rvs`, a random variable of SciPy's, or a kernel estimate."""
    newer = hasattr(given, "sample") and hasattr(given, "icdf") and not isinstance(given, type)
    return newer or hasattr(given, "rvs") or is_kernel_estimate(given)


def is_kernel_estimate(given: Any) -> bool:
    return hasattr(given, "resample") and hasattr(given, "dataset")


def is_normal_vector(law: Any) -> bool:
    return type(law).__name__ == "multivariate_normal_frozen"


def in_cube(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    return np.maximum(rng.random((count, dimension)), 2.0**-54)


def family_of(law: Any) -> Any:
    """Return the `rv_continuous` or `rv_discrete` that a law is or was frozen from, or None."""
    family = getattr(law, "dist", law)
    return family if hasattr(family, "numargs") else None


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def given_parameters(law: Any) -> dict[str, Any]:
    """Return the parameters that a family was frozen with, by name."""
    names = [*shape_names(family_of(law)), "loc", "scale"]
    return dict(zip(names, getattr(law, "args", ()))) | getattr(law, "kwds", {})


def parameters_of(law: Any) -> tuple[list[Any], Any, Any]:
    """Return the shapes, the location and the scale of a family, whether it is frozen or not."""
    given = given_parameters(law)
    shapes = [given[name] for name in shape_names(family_of(law))]
    return shapes, given.get("loc", 0), given.get("scale", 1)


def value_shape(family: Any, shapes: list[Any], *others: Any) -> tuple[int, ...]:
    """Return the shape of one value, which arrays among the parameters make an array."""
    if family.name == "poisson_binom":  # its vector of chances makes one count
        shapes = [np.sum(shapes[0], axis=-1)]
    return np.broadcast_shapes(*map(np.shape, [*shapes, *others]))


def examples(law: Any, count: int) -> np.ndarray:
    """Return some draws, which are the same every time."""
    return np.asarray(draw(law, np.random.default_rng(0), count))


def law_name(law: Any) -> str:
    family = getattr(law, "dist", law)
    name = getattr(family, "name", None)
    if isinstance(name, str) and name != "Distribution":  # SciPy's default
        return name
    return type(family).__name__.removesuffix("_frozen").removesuffix("_gen")


def draw(law: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if is_kernel_estimate(law):
        columns = law.resample(count, seed=rng)
        return columns[0] if len(columns) == 1 else columns.T
    if not hasattr(law, "rvs"):
        return law.sample(count, rng=rng)
    size: Any = count
    if family := family_of(law):
        shapes, loc, scale = parameters_of(law)
        if shape := value_shape(family, shapes, loc, scale):
            size = (count, *shape)
        if hasattr(family, "pmf") and not _is_whole(loc):  # SciPy would cut off the fraction
            return family.rvs(*shapes, size=size, random_state=rng) + np.asarray(loc, float)
    drawn = law.rvs(size=size, random_state=rng)
    # normal_inverse_gamma gives its two variables apart.
    return np.stack(drawn, axis=-1) if isinstance(drawn, tuple) and len(drawn) != count else drawn


def _is_whole(loc: Any) -> bool:
    shifts = np.asarray(loc, float)
    return bool(np.all((shifts == np.floor(shifts)) & (abs(shifts) < LARGEST_SHIFT)))
