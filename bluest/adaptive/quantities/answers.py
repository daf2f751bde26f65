"""Answers every question that was asked of a table of runs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...quantities import (
    Covariance,
    CVaR,
    Mean,
    Probability,
    Quantile,
    Quantity,
    Ratio,
    Std,
    Variance,
)
from ..derived import about
from ..table import Table
from . import moments, pairs
from .answer import Answer
from .probabilities import probability
from .quantiles import quantile, value_at_risk


class Estimation(NamedTuple):
    """How one kind of quantity is estimated. By default it is its output's mean.

    Args:
        answer: Makes the answer of the output's table, the quantity and the output's mean.
        linearised: For a quantity of several outputs, makes a table with one output whose mean is
            the quantity, to first order.
        check: Raises an error if the last table leaves the quantity undefined.
    """

    answer: Callable[[Table, Any, Answer], Answer] | None = None
    linearised: Callable[[Table, Any], Table] | None = None
    check: Callable[[Table, Any], None] | None = None


ESTIMATIONS = {
    Mean: Estimation(),
    Variance: Estimation(moments.variance),
    Std: Estimation(moments.variance),
    Probability: Estimation(probability),
    Quantile: Estimation(quantile),
    CVaR: Estimation(value_at_risk),
    Ratio: Estimation(pairs.with_few_carriers, pairs.ratio, pairs.require_a_denominator),
    Covariance: Estimation(linearised=pairs.covariance),
}


def answers_to(quantities: Mapping[str, Quantity], table: Table) -> dict[str, Answer]:
    """Return by name the mean of every output, and each of the quantities."""
    outputs = table.problem.outputs
    answers = {output: moments.mean(table, output) for output in outputs}
    for name, quantity in quantities.items():
        own, output = reduced(table, quantity)
        answers[name] = answers[output] if own is table else moments.mean(own, output)
        if answer := ESTIMATIONS[type(quantity)].answer:
            answers[name] = answer(own, quantity._one_sided(outputs), answers[name])
    for output in {quantity.output for quantity in quantities.values()}:
        _sort_quantiles(answers, quantities, output)
    return answers


def reduced(table: Table, quantity: Quantity) -> tuple[Table, str]:
    """Return the one output that a quantity is estimated from, after the table that has it."""
    if linearised := ESTIMATIONS[type(quantity)].linearised:
        if quantity not in table.derived:
            table.derived[quantity] = linearised(table, quantity)
        return table.derived[quantity], str(quantity)
    output = quantity._one_sided(table.problem.outputs).output
    return about(table, output), output


def _sort_quantiles(
    answers: dict[str, Answer], quantities: Mapping[str, Quantity], output: str
) -> None:
    """Estimates of close quantiles may cross; sorting them can only bring them nearer the truth."""
    levels = sorted(
        (each.level, name)
        for name, each in quantities.items()
        if type(each) is Quantile and each.output == output
    )
    values = np.sort([answers[name].value for _, name in levels], axis=0)
    for (_, name), value in zip(levels, values):
        answers[name] = answers[name].with_value(value)
