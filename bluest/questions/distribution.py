"""An output's distribution function, for plots."""

import numpy as np

from ..estimators.adaptive.quantities.probabilities import Indicators
from ..estimators.adaptive.table import Table
from ..values.estimate import Distribution

DRAWN, DRAWN_FROM = 25, 1 << 14  # thresholds of a distribution function, and samples at most


def distribution(table: Table, output: str) -> Distribution:
    indicators = Indicators(table, output, DRAWN_FROM)
    levels = (1 - np.cos(np.linspace(0, np.pi, DRAWN))) / 2  # closer together in the tails
    thresholds = np.unique(np.quantile(indicators.values[0][0], levels)).tolist()
    answers = [indicators.probability(threshold, np.less_equal) for threshold in thresholds]
    chances = sorted(answer.value for answer in answers)
    return Distribution(tuple(thresholds), tuple(chances), tuple(a.stderr for a in answers))
