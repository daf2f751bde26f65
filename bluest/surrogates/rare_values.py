"""Rare values of discrete inputs, at which a fit rests on few runs or on none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..inputs.factors import Factors

MOST_VALUES = 12  # of an input; one with more is taken for a quantity that varies by degrees
RAREST = 1 / 1024  # chance of a value that counts among those
ENOUGH_RUNS = 16  # at a value, for the errors at the other runs to hold there too
UNSEEN_EFFECT = 10  # in deviations: how far the output may differ at a value that no run has met


class RareValue(NamedTuple):
    """A value of a discrete input that few runs have met. The model may do anything there."""

    input: int  # its place among the names
    ends: tuple[float, float]  # the chance of a lower value, and of this one or a lower one
    loadings: np.ndarray  # which give the input's level from a point, as in `Declaration`
    nodes: np.ndarray
    there: np.ndarray  # whether the input has this value at each node
    runs: int = 0

    def at(self, points: np.ndarray) -> np.ndarray:
        """Tell which points of the unit cube have this value."""
        used = np.flatnonzero(self.loadings)
        levels = ndtr(ndtri(points[:, used]) @ self.loadings[used])
        return np.interp(levels, self.nodes, self.there) > 0.5

    def unseen_effect(self) -> float:
        """Return the mean square, in variances of the output, of what the runs may have missed.

        Each run halves the chance that an effect on half of the value's inputs goes unseen.
        """
        return UNSEEN_EFFECT**2 * min(0.5 ** (self.runs - 3), 1)


def discrete_entries(factors: Factors) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each entry that mostly takes one of a few values, with those and their chances."""
    widths = np.diff(factors.nodes)
    for entry, column in enumerate(factors.table.T):
        flat = np.diff(column) == 0
        values, places = np.unique(column[1:][flat], return_inverse=True)
        chances = np.bincount(places, widths[flat])
        common = chances[chances >= RAREST]
        if common.sum() >= 0.5 and len(common) <= MOST_VALUES and not flat.all():
            yield entry, values, chances


def rare_values(factors: Factors, points: np.ndarray) -> Iterator[RareValue]:
    """Yield the rare values that few of the finest model's runs, at these `points`, have met.

    A value is rare if it has under half the chance that it would have if all were equally likely.
    """
    for entry, values, chances in discrete_entries(factors):
        loadings = factors.declared.loadings[entry]
        column = factors.table[:, entry]
        through = np.cumsum(chances)
        for k in np.flatnonzero(chances < 0.5 / np.sum(chances >= RAREST)):
            ends = (through[k] - chances[k], through[k])
            there = column == values[k]
            value = RareValue(factors.inputs[entry], ends, loadings, factors.nodes, there)
            if (runs := int(value.at(points).sum())) < ENOUGH_RUNS:
                yield value._replace(runs=runs)
