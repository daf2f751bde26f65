"""Many weighted points around an event, at which only the guide is evaluated."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from .constants import DEFENCE, MOST_STEPS, TRIAL_POOL
from .events import Event
from .guide import Belief, Guide
from .mixture import Mixture, fitted


class Candidates(NamedTuple):
    scores: np.ndarray
    weights: np.ndarray
    belief: Belief
    event: Event  # with the threshold that the guide expects of a quantile


def _mixture_for(guide: Guide, event: Event, dimension: int, rng: np.random.Generator) -> Mixture:
    """Return a mixture that aims at the law's density, times the root of the event's chance."""
    widths = np.outer([1.0, 2, 3], np.ones(dimension))
    mixture = Mixture(0 * widths, widths, np.array([0.3, 0.5, 0.2]))
    trials = max(TRIAL_POOL, 1 << (16 * dimension).bit_length())
    settled = 0
    for _ in range(MOST_STEPS):
        scores, logs = mixture.draw(trials, rng)
        mean, deviation = guide.at(scores).given(0)
        event = event.moved(guide.warp.back(mean), np.exp(logs))
        chances = log_expit(event.odds(guide.warp, mean, deviation))
        mixture, true = fitted(scores, logs, chances / 2, max(trials / 64, 2 * dimension))
        if true:
            settled += 1
        if settled == 2:
            break
    return mixture


def pool_for(
    guide: Guide, event: Event, dimension: int, size: int, rng: np.random.Generator
) -> Candidates:
    """Draw a pool around the runs that the guide leans on, or else where it expects the event."""
    mixture = guide.support.mixture if guide.support else _mixture_for(guide, event, dimension, rng)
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
