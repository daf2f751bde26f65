"""The rare side of a threshold, and what a belief expects of it."""

import numpy as np
from scipy.special import expit, log_expit

from ..adaptive.constants import LOGISTIC
from ..quantities import Quantity, Tail
from .guide import Warp


class Event(Tail):
    """The event that the output lies in a tail. A quantile's threshold moves with the guide."""

    @classmethod
    def of(cls, quantity: Quantity, median: float) -> "Event":
        return cls(*quantity._tail(median))

    def happens(self, values: np.ndarray) -> np.ndarray:
        beyond = np.greater_equal if self.opposite else np.greater
        return beyond(self.sign * values, self.sign * self.threshold)

    def odds(self, warp: Warp, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Return its log-odds, by the logistic law, whose long tails suit guides' errors."""
        margin = self.sign * (mean - warp(self.threshold))
        certain = np.where(margin >= 0 if self.opposite else margin > 0, np.inf, -np.inf)
        return np.divide(LOGISTIC * margin, deviation, out=certain, where=deviation > 0)

    def moments(self, warp: Warp, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Return the expected indicator or excess, and its variance."""
        odds = self.odds(warp, mean, deviation)
        if not self.excess:
            chance = expit(odds)
            return np.array([chance, chance * (1 - chance)])
        unsure = deviation * warp.stretch(np.maximum(mean, warp(self.threshold)))
        sure = np.maximum(warp.back(mean) - self.threshold, 0)
        return np.array([sure - unsure / LOGISTIC * log_expit(abs(odds)), unsure**2 * expit(odds)])

    def moved(self, values: np.ndarray, weights: np.ndarray) -> "Event":
        """Return the event at the threshold where these weighted values put a quantile."""
        if not self.chance:
            return self
        order = np.argsort(-self.sign * values)
        place = int(np.searchsorted(np.cumsum(weights[order]), self.chance))
        return self._replace(threshold=float(values[order[min(place, len(order) - 1)]]))
