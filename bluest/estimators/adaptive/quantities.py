"""Each quantity as the mean of some function of the outputs, so that the chains can estimate it.

A variance is the mean of a squared deviation and a probability that of an indicator. A standard
deviation and a quantile follow from those, and to first order they are means as well.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...support import checks
from ...support.errors import InputError
from ...values.problem import Problem
from ...values.quantities import Probability, Quantile, Quantity, Std, Variance
from .chains import Chain, Chains
from .columns import column, scaled, variance
from .fields import norm
from .indicators import Indicators
from .reading import Reading, Target, total_of
from .table import Table

Estimator = Callable[[Sequence[Target]], Reading]
REFINEMENTS = 3  # of a quantile


def checked(quantities: Any, problem: Problem) -> dict[str, Quantity]:
    if quantities is None:
        return {}
    if not isinstance(quantities, Mapping):
        raise InputError("quantities must map names to quantities, as {'spread': Std('drag')}.")
    for name in checks.names(quantities, "quantities"):
        if not isinstance(quantity := quantities[name], Quantity):
            raise InputError(f"The quantity {name!r} must be such as bluest.Std, not {quantity!r}.")
        checks.position(quantity.output, problem.outputs, f"output of the quantity {name!r}:")
        if quantity.output in problem.fields and needs_values(quantity):
            raise InputError(
                f"The quantity {name!r} needs a number; {quantity.output!r} is a field."
            )
        if name in problem.outputs and (needs_more(quantity) or quantity.output != name):
            raise InputError(f"The quantity {name!r} has the name of an output. Choose another.")
    return dict(quantities)


def needs_values(quantity: Quantity) -> bool:
    """Whether it needs the samples themselves, and not just their sums."""
    return isinstance(quantity, Probability | Quantile)


def needs_more(quantity: Quantity) -> bool:
    return isinstance(quantity, Probability | Quantile | Variance)


class Targets:
    """Makes one round's targets. `means` are those of the outputs, to which `fit` was made."""

    def __init__(
        self, table: Table, means: Sequence[Target], fit: Chains, chain: Chain, estimate: Estimator
    ) -> None:
        self._table, self._means, self._fit, self._chain = table, means, fit, chain
        self._estimate = estimate

    def of(self, quantity: Quantity, place: int) -> Target:
        """`place` is that of the quantity's output."""
        if isinstance(quantity, Variance):
            return self._spread(place, root=isinstance(quantity, Std))
        if isinstance(quantity, Probability):
            indicators = Indicators(self._table, quantity.output, self._means[place].columns)
            if quantity.above is None:
                return indicators.target(quantity.below, np.less)
            return indicators.target(quantity.above, np.greater)
        if isinstance(quantity, Quantile):
            return self._quantile(quantity, self._means[place])
        return self._means[place]

    def _spread(self, place: int, *, root: bool) -> Target:
        table, mean, columns = self._table, self._means[place], {}
        totals = table.counts.sum(axis=1)
        for model, held in mean.columns.items():
            # A model's own sample mean is too rough a centre: it would blur the correlation.
            helpers = tuple(m for m in self._chain[1:] if totals[m] > totals[model])
            chain = self._chain if model == 0 else (model, *helpers)
            shift = total_of(self._fit, place, chain, mean) if model in self._fit.tried else 0
            counts = table.successes(model)
            means = [
                squares / np.maximum(count, 1)[:, None] + (centred - shift) ** 2
                for count, squares, centred in zip(counts, held.squares, held.means)
            ]
            columns[model] = column(table.grain, counts, means)
        target = Target(columns, mean.spread**2, mean.jump**2, mean.field)
        found = np.ravel(self._estimate([target]).values[0])
        # Centring on an estimate takes that estimate's variance out of the sum.
        own = self._fit.fit(self._chain).now[:, place].sum() / (mean.spread**2 or 1)
        best = np.where(
            found > 0, found * (1 + min(own, 1)), variance(table, mean.columns, self._chain)
        )
        value = np.sqrt(best) if root else best
        slope = np.divide(0.5, value, where=value > 0, out=0 * value) if root else 1 + 0 * value
        size = norm(value, mean.field) or (mean.spread if root else mean.spread**2)
        return Target(
            scaled(columns, slope, found, value),
            size,
            target.jump * slope.max() or mean.jump,
            mean.field,
            lowest=0,
            rough=mean.rough,
        )

    def _quantile(self, quantity: Quantile, mean: Target) -> Target:
        """Newton's method on the distribution function, from the best single model's quantile."""
        level, indicators = quantity.level, Indicators(self._table, quantity.output, mean.columns)
        near = min(0.4 * min(level, 1 - level), 0.15)
        if indicators.has_atoms:  # there is no density, so the ranks of the finest samples decide
            near = 2 * np.sqrt(level * (1 - level) / len(indicators.finest))
            ranks = np.clip([level - near, level, level + near], 0, 1)
            low, value, high = np.quantile(indicators.finest, ranks, method="inverted_cdf")
            target = indicators.target(value, np.less_equal, alone=True)
            slope, found = max(high - value, value - low) / near, target.columns[0].centre
        else:
            low, value, high = np.quantile(indicators.best_guess(), level + near * np.arange(-1, 2))
            step = (high - low) / 2
            for _ in range(REFINEMENTS):
                targets = [indicators.target(value + k * step, np.less_equal) for k in (-1, 0, 1)]
                reading, target = self._estimate(targets), targets[1]
                below, found, above = reading.values
                slope = 2 * step / np.clip(above - below, near, 4 * near)
                value += np.clip(slope * (level - found), -3 * step, 3 * step)
                if abs(level - found) < max(reading.errors[1], near / 20):
                    break
        columns = scaled(target.columns, -slope, found, value)
        # Samples lie on both sides of a quantile, so less can have been missed than of an event.
        # But one model alone knows it no better than to the spacing of its samples.
        jump = slope / 2 if len(self._chain) > 1 else slope
        return target._replace(
            columns=columns, spread=mean.spread, jump=jump, lowest=-np.inf, highest=np.inf
        )


def in_order(values: dict[str, Any], quantities: Mapping[str, Quantity]) -> dict[str, Any]:
    """Estimates of close quantiles may cross; sorting them can only bring them nearer the truth."""
    levels: dict[str, list[tuple[float, str]]] = {}
    for name, quantity in quantities.items():
        if isinstance(quantity, Quantile):
            levels.setdefault(quantity.output, []).append((quantity.level, name))
    for each in levels.values():
        names = [name for _, name in sorted(each)]
        values = {**values, **dict(zip(names, sorted(values[name] for name in names)))}
    return values
