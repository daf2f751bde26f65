"""Additions to a level's variance, for what its samples may well have missed."""

import numpy as np

from .points import Spread

UNSEEN = 0.5  # events that a level is taken to have missed, where the values are discrete
VALLEY, BESIDE = 0.75, 20  # its least width in standard deviations, and values on either side
LONG_TAIL = 40  # a kurtosis
JUMP = 4  # a missed jump, in standard deviations of the output
SLIVER = 0.04  # what the jumps add to a level's mean, in standard deviations of its residual


def for_the_corners(spread: Spread, next_residual: np.ndarray, sizes: np.ndarray) -> Spread:
    """`next_residual` is the next level's on this level's rows, standardised on all its own.

    If these rows show less of it, they have missed where the models err, and so has this level.
    """
    centred = next_residual - (sizes @ next_residual / sizes.sum())[:, None]
    seen = (centred**2).sum(axis=2) @ sizes / (len(sizes) - 1)
    factor = np.where(seen > 0, np.clip(seen, 0.01, 1), 1) ** -0.5
    return spread._replace(now=spread.now * factor, ahead=spread.ahead * factor[:, None])


def for_events(
    spread: Spread, jumps: np.ndarray, samples: float, grid: np.ndarray, unaided: np.ndarray
) -> Spread:
    """A missed disagreement moves the mean by jump ÷ samples.

    Where no cheaper model helps (`unaided`), the level only counts events, and takes at least one.
    """
    shifts = (jumps[:, None] / np.append(samples, grid)) ** 2
    lacking = np.maximum(shifts - np.column_stack([spread.now, spread.ahead]), 0)
    return _plus(spread, np.where(unaided[:, None], lacking, UNSEEN * shifts))


def _plus(spread: Spread, variances: np.ndarray) -> Spread:
    """Add variances (targets × the present count and then the grid) that are known exactly."""
    now = spread.now + variances[:, 0]
    return spread._replace(now=now, ahead=spread.ahead + variances[:, 1:])


def has_a_valley(values: np.ndarray) -> bool:
    """Whether few values lie in a wide stretch with many on both sides, as where a model jumps."""
    values = np.sort(values[np.isfinite(values)])
    if len(values) < 2 * BESIDE:
        return False
    below = np.arange(1, len(values) + 1)
    above = len(values) - np.searchsorted(values, values + VALLEY * values.std(), side="right")
    beside = np.minimum(below, above)
    return bool(np.any((beside >= BESIDE) & (5 * (len(values) - below - above) <= beside)))


def has_a_tail(values: np.ndarray, samples: int) -> bool:
    """Whether a cheap model's values have a tail that so few samples are likely to miss."""
    values = values[np.isfinite(values)]
    kurtosis = np.mean(((values - values.mean()) / (values.std() or 1)) ** 4)
    return bool(kurtosis > max(LONG_TAIL, samples / 10))


def for_slivers(
    spread: Spread, output: np.ndarray, residual: np.ndarray, samples: float, grid: np.ndarray
) -> Spread:
    """Two models of a jump put it in slightly different places, and disagree in a thin sliver.

    Its width goes with the models' usual difference. Sobol points make the rest of the error so
    small that a run can end before it has met the sliver. `output` and `residual` are variances.
    """
    output, usual = np.sqrt(output), np.sqrt(residual)
    shifts = np.minimum(JUMP * output[:, None] / np.append(samples, grid), SLIVER * usual[:, None])
    return _plus(spread, shifts**2)
