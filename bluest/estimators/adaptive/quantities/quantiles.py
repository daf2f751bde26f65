"""A quantile inverts the distribution function, and its interval inverts that function's interval.

This is Woodruff's method (1952). It needs no density, so it holds at atoms and at gaps.
"""

import bisect
from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from ....values.quantities import Quantile
from ..constants import HALVINGS, TAIL_RUNS
from .answer import Answer
from .probabilities import Indicators


def quantile(indicators: Indicators, asked: Quantile, spread: float) -> Answer:
    finest = np.sort(indicators.values[0][0])
    value = float(np.quantile(finest, asked.level, method="inverted_cdf"))
    for _ in range(2):  # the second time, the weights are fitted at the estimate itself
        below = indicators.probability(value, np.less_equal)
        function = _distribution_function(indicators, below, value)
        value = _inverse(function, asked.level, finest)

    reach = float(stdtrit(max(below.freedom, 60), 0.975))
    ends = asked.level + reach * below.stderr * np.array([-1, 1])
    distance = max(abs(_inverse(function, end, finest) - value) for end in ends)
    capped = finest[0] == finest[1], finest[-2] == finest[-1]
    if (ends[0] <= 0 and not capped[0]) or (ends[1] >= 1 and not capped[1]):
        distance += reach * spread  # no run bounds it on that side
    return below.rescaled(distance / reach / below.stderr, value, spread)._replace(unseen=0.0)


def value_at_risk(indicators: Indicators, asked: Quantile, spread: float) -> Answer:
    """The quantile, plus the mean excess over it divided by its chance (Rockafellar and Uryasev).

    The quantile's error has no effect to first order, but counts while few runs lie beyond it.
    """
    threshold, chance = quantile(indicators, asked, spread), 1 - asked.level
    excess, beyond = indicators.excess(threshold.value), chance * len(indicators.values[0][0])
    found = excess.rescaled(1 / chance, threshold.value + max(excess.value, 0) / chance, spread)
    stderr = float(np.hypot(found.stderr, threshold.stderr / np.sqrt(max(beyond / TAIL_RUNS, 1))))
    if not found.stderr:  # nothing lies above it, as at a cap
        return threshold
    return found._replace(
        stderr=stderr, factor=found.factor * (stderr / found.stderr) ** 2, unseen=0.0
    )


def _distribution_function(
    indicators: Indicators, below: Answer, threshold: float
) -> Callable[[float], float]:
    """The estimate at any threshold, with the lines and weights that were fitted at this one."""
    table, terms = below.estimator.table, []
    for model, of_blocks in below.estimator.weights(table.step.chain).items():
        values, blocks = indicators.values[model]
        sizes = table.sizes(table.step.counts[model])
        weights = (of_blocks / sizes)[blocks] * sizes[: blocks[-1] + 1].sum() / len(values)
        # Despite any failures, they must sum to 1 on the finest model and to 0 on the others.
        weights += ((model == 0) - weights.sum()) / len(values)
        terms.append((weights, indicators.line(model, threshold), values))
    return lambda t: sum(w @ line.chance(values, t, np.less_equal) for w, line, values in terms)


def _inverse(function: Callable[[float], float], level: float, finest: np.ndarray) -> float:
    """Where the function reaches the level, within the range of the finest model's values."""
    place = bisect.bisect_left(finest, level - 1e-12, hi=len(finest) - 1, key=function)
    low, high = finest[max(place - 1, 0)], finest[place]
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if function(middle) >= level - 1e-12 else (middle, high)
    return float(high)
