"""The variance of a level's mean: as measured now, and as forecast for every count of the grid."""

import math
from typing import NamedTuple

import numpy as np

from ...runs.blocks import SLICES
from .. import constants
from ..constants import FASTEST
from ..points import Points
from .regression import TINY, Regression


class LevelVariance(NamedTuple):
    """The variance of a level's mean now, and its forecast for each count of the grid."""

    now: float
    forecast: np.ndarray
    freedom: float  # the degrees of freedom of `now`


def level_variance(
    fit: Regression, sizes: np.ndarray, points: Points, *, learned: bool
) -> LevelVariance:
    """Add the variance of the residuals' mean to that from the slopes, which fades as 1/N²."""
    samples = sizes.sum()
    terms = (fit.errors**2).sum(axis=1) * (sizes / samples) ** 2
    most_freedom = max(len(sizes) - fit.parameters, 1)
    if points.name == "random":
        now = terms.sum()
        forecast = now * samples / points.grid
    else:
        now, forecast = _across_slices(fit.errors, sizes, points)
        most_freedom = min(most_freedom, SLICES - 1)
    slopes = _of_slopes(fit)
    forecast = forecast + slopes * (samples / points.grid) ** 2
    freedom = min(_freedom(terms, sizes), most_freedom)
    if not learned:  # the skewness of what a surrogate leaves has an allowance of its own
        freedom = 1 / (1 / freedom + _of_skewness(fit.errors, sizes))
    return LevelVariance(now + slopes, forecast, max(freedom, 1))


def _of_slopes(fit: Regression) -> float:
    """Return the variance from uncertain slopes, as the regressors' means are not quite zero."""
    return float((fit.errors**2).sum(axis=1) @ fit.pull**2)


def _across_slices(
    errors: np.ndarray, sizes: np.ndarray, points: Points
) -> tuple[float, np.ndarray]:
    """Return the variance now and its forecast, from the scatter of the slices' means.

    That can be small by luck. So we also predict it from the shorter nets, and take the larger.
    """
    doublings = max((len(errors) // SLICES).bit_length(), 1)
    scatters = [_scatter(errors, 2**k) for k in range(doublings)]
    lengths = 2.0 ** np.arange(points.digits.shape[1]) / sizes[0]
    rate = _rate(scatters)
    of_sums = scatters[0] * sizes[0] ** 2 * lengths ** (2 - rate)
    predicted = SLICES * (points.digits @ of_sums) / points.grid**2.0
    here = predicted[np.searchsorted(points.grid, sizes.sum())]
    now = max(_of_slices(errors), here)
    if points.kind == "slices" and sizes[0] > 1:
        # Neighbouring slices form longer nets, which gain at the same rate.
        now /= constants.JOINED_SLICES ** (rate - 1)
    return now, predicted * (now / (here + TINY))


def _of_slices(nets: np.ndarray) -> float:
    """Return the variance of the mean of these centred nets, which take the slices in turn."""
    sums = np.eye(SLICES)[:, np.arange(len(nets)) % SLICES] @ nets
    return _scatter(sums, 1) * SLICES / len(nets) ** 2


def _rate(scatters: list[float]) -> float:
    """Return the power of a net's length by which its variance falls. Random points have 1."""
    first, *longer = (math.log2(each + TINY) for each in scatters)
    rates = [(first - each) / doublings for doublings, each in enumerate(longer, 1)]
    return np.clip(min(rates, default=(1 + FASTEST) / 2), 1, FASTEST)


def _scatter(nets: np.ndarray, joined: int) -> float:
    """Return the variance of the mean of so many successive nets of one slice."""
    if joined > 1:
        turns = nets[: len(nets) - len(nets) % (joined * SLICES)]
        sums = turns.reshape(-1, joined, SLICES, nets.shape[1]).sum(axis=1)
        nets = sums.reshape(-1, nets.shape[1]) / joined
    return nets.var(axis=0, ddof=1).sum()


def _freedom(terms: np.ndarray, sizes: np.ndarray) -> float:
    """Return Satterthwaite's degrees of freedom, which are few if a few terms make up the sum."""
    surplus = terms / (terms.sum() + TINY) - sizes / sizes.sum()
    return float(2 / (surplus @ surplus + TINY))


def _of_skewness(errors: np.ndarray, sizes: np.ndarray) -> float:
    """Return what skewed errors add to the inverse of the degrees of freedom.

    A mean of the skewness γ needs (2z² + 1) γ / 6 more standard errors on its long side, by
    Edgeworth's expansion, and ν degrees of freedom give (z³ + z) / 4ν more. We match them at 1.96.
    """
    parts = errors * sizes[:, None]
    parts /= abs(parts).max() or 1  # or the squares of tiny errors would vanish
    parts /= np.linalg.norm(parts) or 1
    return float(0.61 * np.linalg.norm((parts**3).sum(axis=0)))
