"""An event of the high-fidelity model, and what each cheaper model says of its chance.

A biased model crosses a threshold elsewhere. So it first predicts the high-fidelity value, by a
line that is fitted near the threshold, and the scatter about that line softens its indicator.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import expit

from ...values.blocks import block_of, edges
from ...values.estimate import Distribution
from .columns import column
from .reading import Reading, Target
from .table import Table

MOST_PAIRS = 4096  # that a line is fitted to
NEAREST = 32  # pairs, at least, in a fit near the threshold
LOGISTIC = 1.7  # makes the logistic function about the normal one
SOFT = 0.3  # a softened indicator's events, beside the high-fidelity model's
DRAWN, DRAWN_FROM = 25, 1 << 14  # thresholds of a distribution function, and samples at most


class Indicators:
    def __init__(self, table: Table, output: str, models: Iterable[int], most: int = 0) -> None:
        self._table, self._most = table, min(most or table.kept, table.kept)
        self._values = {model: table.values(model, output, self._most) for model in models}
        self.finest = self._values[0][0][np.isfinite(self._values[0][0])]
        self.has_atoms = len(np.unique(self.finest[:MOST_PAIRS])) < 0.6 * len(
            self.finest[:MOST_PAIRS]
        )

    def _pairs(self, model: int) -> tuple[np.ndarray, np.ndarray]:
        x, y = self._values[model][0], self._values[0][0]
        x, y = (values[: min(len(x), len(y), MOST_PAIRS)] for values in (x, y))
        return x[both := np.isfinite(x + y)], y[both]

    def target(self, threshold: float | None, side: np.ufunc, *, alone: bool = False) -> Target:
        """The probability of `side(output, threshold)`; `alone` leaves out the cheaper models."""
        columns, sign = {}, 1 if side is np.greater else -1
        for model in [0] if alone else self._values:
            streams = self._values[model]
            if model == 0:
                chances = [1.0 * side(values, threshold) for values in streams]
            else:
                x, y = self._pairs(model)
                predict, _ = _line(x, y - threshold)
                nearest = np.argsort(abs(predict(x)), kind="stable")[: max(NEAREST, len(x) // 4)]
                predict, scatter = _line(x[nearest], y[nearest] - threshold)
                chances = [expit(sign * LOGISTIC / scatter * predict(values)) for values in streams]
            counts, means = zip(*map(self._by_block, streams, chances))
            columns[model] = column(self._table.grain, counts, means)
        chance = np.clip(columns[0].centre[0], 1 / len(self.finest), 1 - 1 / len(self.finest))
        spread = float(np.sqrt(chance * (1 - chance))) or 0.5
        return Target(columns, spread, 1.0, None, self._most, lowest=0, highest=1, softening=SOFT)

    def _by_block(self, values: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = edges(self._table.grain)[: int(block_of(len(values), self._table.grain))]
        counts = np.add.reduceat(1.0 * (good := np.isfinite(values)), starts)
        sums = np.add.reduceat(np.where(good, chances, 0), starts)
        return counts, (sums / np.maximum(counts, 1))[:, None]

    def best_guess(self) -> np.ndarray:
        """The values, from one model, whose quantiles are likely to be the nearest to the truth."""
        best, least = self.finest, 1 / len(self.finest)
        for model, streams in list(self._values.items())[1:]:
            predict, scatter = _line(*self._pairs(model))
            values = np.concatenate(streams)[: 1 << 16]
            if (doubt := (scatter / self.finest.std()) ** 4 + 1 / len(values)) < least:
                best, least = predict(values[np.isfinite(values)]), doubt
        return (
            best
            if len(np.unique(best[:MOST_PAIRS])) > 0.6 * len(best[:MOST_PAIRS])
            else self.finest
        )

    def distribution(self, estimate: Callable[[list[Target]], Reading]) -> Distribution:
        places = np.unique(np.quantile(self.finest, (1 - np.cos(np.linspace(0, np.pi, DRAWN))) / 2))
        found = estimate([self.target(place, np.less_equal) for place in places])
        chances = np.sort(found.values)
        return Distribution(*(tuple(each.tolist()) for each in (places, chances, found.errors)))


def _line(x: np.ndarray, y: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """The least-squares line, and the scatter about it."""
    if len(x) < 3:
        return np.zeros_like, 1.0
    dx, dy = x - (centre := x.mean()), y - (height := y.mean())
    slope = dx @ dy / (dx @ dx or 1)
    scatter = np.sqrt(((dy - slope * dx) ** 2).sum() / (len(x) - 2))
    return lambda values: height + slope * (values - centre), max(scatter, 1e-9 * dy.std(), 1e-150)
