"""The map from uniform numbers to one law, checked against that law's own random numbers."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .drawing import examples
from .families import family_of, family_quantile, overrides, require_supported
from .maps import Function, NoQuantiles, QuantileMap
from .normal import normal_vector
from .variables import variable_quantile

EDGES = (2.0**-53, 2.0**-51, 1e-14, 1e-12)  # how close to 0 and 1 a formula is tried
DRAWS = 1024
DISTANCE = 0.11  # Kolmogorov's, which that many draws of the right law exceed once in 1e10
MOST_COMPARED = 64  # entries of an array


def quantile_map(law: Any) -> QuantileMap:
    """Raises `NoQuantiles` if there is none. Building it may take a while, so keep it.

    Each entry of a value rises with its own uniform number, except that an angle wraps around and
    that a multivariate normal mixes them.
    """
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return _build(law)
    except NoQuantiles:
        raise
    except Exception as error:  # a law can be anyone's code, and random points may still work
        raise NoQuantiles(f"it raised {type(error).__name__}: {error}") from error


def is_normal_vector(law: Any) -> bool:
    return type(law).__name__ == "multivariate_normal_frozen"


def _build(law: Any) -> QuantileMap:
    if hasattr(law, "_quantile_map"):  # one of ours
        return law._quantile_map()
    if not (is_normal_vector(law) or hasattr(law, "ppf") or hasattr(law, "icdf")):
        raise NoQuantiles("it has no quantile function")
    family = family_of(law)
    if family is not None:
        require_supported(family)
    example = examples(law, 2)
    shape = example.shape[1:]
    if is_normal_vector(law):
        return QuantileMap(normal_vector(law.mean, law.cov), shape, example.dtype)
    function: Function
    if family is not None:
        function = family_quantile(law, shape)
    else:
        function = law.ppf if hasattr(law, "ppf") else variable_quantile(law, shape)
    found = _kept_finite(QuantileMap(function, shape, example.dtype))
    # Without an _rvs, SciPy draws by inversion itself, which agrees and may be very slow.
    if found.size <= MOST_COMPARED and (family is None or overrides(family, "_rvs")):
        _compare(found, examples(law, DRAWS))
    return found


def _kept_finite(found: QuantileMap) -> QuantileMap:
    """Some formulas break down within a rounding error of 0 or 1. Stay just short of that."""
    function = found.function
    lower, upper = _edge(found, np.array(EDGES)), _edge(found, 1 - np.array(EDGES))
    return replace(found, function=lambda points: function(np.clip(points, lower, upper)))


def _edge(found: QuantileMap, candidates: np.ndarray) -> float:
    """The outermost candidate up to which all values are finite and fit their type."""
    points = np.repeat(candidates, found.size).reshape(-1, *found.shape)
    values = np.reshape(found.function(points), (len(candidates), -1))
    largest = 2.0**63 if found.dtype.kind == "i" else np.inf
    sound = np.logical_and.accumulate((abs(values) < largest).all(axis=1)[::-1])[::-1]
    if not sound.any():
        raise NoQuantiles("its quantile function gives values that are not finite")
    return float(candidates[np.argmax(sound)])


def _compare(found: QuantileMap, drawn: np.ndarray) -> None:
    even = np.repeat((np.arange(DRAWS) + 0.5) / DRAWS, found.size)
    columns = [np.sort(each.reshape(DRAWS, -1), axis=0).T for each in (found(even), drawn)]
    for ours, theirs in zip(*columns):
        both = np.append(ours, theirs)
        gaps = np.searchsorted(ours, both, "right") - np.searchsorted(theirs, both, "right")
        if abs(gaps).max() > DISTANCE * DRAWS:
            raise NoQuantiles("its quantile function disagrees with its own random numbers")
