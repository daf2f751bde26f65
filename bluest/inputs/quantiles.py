"""The map from uniform numbers to one law, checked against that law's own random numbers."""

from typing import Any

import numpy as np

from .drawing import examples, family_of, is_normal_vector
from .families import family_quantile, overrides, require_supported
from .maps import EDGE, Function, NoQuantiles, QuantileMap, trying
from .normal import normal_vector

EDGES = np.array([EDGE, 2.0**-51, 1e-14, 1e-12])  # how close to 0 and 1 a formula is tried
DRAWS = 1024
SLACK = 113  # ranks, by which that many draws of the right law stray once in 1e10
MOST_COMPARED = 64  # entries of an array


def quantile_map(law: Any) -> QuantileMap:
    """Return a law's map, or raise `NoQuantiles`. Building it may take a while, so keep it."""
    with trying():
        if hasattr(law, "_quantile_map"):  # one of ours
            return law._quantile_map()
        if is_normal_vector(law):
            return normal_vector(law.mean, law.cov)
        if not (hasattr(law, "ppf") or hasattr(law, "icdf")):
            raise NoQuantiles("it has no quantile function")
        if family := family_of(law):
            require_supported(family)
        example = examples(law, 2)
        shape = example.shape[1:]
        if family:
            function = family_quantile(law, shape)
        else:
            function = law.ppf if hasattr(law, "ppf") else _variable_quantile(law, shape)
        found = kept_finite(QuantileMap(function, shape, example.dtype, hasattr(family, "pmf")))
        # Without an _rvs, SciPy draws by inversion itself, which agrees and may be very slow.
        draws_otherwise = overrides(family, "_rvs") if family else not hasattr(law, "iccdf")
        if draws_otherwise and found.size <= MOST_COMPARED:
            _compare(found, examples(law, DRAWS))
        return found


def _variable_quantile(law: Any, shape: tuple[int, ...]) -> Function:
    """Return the better of a random variable's two quantile functions.

    If it is truncated to an upper tail, only the one that counts from the top has enough digits.
    """
    if not hasattr(law, "iccdf"):
        return law.icdf
    levels = np.multiply.outer(1 - 1e-13 * np.arange(1, 9), np.ones(shape))

    def resolved(function: Function) -> int:
        values = function(levels)
        return len(np.unique(values[np.isfinite(values)]))

    return max(law.icdf, lambda points: law.iccdf(1 - points), key=resolved)


def kept_finite(found: QuantileMap) -> QuantileMap:
    """Stay short of 0 and 1 where a formula breaks down within a rounding error of them."""
    lower, upper = _edge(found, EDGES), _edge(found, 1 - EDGES)
    return found._replace(function=lambda points: found.function(np.clip(points, lower, upper)))


def _edge(found: QuantileMap, candidates: np.ndarray) -> float:
    """Return the outermost candidate up to which all values are finite and fit their type."""
    largest = 2.0**63 if found.dtype.kind == "i" else np.inf
    sound = (abs(found.quantiles(candidates)) < largest).all(axis=1)
    if not sound[-1]:
        raise NoQuantiles("its quantile function gives values that are not finite")
    return float(candidates[np.flatnonzero(~sound).max(initial=-1) + 1])


def _compare(found: QuantileMap, drawn: np.ndarray) -> None:
    """Raise `NoQuantiles` if Kolmogorov's test tells the map from the law's own draws."""
    even = found(np.repeat((np.arange(DRAWS) + 0.5) / DRAWS, found.size))
    ours, theirs = np.sort(even, axis=0), np.sort(drawn, axis=0)
    if not np.all((ours[SLACK:] >= theirs[:-SLACK]) & (theirs[SLACK:] >= ours[:-SLACK])):
        raise NoQuantiles("its quantile function disagrees with its own random numbers")
