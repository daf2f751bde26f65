"""The quantile function of a discrete law, as a table."""

from typing import Any

import numpy as np

from .densities import LOST, NEGLIGIBLE, DensityTable, locate, require_whole
from .maps import Function

FARTHEST = 1 << 16  # from the typical values, that each whole number is listed
WIDEST = 1 << 21  # a support that is listed in full, if need be
LARGEST = 2.0**63 - 2048  # that fits NumPy's integers


def listed_quantile(values: np.ndarray, chances: np.ndarray) -> Function:
    values, chances = values[chances > 0], chances[chances > 0]
    return lambda points: values[locate(chances, points)[0]]


def count_quantile(family: Any, shapes: tuple[Any, ...], landmarks: np.ndarray) -> Function:
    """For a family of SciPy's on the whole numbers, with `landmarks` as typical values."""
    lower, upper = family.support(*shapes)
    centre = np.floor(np.median(landmarks))
    reach = 64
    while True:
        values = np.arange(max(lower, centre - reach), min(upper, centre + reach) + 1)
        chances = family.pmf(values, *shapes)
        outermost = chances[[0, -1]][values[[0, -1]] != [lower, upper]]
        if chances.sum() >= 1 - LOST and np.all(outermost < NEGLIGIBLE):
            require_whole(chances.sum())
            return listed_quantile(values, chances)
        if reach >= (WIDEST if upper - lower <= WIDEST else FARTHEST):
            break
        reach *= 4
    if values[-1] == upper:
        require_whole(chances.sum())
        return listed_quantile(values, chances)
    # So far out, a heavy tail is smooth: its formula serves as a density, whose values we round.
    start, end = values[-1] + 0.5, min(upper + 0.5, LARGEST)
    tail = DensityTable(lambda k: family._pmf(k, *shapes), (start, end), start * np.arange(1, 4))
    require_whole(chances.sum() + tail.total)
    body = listed_quantile(values, chances)

    def quantile(points: np.ndarray) -> np.ndarray:
        far = 1 - points < tail.total
        found = body(np.minimum(points / (1 - tail.total), 1 - 2.0**-53))
        if far.any():
            found[far] = np.rint(tail(1 - (1 - points[far]) / tail.total))
        return found

    return quantile
