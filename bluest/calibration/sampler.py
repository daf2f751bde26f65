"""Sequential Monte Carlo: carries particles from the prior to the posterior, by annealing.

See Del Moral, Doucet and Jasra (2006). The prior of the particles' scores is standard normal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from ..tails.mixture import evenly
from .constants import FLATTER

# Gives the log-likelihoods of particles × scores as a function of a power from 0 to 1.
Likelihood = Callable[[np.ndarray], Callable[[float], np.ndarray]]
ACCEPTANCE = 0.3  # that the steps' lengths are tuned to


class Effort(NamedTuple):
    """The size of a population, and its most moves at each power."""

    particles: int
    moves: int


FOR_A_ROUND = Effort(512, 12)
FOR_THE_ANSWER = Effort(1024, 40)


class Population(NamedTuple):
    """Equally weighted particles of the prior times the likelihood at some power."""

    scores: np.ndarray
    evidence: float  # the logarithm of that likelihood's mean under the prior


def anneal(
    likelihood: Likelihood, dimension: int, effort: Effort, rng: np.random.Generator
) -> tuple[Population, Population]:
    """Return particles of the flatter posterior, and of the posterior itself."""
    count = effort.particles
    scores = ndtri(evenly(dimension, count, rng))
    logs = np.zeros(count)
    mover = Mover(likelihood, effort.moves, rng)
    power = evidence = 0.0
    found = []
    for goal in (FLATTER, 1.0):
        while power < goal:
            at = likelihood(scores)
            power = _next_power(at, logs, power, goal)
            gains = at(power) - logs
            evidence += logsumexp(gains) - np.log(count)
            marks = (np.arange(count) + rng.random()) / count
            chosen = np.searchsorted(np.cumsum(softmax(gains))[:-1], marks)
            scores, logs = mover.move(scores[chosen], (logs + gains)[chosen], power)
        found.append(Population(scores, evidence))
    return found[0], found[1]


def _next_power(
    at: Callable[[float], np.ndarray], logs: np.ndarray, power: float, goal: float
) -> float:
    """Return about the highest power whose weights are still worth half of the particles."""

    def is_too_high(tried: float) -> bool:
        return np.square(softmax(at(tried) - logs)).sum() > 2 / len(logs)

    if not is_too_high(goal):
        return goal
    low, high = max(1.02 * power, 1e-30), goal
    while high > 1.05 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if is_too_high(middle) else (middle, high)
    return min(low, goal)


class Mover:
    """Moves particles by Metropolis' rule, until they have forgotten where they began.

    Two kinds of step take turns. One is Crank and Nicolson's, around a normal law that is fitted to
    the particles. The other is a multiple of the difference of two particles, which follows a ridge
    and jumps between modes. Each half of the particles learns both from the other half, since
    learning from itself would shrink it.
    """

    def __init__(self, likelihood: Likelihood, moves: int, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._moves = moves
        self._rng = rng
        self._lengths = [1.0, 0.3]  # of the two kinds of step

    def move(
        self, scores: np.ndarray, logs: np.ndarray, power: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the moved particles, and their logarithms of the likelihood."""
        rng = self._rng
        dimension = scores.shape[1]
        halves = scores.reshape(2, -1, dimension)
        centres = halves.mean(axis=1, keepdims=True)[::-1]
        roots = np.linalg.qr(halves[::-1] - centres, mode="r") / np.sqrt(halves.shape[1])
        roots += 1e-12 * np.eye(dimension)
        start = white = (halves - centres) @ np.linalg.inv(roots)
        others = (halves[::-1] - centres) @ np.linalg.inv(roots)
        for move in range(self._moves):
            kind = move % 2
            length = self._lengths[kind]
            if kind:
                factors = length * rng.lognormal(size=(*white.shape[:2], 1))
                factors[rng.random(factors.shape) < 0.1] = 1
                gaps = rng.permutation(others, axis=1) - rng.permutation(others, axis=1)
                tried = white + factors * gaps
                ratios = 0.0
            else:
                tried = np.sqrt(1 - length**2) * white + length * rng.normal(size=white.shape)
                ratios = (tried**2 - white**2).sum(axis=2).ravel() / 2
            new = (centres + tried @ roots).reshape(scores.shape)
            new_logs = self._likelihood(new)(power)
            ratios += new_logs - logs + (scores**2 - new**2).sum(axis=1) / 2
            accepted = -rng.exponential(size=len(logs)) < ratios
            scores = np.where(accepted[:, None], new, scores)
            logs = np.where(accepted, new_logs, logs)
            white = np.where(accepted.reshape(2, -1, 1), tried, white)
            self._lengths[kind] = min(length * np.exp(2 * (accepted.mean() - ACCEPTANCE)), 1)
            if np.mean((white - start) ** 2, axis=(0, 1)).min() > 2 - 8 / self._moves:
                break
        return scores, logs
