"""Answers every question that was asked of a table of runs."""

from collections.abc import Mapping

import numpy as np

from ....values.quantities import CVaR, Probability, Quantile, Quantity, Ratio, Std, Variance
from ..table import Table
from . import moments
from .answer import Answer
from .bands import band
from .pairs import reduced, with_few_carriers
from .probabilities import Indicators
from .quantiles import quantile, value_at_risk


def answers_to(quantities: Mapping[str, Quantity], table: Table) -> dict[str, Answer]:
    """By name: the mean of every output, and each of the quantities."""
    answers = {output: moments.mean(table, output) for output in table.problem.outputs}
    for name, quantity in quantities.items():
        own, simple = reduced(table, quantity)
        mean = answers[simple.output] if own is table else moments.mean(own, simple.output)
        answers[name] = _answer(simple, own, mean)
        if isinstance(quantity, Ratio):
            answers[name] = with_few_carriers(answers[name], table, quantity)
    for output in {quantity.output for quantity in quantities.values()}:
        _sort_quantiles(answers, quantities, output)
    return answers


def _answer(quantity: Quantity, table: Table, mean: Answer) -> Answer:
    if isinstance(quantity, Variance):
        return moments.variance(table, quantity.output, mean, root=isinstance(quantity, Std))
    if isinstance(quantity, Quantile) and quantity.output in table.problem.fields:
        return band(table, quantity, mean)
    if isinstance(quantity, CVaR):
        return value_at_risk(Indicators(table, quantity.output), quantity, mean.spread)
    if isinstance(quantity, Quantile):
        return quantile(Indicators(table, quantity.output), quantity, mean.spread)
    if isinstance(quantity, Probability) and quantity.above is not None:
        return Indicators(table, quantity.output).probability(
            quantity.above, np.greater, beyond=True
        )
    if isinstance(quantity, Probability) and quantity.below is not None:
        return Indicators(table, quantity.output).probability(quantity.below, np.less, beyond=True)
    return mean


def _sort_quantiles(
    answers: dict[str, Answer], quantities: Mapping[str, Quantity], output: str
) -> None:
    """Estimates of close quantiles may cross; sorting them can only bring them nearer the truth."""
    asked = {name: each for name, each in quantities.items() if each.output == output}
    levels = sorted((q.level, name) for name, q in asked.items() if type(q) is Quantile)
    values = np.sort([answers[name].value for _, name in levels], axis=0)
    for (_, name), value in zip(levels, values):
        answers[name] = answers[name]._replace(value=value if np.ndim(value) else float(value))
