"""Several ways to fail, each as a plane in the scores.

The runs beyond a threshold show only the regions that have been found. But a margin that is the
highest of several planes shows each of them in ordinary runs too, even among a hundred inputs.
"""

import numpy as np
from scipy.special import log_ndtr, softmax

from ..runs.blocks import LEADING
from ..surrogates.variables import spread_out
from .constants import PLANES, SHARPNESS, SPARSENESS
from .mixture import Mixture


class Planes:
    """A smooth maximum of planes, or a minimum if `sign` is -1, by the square-root lasso.

    It has not seen every fifth run, and `errors` has its errors at those.
    """

    def __init__(self, scores: np.ndarray, y: np.ndarray, sign: float) -> None:
        self._middle = y.mean()
        self._unit = sign * (y.std() or 1.0)
        seen = np.flatnonzero(np.arange(len(y)) % 5)[:: 1 + len(y) // LEADING]
        self._fit(scores[seen], (y[seen] - self._middle) / self._unit)
        self.errors = self(scores[::5]) - y[::5]

    def _fit(self, scores: np.ndarray, y: np.ndarray) -> None:
        from scipy.optimize import minimize  # slow to load

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            self._adopt(flat)
            highest, shares = self._highest(scores)
            errors = highest - y
            misfit = np.sqrt(errors @ errors + 1e-4 * len(y))
            pulls = shares * errors[:, None] / misfit
            sizes = np.hypot(self._slopes, 0.01)
            # The penalty levels off, or a plane that is steep in one score would not be worth it.
            of_slopes = scores.T @ pulls + SPARSENESS * self._slopes / sizes / (1 + 4 * sizes)
            return misfit + SPARSENESS * np.log1p(4 * sizes).sum() / 4, np.append(
                pulls.sum(axis=0), of_slopes
            )

        # Each plane begins by rising along the largest scores of one of the higher runs.
        higher = scores[np.argsort(-y)[: max(len(y) // 2, PLANES)]]
        towards = higher[spread_out(higher, [0], PLANES)] ** 3
        start = np.append(np.zeros(PLANES), towards.T / np.linalg.norm(towards, axis=1) / 2)
        options = {"maxfun": 200, "maxcor": 5}
        self._adopt(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)

    def _adopt(self, flat: np.ndarray) -> None:
        self._heights = flat[:PLANES]
        self._slopes = flat[PLANES:].reshape(-1, PLANES)

    def _highest(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithm of the sum of their exponentials, and each one's share of that."""
        values = self._heights + scores @ self._slopes
        shares = softmax(SHARPNESS * values, axis=1)
        return values.max(axis=1) - np.log(shares.max(axis=1)) / SHARPNESS, shares

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return self._middle + self._unit * self._highest(scores)[0]

    def mixture(self, threshold: float) -> Mixture:
        """Return a normal law at the likeliest point where each plane reaches the threshold."""
        steepness = np.linalg.norm(self._slopes, axis=0)
        distances = ((threshold - self._middle) / self._unit - self._heights) / steepness
        centres = (self._slopes * distances / steepness).T
        return Mixture(centres, np.ones_like(centres), softmax(log_ndtr(-distances) / 2))
