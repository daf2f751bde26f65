"""Events that no sample has shown. One that n samples lack may still have a chance of 3/n."""

from collections.abc import Sequence

import numpy as np

from ...mlblue.unseen import DEVIATIONS
from ...runs.blocks import LEADING
from .. import constants
from ..constants import DISCRETE
from ..fitting.levels import Level
from ..table import Table


def jump_of(table: Table, output: str) -> float:
    """Return the size of an event, if the output takes only a few values; otherwise 0."""
    for model in table.models_with(output):  # a rare event may have shown in a cheap model only
        values, _ = table.values(model, output, LEADING)
        if len(np.unique(values)) > min(DISCRETE, len(values) // 2):
            return 0.0
        if np.ptp(values):
            return float(np.ptp(values))
        _, _, squares = table.blocks(model, output)
        if squares.any():  # a block with one event in it has about its square
            return float(np.sqrt(squares[squares > 0].min()))
    return 0.0


def missed_events(
    level: Level, jump: float, variance: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return what to add to a level's variance. One event moves its mean by the jump over N."""
    of_one = (jump / counts) ** 2
    if np.count_nonzero(level.residual) == 1:  # it only counts events, and takes at least one
        return np.maximum(of_one - variance, 0)
    return constants.MISSED_EVENTS * of_one


def unseen_shift(levels: Sequence[Level], spread: float, size: float) -> float:
    """Return how far one event would move the mean, on the levels whose residual never varied."""
    event = DEVIATIONS * spread or max(size, 1)
    blind = [level for level in levels if np.isinf(level.deviation)]
    shifts = [levels[0].loadings[level.model] * event / level.counts.sum() for level in blind]
    return float(np.linalg.norm(shifts))


def has_a_gap(table: Table, output: str) -> bool:
    """Tell whether a model of the chain has a gap in its values, as if the output jumped.

    A gap is a stretch of 3/4 of a deviation that has five times as many values on each side.
    """
    for model in table.chain_with(output):
        values = np.sort(table.values(model, output, LEADING)[0])
        below = np.arange(1, len(values) + 1)
        above = len(values) - np.searchsorted(values, values + 0.75 * values.std(), side="right")
        within = len(values) - below - above
        if np.any(np.minimum(below, above) >= 5 * np.maximum(within, 4)):
            return True
    return False


def missed_slivers(level: Level, gap: float, counts: np.ndarray) -> np.ndarray:
    """Return what to add to a level's variance for a sliver of inputs that no run has met.

    Two models put a jump in slightly different places, and disagree between those. The sliver's
    width goes with their usual difference.
    """
    if np.count_nonzero(level.residual) == 1 or np.isinf(level.deviation):
        return 0 * counts
    return np.minimum(gap / counts, constants.SLIVER * level.deviation) ** 2
