"""The quantile function of a discrete law, as a table."""

import functools
from typing import Any

import numpy as np

from .densities import LOST, NEGLIGIBLE, DensityTable, locate
from .maps import Function

FARTHEST = 1 << 16  # from the typical values, that each whole number is listed
WIDEST = 1 << 21  # a support that is listed in full, if need be
LARGEST = 2.0**63 - 2048  # that fits NumPy's integers


def listed_quantile(values: np.ndarray, chances: np.ndarray) -> Function:
    values, chances = values[chances > 0], chances[chances > 0]
    return lambda points: values[locate(chances, points)[0]]


def count_table(
    family: Any,
    shapes: tuple[Any, ...],
    landmarks: np.ndarray,
    ends: tuple[float, float] = (-np.inf, np.inf),
) -> tuple[Function, float]:
    """The quantile function between the `ends`, and the probability that was found there.

    It is for a family of SciPy's on the whole numbers, with `landmarks` as typical values.
    """
    values, chances, upper = _body(family, shapes, landmarks)
    start, end = max(values[-1] + 1, ends[0]) - 0.5, min(min(upper, ends[1]) + 0.5, LARGEST)
    inside = (ends[0] <= values) & (values <= ends[1])
    body, listed = listed_quantile(values[inside], chances[inside]), chances[inside].sum()
    if start >= end:
        return body, listed
    # So far out, a heavy tail is smooth: its formula serves as a density, whose values we round.
    tail = DensityTable(lambda k: family._pmf(k, *shapes), (start, end), start * np.arange(1, 4))
    total = listed + tail.total
    share = tail.total / total if tail.total and np.isfinite(ends).any() else tail.total

    def quantile(points: np.ndarray) -> np.ndarray:
        far = 1 - points <= share
        found = np.empty(points.shape)
        if not far.all():
            found[~far] = body(np.minimum(points[~far] / (1 - share), 1 - 2.0**-53))
        if far.any():
            found[far] = np.rint(tail(1 - (1 - points[far]) / share))
        return found

    return quantile, total


def _body(
    family: Any, shapes: tuple[Any, ...], landmarks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The values that are listed, their chances, and the largest value that counts at all."""
    if type(family).__name__ == "poisson_binom_gen":  # its one parameter was taken apart
        chances = functools.reduce(np.convolve, [[1 - p, p] for p in shapes], np.ones(1))
        return np.arange(len(chances)), chances, len(shapes)
    lower, upper = family.support(*shapes)
    centre = np.floor(np.median(landmarks))
    reach = 64
    while True:
        values = np.arange(max(lower, centre - reach), min(upper, centre + reach) + 1)
        chances = family.pmf(values, *shapes)
        outermost = chances[[0, -1]][values[[0, -1]] != [lower, upper]]
        if chances.sum() >= 1 - LOST and np.all(outermost < NEGLIGIBLE):
            return values, chances, values[-1]
        if reach >= (WIDEST if upper - lower <= WIDEST else FARTHEST):
            return values, chances, upper
        reach *= 4
