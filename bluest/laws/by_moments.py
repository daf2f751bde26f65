"""SciPy's laws from their mean and standard deviation, and laws that are cut to a range."""

from typing import Any

import numpy as np
from scipy import special

from ..support.errors import InputError
from .maps import QuantileMap
from .quantiles import quantile_map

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


class Cut:
    """A law of one number, given that it lies from `low` to `high`. Nothing piles up there."""

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law, self.low, self.high = law, low, high
        self._fingerprinted = [law, low, high]
        self._dtype = quantile_map(law).dtype
        at_low = law.pmf(low) if hasattr(law, "pmf") and np.isfinite(low) else 0
        self._below = law.cdf(low) - at_low, law.cdf(high)
        self._above = law.sf(low) + at_low, law.sf(high)
        if np.ndim(self._below[1]):
            raise InputError("Only a law of one number can be cut. Give each entry a name.")
        if not max(np.diff(self._below)[0], -np.diff(self._above)[0]) > 1e-12:
            raise InputError(f"The law has next to no probability from {low:g} to {high:g}.")

    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return max(low, self.low), min(high, self.high)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        upper = self._below[0] > 0.5  # there, only the survival function has the digits
        start, end = self._above if upper else self._below
        inside = np.clip(start + levels * (end - start), 1e-300, 1 - 2.0**-53)
        return np.clip((self.law.isf if upper else self.law.ppf)(inside), *self.support())

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self._quantile_map()(np.maximum(random_state.random(size), 2.0**-54))

    def _quantile_map(self) -> QuantileMap:
        return QuantileMap(self.ppf, (), self._dtype)
