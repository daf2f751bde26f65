"""Values of a discrete input that few runs have met.

A model may do anything at such a value, so the runs at the other values say nothing about it. We
probe it, and until it has enough runs the error allows for an effect that they have all missed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ....laws.factors import diagonal, entries_of, weights_of
from ....laws.inputs import Cube
from ....runs.blocks import LEADING
from ....surrogates.rare_values import MOST_VALUES
from .. import constants


class DiscreteValues(NamedTuple):
    """Each row is one value of one discrete input."""

    chances: np.ndarray = np.zeros(0)
    meets: np.ndarray = np.zeros((0, LEADING), bool)  # whether each leading sample has the value

    def runs(self, samples: int, probes: list[int]) -> np.ndarray:
        """Count the runs at each value, among so many samples and these later probes."""
        beyond = self.chances * max(samples - LEADING, 0)
        return self.meets[:, :samples].sum(axis=1) + self.meets[:, probes].sum(axis=1) + beyond

    def doubts(self, runs: np.ndarray) -> np.ndarray:
        """Return what each value adds to the standard error, in deviations of the output.

        Each run halves the chance that an effect on half of the value's inputs goes unseen.
        """
        return constants.VALUE_EFFECT * self.chances * 0.5**runs


def discrete_values(cube: Cube, points: np.ndarray) -> DiscreteValues:
    """Find the inputs with few values, from the leading samples' `points` of the unit cube."""
    if isinstance(cube.factors, str):
        return DiscreteValues()
    levels = ndtr(np.linspace(-7, 7, LEADING))
    drawn, _ = entries_of(cube.transform(points))
    ranges = diagonal(cube.transform, cube.dimension, levels)
    chances, meets = [], []
    for column, whole_range in zip(drawn.T, ranges.T):
        values, counts = np.unique(column, return_counts=True)
        common = values[counts >= constants.PROBE_SHARE * LEADING]
        others = ~np.isin(column, common)
        if len(common) > MOST_VALUES or others.mean() > 0.5:
            continue
        meets += [column == value for value in common]
        chances += [np.mean(column == value) for value in common]
        # The others count as one value, unless they are only the far tail of a count.
        few = len(np.unique(whole_range)) <= MOST_VALUES / 2
        if few or others.mean() >= constants.PROBE_SHARE:
            undrawn = weights_of(levels) @ ~np.isin(whole_range, values)
            meets.append(others)
            chances.append(others.mean() + min(undrawn, 1 / LEADING))
    return DiscreteValues(np.array(chances), np.reshape(meets, (-1, LEADING)).astype(bool))


def value_probes(
    values: DiscreteValues, ran: np.ndarray, coordinates: np.ndarray, enough: float
) -> Iterator[int]:
    """Yield samples at the most doubtful values, until each doubt is small `enough`.

    `ran` tells which leading samples the finest model has, and `coordinates` has their points.
    """
    ran = ran.copy()
    while True:
        runs = values.meets[:, ran].sum(axis=1)
        doubts = values.doubts(runs)
        wanted = (doubts > enough) | (runs < constants.RUNS_AT_A_VALUE)
        wanted &= values.meets[:, ~ran].any(axis=1)
        if not wanted.any():
            return
        meets = values.meets[np.where(wanted, doubts, -1).argmax()]
        candidates = np.flatnonzero(meets & ~ran)
        sample = candidates[
            _evenness(coordinates[:, candidates], coordinates[:, meets & ran]).argmax()
        ]
        ran[sample] = True
        yield int(sample)


def _evenness(candidates: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Score how far each candidate would lower the energy distance of `taken` from even points."""
    apart = abs(candidates[:, :, None] - taken[:, None]).sum(axis=(0, 2))
    return apart - (taken.shape[1] + 1) * ((candidates - 0.5) ** 2).sum(axis=0)
