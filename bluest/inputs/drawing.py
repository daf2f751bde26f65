"""Tells the kinds of distribution apart, and draws from each with its own random numbers."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..support.errors import InputError

Function = Callable[[np.ndarray], np.ndarray]
LARGEST_SHIFT = 2.0**62  # of a count that still fits NumPy's integers


class NoQuantiles(InputError):
    """A law cannot be made from uniform numbers. The text is a clause that says why."""


@contextlib.contextmanager
def trying() -> Iterator[None]:
    """Turn any error into `NoQuantiles`. A law can be anyone's code, and may still be drawn."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except NoQuantiles:
        raise
    except Exception as error:
        raise NoQuantiles(f"it raised {type(error).__name__}: {error}") from error


def is_distribution(given: Any) -> bool:
    """Tell whether it is a law with `rvs`, a random variable of SciPy's, or a kernel estimate."""
    newer = hasattr(given, "sample") and hasattr(given, "icdf") and not isinstance(given, type)
    return newer or hasattr(given, "rvs") or is_kernel_estimate(given)


def is_kernel_estimate(given: Any) -> bool:
    return hasattr(given, "resample") and hasattr(given, "dataset")


def is_normal_vector(law: Any) -> bool:
    return type(law).__name__ == "multivariate_normal_frozen"


def family_of(law: Any) -> Any:
    """Return the `rv_continuous` or `rv_discrete` that a law is or was frozen from, or None."""
    family = getattr(law, "dist", None) if hasattr(law, "kwds") else law
    return family if hasattr(family, "numargs") else None


def law_name(law: Any) -> str:
    family = getattr(law, "dist", law)
    name = getattr(family, "name", None)
    if isinstance(name, str) and name != "Distribution":  # SciPy's default
        return name
    return type(family).__name__.removesuffix("_frozen").removesuffix("_gen")


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def given_parameters(law: Any) -> dict[str, Any]:
    """Return the parameters that a family was frozen with, by name."""
    names = [*shape_names(family_of(law)), "loc", "scale"]
    return dict(zip(names, getattr(law, "args", ()))) | getattr(law, "kwds", {})


def parameters_of(law: Any) -> tuple[list[Any], Any, Any]:
    """Return the shapes, the location and the scale of a family, whether it is frozen or not."""
    given = given_parameters(law)
    loc = np.asarray(given.pop("loc", 0))
    scale = np.asarray(given.pop("scale", 1))
    return [given[name] for name in shape_names(family_of(law))], loc, scale


def value_shape(law: Any) -> tuple[int, ...]:
    """Return the shape of one value, which arrays among the parameters make an array."""
    with np.errstate(invalid="ignore"):  # as for a scale of 0
        return np.shape(law.support()[0])


def in_cube(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    """Return random points strictly inside the unit cube."""
    return np.maximum(rng.random((count, dimension)), 2.0**-54)


def examples(law: Any, count: int) -> np.ndarray:
    """Return some draws, which are the same every time."""
    return np.asarray(draw(law, np.random.default_rng(0), count))


def draw(law: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    """Return `count` values of a law, stacked on the first axis."""
    if is_kernel_estimate(law):
        columns = law.resample(count, seed=rng)
        return columns[0] if len(columns) == 1 else columns.T
    if not hasattr(law, "rvs"):
        return law.sample(count, rng=rng)
    size: Any = count
    if family := family_of(law):
        if shape := value_shape(law):
            size = (count, *shape)
        shapes, loc, _ = parameters_of(law)
        # SciPy would cut off the fraction of a count's shift.
        if hasattr(family, "pmf") and np.any((loc % 1 != 0) | (abs(loc) >= LARGEST_SHIFT)):
            return family.rvs(*shapes, size=size, random_state=rng) + loc.astype(float)
    drawn = law.rvs(size=size, random_state=rng)
    # normal_inverse_gamma gives its two variables apart.
    return np.stack(drawn, axis=-1) if isinstance(drawn, tuple) and len(drawn) != count else drawn
