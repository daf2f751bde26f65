"""The rare side of a threshold, and what a belief expects of it."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ...values.quantities import CVaR, Probability, Quantile, Quantity
from ..adaptive.constants import LOGISTIC
from .guide import Warp


class Event(NamedTuple):
    """That `sign` × the output is beyond `sign` × the threshold.

    A quantile's event has a given `chance` instead, and its threshold moves with the guide.
    """

    sign: int
    threshold: float
    chance: float = 0.0
    opposite: bool = (
        False  # whether the opposite was asked for, so that the threshold is part of it
    )
    excess: bool = False  # whether it matters how far beyond the output is

    @classmethod
    def of(cls, quantity: Quantity, median: float) -> "Event":
        if isinstance(quantity, Quantile):
            level, excess = quantity.level, isinstance(quantity, CVaR)
            upper = level >= 0.5 or excess
            return cls(1 if upper else -1, median, 1 - level if upper else level, excess=excess)
        assert isinstance(quantity, Probability)
        sign, threshold = quantity._edge
        opposite = sign * median > sign * threshold
        return cls(-sign if opposite else sign, threshold, opposite=opposite)

    def happens(self, values: np.ndarray) -> np.ndarray:
        beyond = np.greater_equal if self.opposite else np.greater
        return beyond(self.sign * values, self.sign * self.threshold)

    def odds(self, warp: Warp, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Its log-odds. The logistic law has longer tails than the normal, as guides' errors do."""
        margin = self.sign * (mean - warp(self.threshold))
        certain = np.where(margin >= 0 if self.opposite else margin > 0, np.inf, -np.inf)
        return np.divide(LOGISTIC * margin, deviation, out=certain, where=deviation > 0)

    def moments(self, warp: Warp, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """The expected indicator or excess, and its variance."""
        odds = self.odds(warp, mean, deviation)
        if not self.excess:
            chance = expit(odds)
            return np.array([chance, chance * (1 - chance)])
        unsure = deviation * warp.stretch(np.maximum(mean, warp(self.threshold)))
        sure = np.maximum(warp.back(mean) - self.threshold, 0)
        return np.array([sure - unsure / LOGISTIC * log_expit(abs(odds)), unsure**2 * expit(odds)])

    def moved(self, values: np.ndarray, weights: np.ndarray) -> "Event":
        """To where these weighted values put a quantile."""
        if not self.chance:
            return self
        order = np.argsort(-self.sign * values)
        place = int(np.searchsorted(np.cumsum(weights[order]), self.chance))
        return self._replace(threshold=float(values[order[min(place, len(order) - 1)]]))
