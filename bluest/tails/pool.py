"""Many weighted points around an event, at which only the guide is evaluated.

Their density is a mixture of unit normals, whose centres the cross-entropy method finds.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp, ndtri, softmax

from .constants import DEFENCE, MOST_CENTRES, MOST_STEPS, REACH, TRIAL_POOL, WIDEST
from .events import Event
from .guide import Belief, Guide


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
    centres: np.ndarray  # components × scores
    widths: np.ndarray
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return scores, and the logarithms of their weights."""
        cube = evenly(self.centres.shape[1] + 1, count, rng)
        own = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, 0])
        scores = self.centres[own] + self.widths[own, None] * ndtri(cube[:, 1:])
        density = logsumexp(self._logs(scores), axis=1)
        return scores, -(scores**2).sum(axis=1) / 2 - density - np.log(count)

    def _logs(self, scores: np.ndarray) -> np.ndarray:
        """Return samples × components: the logarithms of their densities, up to a constant."""
        from scipy.spatial.distance import cdist  # slow to load

        squares = cdist(scores, self.centres, "sqeuclidean")
        heights = np.log(self.shares + 1e-300) - scores.shape[1] * np.log(self.widths)
        return heights - squares / (2 * self.widths**2)


def width_of(distance: float) -> float:
    """Return the width of inputs that often reach an event which lies so many deviations away."""
    return float(np.clip(distance / REACH, 1, WIDEST))


def _fitted(
    scores: np.ndarray, weights: np.ndarray, width: float, rng: np.random.Generator
) -> Mixture:
    """Fit a mixture by expectation and maximisation. A centre needs some points for each score."""
    count = int(np.clip(1 / (weights @ weights) / (2 * scores.shape[1]), 1, MOST_CENTRES))
    starts = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + rng.random()) / count)
    found = Mixture(scores[starts], np.ones(count), np.full(count, 1 / count))
    for _ in range(6):
        own = softmax(found._logs(scores), axis=1) * weights[:, None]
        shares = own.sum(axis=0) + 1e-300
        found = Mixture(own.T @ scores / shares[:, None], found.widths, shares)
    # A small region gets more than its share, so that it is not lost in the next step.
    shares = (1 - 2 * DEFENCE) * shares**0.5 / np.sum(shares**0.5)
    # The inputs' own law and a widened one are there for what the centres have missed.
    return Mixture(
        np.pad(found.centres, ((2, 0), (0, 0))),
        np.append([1, width], found.widths),
        np.append([DEFENCE, DEFENCE], shares),
    )


def _tempered(logs: np.ndarray, enough: float) -> tuple[np.ndarray, bool]:
    """Return weights that are worth `enough` points, and whether they are the true ones."""
    for power in 0.7 ** np.arange(100):
        weights = softmax(power * logs)
        if enough * (weights @ weights) <= 1:
            break
    return weights, power == 1


class Candidates(NamedTuple):
    scores: np.ndarray
    weights: np.ndarray
    belief: Belief
    event: Event  # with the threshold that the guide expects of a quantile


def pool_for(
    guide: Guide, event: Event, dimension: int, size: int, rng: np.random.Generator
) -> Candidates:
    """Draw a pool whose density aims at the law's, times the root of the event's chance."""
    mixture = Mixture(np.zeros((3, dimension)), np.arange(1.0, 4), np.array([0.3, 0.5, 0.2]))
    trials = max(TRIAL_POOL, 1 << (16 * dimension).bit_length())
    settled = 0
    for _ in range(MOST_STEPS):
        scores, logs = mixture.draw(trials, rng)
        mean, deviation = guide.at(scores).given(0)
        event = event.moved(guide.warp.back(mean), np.exp(logs))
        chances = log_expit(event.odds(guide.warp, mean, deviation))
        weights, true = _tempered(logs + chances / 2, max(trials / 64, 2 * dimension))
        width = width_of(-ndtri(min(np.exp(logsumexp(logs + chances)), 0.5)))
        mixture = _fitted(scores, weights, width, rng)
        if true:
            settled += 1
        if settled == 2:
            break
    scores, logs = mixture.draw(size, rng)
    belief = guide.at(scores)
    event = event.moved(guide.warp.back(belief.given(0)[0]), np.exp(logs))
    return Candidates(scores, np.exp(logs), belief, event)


def draw_by_doubt(
    weights: np.ndarray, moments: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of so many points, and their new weights, which keep every sum unbiased.

    Most go by their weight and the guide's doubt. Some go where it is sure of the event, some
    where it is unsure however unlikely that is, and some anywhere.
    """
    expected, doubts = np.sqrt(moments) + 1e-150
    parts = np.array([weights * doubts, weights * expected, doubts, np.ones(len(doubts))]) + 1e-300
    shares = np.array([1 - 4 * DEFENCE, 2 * DEFENCE, DEFENCE, DEFENCE]) / parts.sum(axis=1) @ parts
    falling = np.sort(shares)[::-1]
    factors = (count - np.arange(count)) / np.cumsum(falling[::-1])[::-1][:count]
    chances = np.minimum(shares * factors[np.argmax(factors * falling[:count] <= 1 + 1e-12)], 1)
    marks = np.arange(count) + rng.uniform(1e-6, 1 - 1e-6)
    places = np.searchsorted(np.cumsum(chances)[:-1], marks)
    return places, weights[places] / chances[places]
