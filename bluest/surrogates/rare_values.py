"""Rare values of discrete inputs, at which a fit rests on few runs or on none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..laws.factors import Factors

MOST_VALUES = 12  # of an input; one with more is taken for a quantity that varies by degrees
RAREST = 1e-3  # chance of a value that counts among those
ENOUGH_RUNS = 16  # at a value, for the errors at the other runs to hold there too
UNSEEN_EFFECT = 10  # in deviations: how far the output may differ at a value that no run has met


class RareValue(NamedTuple):
    """A value of a discrete input that few runs have met. The model may do anything there."""

    input: int  # its place among the names
    coordinate: int
    ends: tuple[float, float]  # of the uniform numbers that give it
    runs: int = 0

    def at(self, points: np.ndarray) -> np.ndarray:
        """Tell which points of the unit cube have this value."""
        levels = points[:, self.coordinate]
        return (self.ends[0] <= levels) & (levels <= self.ends[1])

    def unseen_effect(self) -> float:
        """Return the mean square, in variances of the output, of what the runs may have missed.

        Each run halves the chance that an effect on half of the value's inputs goes unseen.
        """
        return UNSEEN_EFFECT**2 * min(0.5 ** (self.runs - 3), 1)


def rare_values(factors: Factors, points: np.ndarray) -> Iterator[RareValue]:
    """Yield the rare values that few of the finest model's runs, at these `points`, have met.

    A value is rare if it has under half the chance that it would have if all were equally likely.
    """
    for factor in factors.factors:
        steps = np.diff(factor.variables, axis=0).any(axis=1)
        bounds = np.concatenate([[0], np.flatnonzero(steps) + 1, [len(factors.nodes)]])
        starts, ends = factors.nodes[bounds[:-1]], factors.nodes[bounds[1:] - 1]
        chances = ends - starts
        values = np.sum(chances >= RAREST)
        if chances.sum() < 0.5 or not 0 < values <= MOST_VALUES:
            continue
        for k in np.flatnonzero((chances > 0) & (chances < 0.5 / values)):
            value = RareValue(factor.input, factor.coordinate, (starts[k], ends[k]))
            if (runs := int(value.at(points).sum())) < ENOUGH_RUNS:
                yield value._replace(runs=runs)
