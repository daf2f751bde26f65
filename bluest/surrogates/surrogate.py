"""What an estimator may ask of any surrogate."""

from typing import Protocol

import numpy as np


class Surrogate(Protocol):
    """Fitted to one model's runs on Sobol points."""

    @property
    def mean(self) -> float:
        """Over the inputs' laws."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Its prediction at points of the unit cube (samples × dimension)."""

    def held_out(self, samples: np.ndarray) -> np.ndarray:
        """For each of these leading samples, a fit that left it out, less that fit's own mean."""

    def held_out_blocks(self, count: int) -> np.ndarray:
        """The same for the first `count` samples, on average over each of their blocks."""
