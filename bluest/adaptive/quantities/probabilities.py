"""A probability is the mean of an indicator.

A biased model crosses a threshold elsewhere. So it first predicts the finest model's value, by a
line that is fitted near the threshold, and the scatter about that line softens its indicator.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...quantities import Probability
from ...runs.blocks import MOST_SAMPLES
from ..constants import LOGISTIC, NEAREST
from ..fitting.targets import Target, column
from ..table import Table
from .answer import Answer, mean_of


class Line(NamedTuple):
    """A cheaper model's prediction of the finest one, and the scatter about it."""

    centre: float
    height: float
    slope: float
    scatter: float

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.height + self.slope * (x - self.centre)

    def chance(self, x: np.ndarray, threshold: float, side: np.ufunc) -> np.ndarray:
        """Return the chance that the finest model is on this `side`, given this one's values."""
        if not self.scatter:
            return np.where(np.isnan(x), np.nan, side(self.at(x), threshold))
        sign = 1 if side is np.greater else -1
        return expit((self.at(x) - threshold) * (sign * LOGISTIC / self.scatter))


class Indicators:
    """One output's indicators. `values` has, by model, its single values and the block of each."""

    def __init__(self, table: Table, output: str, most: int = MOST_SAMPLES) -> None:
        self._table = table
        self._most = min(most, table.kept)
        self.values = {m: table.values(m, output, self._most) for m in table.models_with(output)}
        self.finest, _ = self.values[0]
        self._leading = partial(table.leading, output=output)

    def line(self, model: int, threshold: float) -> Line:
        """Fit the line that predicts the finest model from this one, near the threshold."""
        if model == 0:
            return Line(0, 0, 1, 0)
        x, y = (self._leading(m)[: self._table.step.finest_samples] for m in (model, 0))
        both = np.isfinite(x + y)
        x = x[both]
        y = y[both]
        distances = abs(_least_squares(x, y).at(x) - threshold)
        nearest = np.argsort(distances, kind="stable")[: max(NEAREST, len(x) // 4)]
        return _least_squares(x[nearest], y[nearest])

    def target(
        self, threshold: float, function: Callable[[Line, np.ndarray], np.ndarray]
    ) -> Target:
        """Return a function of each model's values, and of its line near the threshold."""
        table = self._table
        columns = {}
        for model, (values, blocks) in self.values.items():
            line = self.line(model, threshold)
            sizes = table.sizes_of(model)
            successes = np.bincount(blocks, minlength=len(sizes))
            sums = np.bincount(blocks, function(line, values), len(sizes))
            means = (sums / np.maximum(successes, 1))[:, None]
            columns[model] = column(sizes, successes, means, function(line, self._leading(model)))
        return Target(columns, most=self._most)

    def excess(self, threshold: float) -> Answer:
        """Return the mean of how far the output lies above the threshold, or else 0."""
        target = self.target(threshold, lambda line, x: np.maximum(line.at(x) - threshold, 0))
        spread = float(np.maximum(self.finest - threshold, 0).std())
        return mean_of(self._table, target._replace(calibrated=True), spread)

    def probability(self, threshold: float, side: np.ufunc, *, beyond: bool = False) -> Answer:
        """Estimate P(`side(output, threshold)`), which may lie `beyond` all the finest runs."""
        target = self.target(threshold, lambda line, x: line.chance(x, threshold, side))
        least = 1 / max(len(self.finest), 2)
        chance = np.clip(target.columns[0].centre[0], least, 1 - least)
        spread = float(np.sqrt(chance * (1 - chance)))
        found = mean_of(self._table, target._replace(jump=1.0, calibrated=beyond), spread)
        return found.with_value(np.clip(found.value, 0, 1))


def probability(table: Table, asked: Probability, _: Answer) -> Answer:
    """Estimate the probability of an event with one threshold."""
    sign, threshold = asked._edge
    side = np.greater if sign > 0 else np.less
    return Indicators(table, asked.output).probability(threshold, side, beyond=True)


def _least_squares(x: np.ndarray, y: np.ndarray) -> Line:
    """Fit a line, or return one that predicts nothing if there are too few pairs."""
    if len(x) < 3:
        return Line(0, 0, 0, 1)
    dx = x - x.mean()
    dy = y - y.mean()
    slope = dx @ dy / (dx @ dx or 1)
    scatter = np.sqrt(((dy - slope * dx) ** 2).sum() / (len(x) - 2))
    return Line(x.mean(), y.mean(), slope, max(scatter, 1e-9 * dy.std()))
