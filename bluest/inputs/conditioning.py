"""Pins a Gaussian field of unit variance to measured values, by kriging what a sample misses."""

from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .spectrum import correlation

MOST_MEASURED = 2000
JITTER = 1e-12  # of the variance, since a smooth field's covariance is singular to rounding


class Measurements(NamedTuple):
    """The `places` are in correlation lengths. `values` and `noise` are of the unit field."""

    places: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    def weights(self, places: np.ndarray, smoothness: float) -> np.ndarray:
        """Those places × the measurements."""
        from scipy.spatial.distance import cdist  # slow to load

        matrix = correlation(cdist(self.places, self.places), smoothness)
        matrix += np.diag(self.noise**2 + JITTER)
        return np.linalg.solve(matrix, correlation(cdist(self.places, places), smoothness)).T

    def check(self, smoothness: float) -> None:
        if len(self.values) > MOST_MEASURED:
            raise InputError(f"A field may be conditioned on {MOST_MEASURED:,} values at most.")
        misses = abs(self.weights(self.places, smoothness) @ self.values - self.values)
        if np.any(misses[self.noise == 0] > 1e-4):
            raise InputError(
                "Some measured points are too close together for their values to differ so much in "
                "this field. Give the measurements a `noise`, or the field a shorter length."
            )
