"""A quantile inverts the distribution function, and its interval inverts that function's interval.

This is Woodruff's method (1952). It needs no density, so it holds at atoms and at gaps.
"""

import bisect
from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from ...quantities import Quantile
from ..constants import HALVINGS, TAIL_RUNS
from ..table import Table
from .answer import Answer
from .bands import band
from .probabilities import Indicators


def quantile(table: Table, asked: Quantile, of_mean: Answer) -> Answer:
    """Estimate a quantile of a number or of a field."""
    if asked.output in table.fields:
        return band(table, asked, of_mean)
    indicators = Indicators(table, asked.output)
    spread = of_mean.spread
    finest = np.sort(indicators.finest)
    value = float(np.quantile(finest, asked.level, method="inverted_cdf"))
    for _ in range(2):  # the second time, the weights are fitted at the estimate itself
        below = indicators.probability(value, np.less_equal)
        function = _distribution_function(indicators, below, value)
        value = _inverse(function, asked.level, finest)

    reach = float(stdtrit(max(below.freedom, 60), 0.975))
    low = asked.level - reach * below.stderr
    high = asked.level + reach * below.stderr
    distance = max(abs(_inverse(function, end, finest) - value) for end in (low, high))
    # Equal values at an end show a cap there. Otherwise no run bounds the quantile on that side.
    if (low <= 0 and finest[0] < finest[1]) or (high >= 1 and finest[-2] < finest[-1]):
        distance += reach * spread
    stderr = distance / reach
    plain = below.plain * stderr / below.stderr
    unbounded = asked._beyond * table.totals[0] < TAIL_RUNS
    found = below.with_error(stderr)
    return found._replace(value=value, spread=spread, plain=plain, unseen=0.0, unbounded=unbounded)


def value_at_risk(table: Table, asked: Quantile, of_mean: Answer) -> Answer:
    """Add to the quantile the mean excess over it, divided by its chance (Rockafellar and Uryasev).

    The quantile's error has no effect to first order, but counts while few runs lie beyond it.
    """
    threshold = quantile(table, asked, of_mean)
    chance = 1 - asked.level
    indicators = Indicators(table, asked.output)
    excess = indicators.excess(threshold.value)
    if not excess.stderr:  # nothing lies above it, as at a cap
        return threshold
    beyond = chance * len(indicators.finest)
    of_threshold = threshold.stderr / np.sqrt(max(beyond / TAIL_RUNS, 1))
    return excess.with_error(np.hypot(excess.stderr / chance, of_threshold))._replace(
        value=threshold.value + max(excess.value, 0) / chance,
        spread=of_mean.spread,
        plain=excess.plain / chance,
        unseen=0.0,
        unbounded=threshold.unbounded,
    )


def _distribution_function(
    indicators: Indicators, below: Answer, threshold: float
) -> Callable[[float], float]:
    """Return the estimate at any threshold, by the lines and weights fitted at this one."""
    table = below.estimator.table
    terms = []
    for model, of_blocks in below.estimator.weights(table.chain).items():
        values, blocks = indicators.values[model]
        sizes = table.sizes_of(model)
        weights = (of_blocks / sizes)[blocks] * sizes[: blocks[-1] + 1].sum() / len(values)
        # Despite any failures, they must sum to 1 on the finest model and to 0 on the others.
        total = 1 if model == 0 else 0
        weights += (total - weights.sum()) / len(values)
        terms.append((weights, indicators.line(model, threshold), values))
    return lambda t: sum(w @ line.chance(values, t, np.less_equal) for w, line, values in terms)


def _inverse(function: Callable[[float], float], level: float, finest: np.ndarray) -> float:
    """Return where the function reaches the level, within the finest model's values."""
    level -= 1e-12
    place = bisect.bisect_left(finest, level, hi=len(finest) - 1, key=function)
    low = finest[max(place - 1, 0)]
    high = finest[place]
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if function(middle) >= level:
            high = middle
        else:
            low = middle
    return float(high)
