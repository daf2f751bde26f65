"""SciPy's laws from their mean and standard deviation."""

from typing import Any

import numpy as np
from scipy import special

from ..support.errors import InputError

POSITIVE = ("lognorm", "weibull_min", "gamma")
FAMILIES = ("norm", "gumbel_r", "gumbel_l", "uniform", "beta", *POSITIVE)


def parameters_for(family: str, mean: Any, std: Any, low: float, high: float) -> dict[str, Any]:
    """SciPy's own. `low` and `high` are a beta law's bounds."""
    mean, std = np.asarray(mean, float), np.asarray(std, float)
    if np.any(std <= 0) or (family in POSITIVE and np.any(mean <= 0)):
        raise InputError(f"std{' and mean' * (family in POSITIVE)} must be positive.")
    if family == "norm":
        return {"loc": mean, "scale": std}
    if family == "uniform":
        return {"loc": mean - np.sqrt(3) * std, "scale": np.sqrt(12) * std}
    if family.startswith("gumbel"):
        scale, sign = std * np.sqrt(6) / np.pi, 1 if family == "gumbel_r" else -1
        return {"loc": mean - sign * np.euler_gamma * scale, "scale": scale}
    if family == "beta":
        return _beta(mean, std, low, high)
    squared = (std / mean) ** 2
    if family == "lognorm":
        return {"s": np.sqrt(np.log1p(squared)), "scale": mean / np.sqrt(1 + squared)}
    if family == "gamma":
        return {"a": 1 / squared, "scale": mean * squared}
    shape = np.vectorize(_weibull_shape)(squared)
    return {"c": shape, "scale": mean / special.gamma(1 + 1 / shape)}


def _beta(mean: np.ndarray, std: np.ndarray, low: float, high: float) -> dict[str, Any]:
    if not np.isfinite(high - low):
        raise InputError("A beta law with a mean and a std needs its bounds, low and high.")
    total = (mean - low) * (high - mean) / std**2 - 1
    if np.any(total <= 0):
        raise InputError(f"No law from {low:g} to {high:g} has the mean {mean} and the std {std}.")
    share = (mean - low) / (high - low)
    return {"a": total * share, "b": total * (1 - share), "loc": low, "scale": high - low}


def _weibull_shape(squared: float) -> float:
    from scipy.optimize import brentq  # slow to load

    def surplus(inverse: float) -> float:
        ratio = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        return float(ratio - np.log1p(squared))

    if not 1e-10 <= squared <= 1e10:
        raise InputError("A Weibull law's std must lie between 1e-5 and 1e5 times its mean.")
    return 1 / brentq(surplus, 1e-6, 50, xtol=1e-18)
