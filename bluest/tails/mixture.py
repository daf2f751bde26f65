"""Mixtures of normal laws in the scores, and their fit to weighted points by cross-entropy."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from ..surrogates.variables import spread_out
from .constants import DEFENCE, MOST_CENTRES, NARROWING, VARIANCES


@functools.lru_cache(maxsize=3)
def _sobol(dimension: int, count: int) -> np.ndarray:
    """Return the binary digits of at least so many points."""
    from scipy.stats import qmc  # slow to load

    engine = qmc.Sobol(dimension, bits=50, seed=np.random.default_rng(0))
    return (engine.random_base2((count - 1).bit_length()) * 2**50).astype(np.int64)


def evenly(dimension: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return Sobol points with a random digital shift, which makes each of them uniform."""
    digits = _sobol(dimension, int(count))[:count]
    return ((digits ^ rng.integers(2**50, size=dimension)) + 0.5) / 2**50


class Mixture(NamedTuple):
    """Normal laws, each with its own deviation in every score."""

    centres: np.ndarray  # components × scores
    widths: np.ndarray  # the same
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return scores, and the logarithms of their weights."""
        cube = evenly(self.centres.shape[1] + 1, count, rng)
        own = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, 0])
        scores = self.centres[own] + self.widths[own] * ndtri(cube[:, 1:])
        return scores, -self.log_ratio(scores) - np.log(count)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """Return the mixture of both, in which the other has this share."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        return Mixture(
            np.vstack([self.centres, other.centres]), np.vstack([self.widths, other.widths]), shares
        )

    def log_ratio(self, scores: np.ndarray) -> np.ndarray:
        """Return the logarithm of its density over that of the inputs."""
        return logsumexp(self.logs(scores), axis=1) + (scores**2).sum(axis=1) / 2

    def logs(self, scores: np.ndarray) -> np.ndarray:
        """Return samples × components: the logarithms of their densities, up to a constant."""
        precisions = self.widths**-2
        heights = np.log(self.shares + 1e-300) - np.log(self.widths).sum(axis=1)
        heights -= (self.centres**2 * precisions).sum(axis=1) / 2
        return heights + scores @ (self.centres * precisions).T - scores**2 @ precisions.T / 2


def fitted(
    scores: np.ndarray, logs: np.ndarray, tilt: np.ndarray, enough: float
) -> tuple[Mixture, bool]:
    """Fit a mixture to weighted points, by expectation and maximisation.

    The weights' logarithms are `logs` plus `tilt`. The tilt is tempered until they are worth
    `enough` points, and the second value tells whether it could stay as it was.
    """
    for power in 0.7 ** np.arange(100):
        weights = softmax(logs + power * tilt)
        worth = 1 / (weights @ weights)
        if worth >= enough:
            break
    # Every region of the heavier points gets a centre, however few points it has.
    middle = _shrunk(weights[None] @ scores, 1 / worth)
    starts = middle + _shrunk(scores[np.argsort(-weights)[: int(4 * worth)]] - middle, 1)
    centres = starts[spread_out(starts, [0], min(int(worth), MOST_CENTRES))]
    found = Mixture(centres, np.ones_like(centres), np.ones(len(centres)))
    for _ in range(4):
        own = softmax(found.logs(scores), axis=1) * weights[:, None] + 1e-150
        shares = own.sum(axis=0)
        own /= shares
        means = own.T @ scores
        noise = (own**2).sum(axis=0)[:, None]
        centres = middle + _shrunk(means - middle, noise)
        found = found._replace(centres=centres, shares=shares)
    squares = own.T @ scores**2 - centres * (2 * means - centres)
    usual = squares.mean(axis=1, keepdims=True)
    variances = usual + _shrunk(squares - usual, 2 * usual**2 * noise)

    # The inputs' own law and a widened one are there for what the centres have missed.
    widened = np.mean(weights @ scores**2)
    variances = np.vstack([np.outer([1, widened], np.ones(scores.shape[1])), variances])
    # Only around a region that is small in every direction may a component be narrower.
    least = np.vstack([np.ones((2, 1)), NARROWING * usual]).clip(1e-4, VARIANCES[0])
    # A small region gets more than its share, so that it is not lost in the next step.
    shares = (1 - 4 * DEFENCE) * shares**0.5 / np.sum(shares**0.5)
    mixture = Mixture(
        np.pad(centres, ((2, 0), (0, 0))),
        np.sqrt(np.clip(variances, least, VARIANCES[1])),
        np.append([DEFENCE, 3 * DEFENCE], shares),
    )
    return mixture, power == 1


def _shrunk(rows: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Keep the entries that stand out from this variance, and shrink the others as Stein does."""
    within = rows**2 < 9 * noise
    of_noise = np.maximum(within.sum(axis=1, keepdims=True) - 2, 0) * noise
    squares = (within * rows**2).sum(axis=1, keepdims=True) + 1e-300
    return np.where(within, np.maximum(1 - of_noise / squares, 0) * rows, rows)
