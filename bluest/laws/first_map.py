"""Version 1 of the map from the unit cube. Stores that began with it need its very bits."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .drawing import examples, parameters_of
from .families import family_of, turn_of
from .maps import NoQuantiles, QuantileMap
from .quantiles import is_normal_vector


def first_quantile_map(law: Any) -> QuantileMap:
    quantile = _quantile(law)
    if quantile is None:
        raise NoQuantiles("it has no quantile function")
    example = examples(law, 2)
    return QuantileMap(quantile, example.shape[1:], example.dtype)


def _quantile(law: Any) -> Any:
    if is_normal_vector(law):
        return partial(_normal_vector, law.mean, law.cov)
    return getattr(law, "ppf", None) or getattr(law, "icdf", None)


def _factor(covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]


def _normal_vector(mean: np.ndarray, covariance: np.ndarray, points: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    factor = _factor(covariance)
    return (mean + ndtri(points.reshape(-1, len(mean))) @ factor.T).reshape(points.shape)


def wrong_law(laws: Mapping[str, Any]) -> str | None:
    """What this map gets plainly wrong about a sampler, if anything."""
    for name, law in laws.items():
        if is_normal_vector(law):
            factor, deviations = _factor(law.cov), np.sqrt(abs(np.diag(law.cov)))
            scales = np.outer(deviations, deviations)
            if np.any((abs(factor @ factor.T - law.cov) > 1e-4 * scales) & (scales > 0)):
                return f"gave {name} the wrong covariance"
        elif hasattr(law, "dist") and family_of(law) and np.isnan(law.support()).any():  # scale=0
            return f"gave NaN for {name}"
    return None


def unwrapped_angle(laws: Mapping[str, Any]) -> str | None:
    """The input, if any, that this map lets leave the turn which its random numbers keep to."""
    for name, law in laws.items():
        family = family_of(law)
        start = None if family is None else turn_of(family)
        if start is not None:
            _, loc, scale = parameters_of(law)
            ends = [np.add(loc, np.multiply(scale, end)) for end in (start, start + 2 * np.pi)]
            if np.any(ends[0] < start) or np.any(ends[1] > start + 2 * np.pi):
                return name
    return None
