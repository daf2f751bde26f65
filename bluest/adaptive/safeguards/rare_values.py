"""Values of a discrete input that few runs have met.

A model may do anything at such a value, so the runs at the other values say nothing about it. We
probe it, and until it has enough runs the error allows for an effect that they have all missed.
"""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...inputs.factors import entries_of
from ...inputs.inputs import Cube
from ...runs.blocks import LEADING
from ...surrogates.rare_values import RAREST, discrete_entries


class DiscreteValues(NamedTuple):
    """Each row is one value of one discrete input."""

    chances: np.ndarray = np.zeros(0)
    meets: np.ndarray = np.zeros((0, LEADING), bool)  # whether each leading sample has the value
    inputs: tuple[str, ...] = ()
    # Whether a copula mixes its input with others, so that no surrogate knows where it begins.
    hidden: tuple[bool, ...] = ()

    def runs(self, ran: np.ndarray, samples: int) -> np.ndarray:
        """Count the runs at each value, among the leading samples that `ran` and any later ones.

        The later ones are those beyond the leading, of so many `samples` in all.
        """
        return self.meets[:, ran].sum(axis=1) + self.chances * max(samples - LEADING, 0)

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
    factors = cube.factors
    if factors is None:
        return DiscreteValues()
    apart = {entry for each in factors.factors if each.alone for entry in each.entries}
    drawn = entries_of(cube.transform(points))[0]
    rows = [
        (chance, meets, factors.declared.owners[entry], entry not in apart)
        for entry, values, chances in discrete_entries(factors)
        for chance, meets in _grouped(drawn[:, entry], values, chances)
    ]
    if not rows:
        return DiscreteValues()
    shares, meetings, inputs, hidden = zip(*rows)
    return DiscreteValues(np.array(shares), np.array(meetings), inputs, hidden)


def _grouped(
    drawn: np.ndarray, values: np.ndarray, chances: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the chance and the samples of each value that is not among the rarest.

    The other values that were drawn count as one, and so do those that no leading sample has.
    """
    common = (chances >= RAREST) & np.isin(values, drawn)
    for value, chance in zip(values[common], chances[common]):
        yield chance, drawn == value
    others = ~np.isin(drawn, values[common])
    if others.any():
        yield others.mean(), others
    if undrawn := chances[~np.isin(values, drawn)].sum():
        yield undrawn, np.zeros(LEADING, bool)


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
        scores = _evenness(coordinates[:, candidates], coordinates[:, meets & ran])
        sample = candidates[scores.argmax()]
        ran[sample] = True
        yield int(sample)


def _evenness(candidates: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Score how far each candidate would lower the energy distance of `taken` from even points."""
    apart = abs(candidates[:, :, None] - taken[:, None]).sum(axis=(0, 2))
    return apart - (taken.shape[1] + 1) * ((candidates - 0.5) ** 2).sum(axis=0)
