"""Values of a discrete input that few runs have met.

A model may do anything at such a value, so the runs at the other values say nothing about it. We
probe it, and until it has enough runs the error allows for an effect that they have all missed.
"""

from collections.abc import Iterator
from itertools import compress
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
    inputs: tuple[str, ...] = ()
    # Whether a copula mixes its input with others, so that no surrogate knows where it begins.
    hidden: tuple[bool, ...] = ()

    def runs(self, samples: int, probes: list[int]) -> np.ndarray:
        """Count the runs at each value, among so many samples and these later probes."""
        beyond = self.chances * max(samples - LEADING, 0)
        return self.meets[:, :samples].sum(axis=1) + self.meets[:, probes].sum(axis=1) + beyond

    def hidden_step(self, outputs: np.ndarray) -> np.ndarray:
        """Return, by entry, how far the runs at any hidden value lie from the others on average.

        `outputs` is leading samples × entries, and is NaN where there is no run.
        """
        ran = np.isfinite(outputs[:, 0])
        steps = [
            abs(outputs[meets & ran].mean(axis=0) - outputs[~meets & ran].mean(axis=0))
            for meets in compress(self.meets, self.hidden)
            if 0 < np.sum(meets & ran) < ran.sum()
        ]
        return np.max([np.zeros(outputs.shape[1]), *steps], axis=0)

    def doubts(self, runs: np.ndarray) -> np.ndarray:
        """Return what each value adds to the standard error, in units of its effect.

        Each run halves the chance that an effect on half of the value's inputs goes unseen.
        """
        return self.chances * 0.5**runs


def discrete_values(cube: Cube, points: np.ndarray) -> DiscreteValues:
    """Find the inputs with few values, from the leading samples' `points` of the unit cube."""
    if isinstance(cube.factors, str):
        return DiscreteValues()
    levels = ndtr(np.linspace(-7, 7, LEADING))
    drawn, owners = entries_of(cube.transform(points))
    ranges = diagonal(cube.transform, cube.dimension, levels)
    apart = {entry for each in cube.factors.factors if each.alone for entry in each.entries}
    rows = [
        (chance, meets, owners[entry], entry not in apart)
        for entry in range(len(owners))
        for chance, meets in _values_of(drawn[:, entry], ranges[:, entry], weights_of(levels))
    ]
    if not rows:
        return DiscreteValues()
    chances, meets, inputs, hidden = zip(*rows)
    return DiscreteValues(np.array(chances), np.array(meets), inputs, hidden)


def _values_of(
    drawn: np.ndarray, whole_range: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each value's chance and samples, unless this input has too many values or only one."""
    values, counts = np.unique(drawn, return_counts=True)
    common = values[counts >= constants.PROBE_SHARE * LEADING]
    others = ~np.isin(drawn, common)
    if len(common) > MOST_VALUES or others.mean() > 0.5 or not np.ptp(whole_range):
        return
    for value in common:
        yield np.mean(drawn == value), drawn == value
    if others.any():  # they count as one value, and so do those that no leading sample has
        yield others.mean(), others
    is_discrete = len(values) <= 2 * MOST_VALUES  # and not continuous beside an atom
    if is_discrete and (undrawn := weights @ ~np.isin(whole_range, values)):
        yield min(undrawn, 1 / LEADING), np.zeros(LEADING, bool)


def value_probes(
    values: DiscreteValues, ran: np.ndarray, coordinates: np.ndarray, least: int, enough: float
) -> Iterator[int]:
    """Yield samples until each value has `least` runs and a doubt that is small `enough`.

    `ran` tells which leading samples the finest model has, and `coordinates` has their points.
    """
    ran = ran.copy()
    while True:
        runs = values.meets[:, ran].sum(axis=1)
        doubts = values.doubts(runs)
        wanted = (doubts > enough) | (runs < least)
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
