"""Answers every question that was asked of a table of runs."""

import itertools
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


class QuantityMethod(NamedTuple):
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
    Mean: QuantityMethod(),
    Variance: QuantityMethod(moments.variance),
    Std: QuantityMethod(moments.variance),
    Probability: QuantityMethod(probability),
    Quantile: QuantityMethod(quantile),
    CVaR: QuantityMethod(value_at_risk),
    Ratio: QuantityMethod(pairs.with_few_carriers, pairs.ratio, pairs.require_a_denominator),
    Covariance: QuantityMethod(linearised=pairs.covariance),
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
    _sort_quantiles(answers, quantities)
    return answers


def reduced(table: Table, quantity: Quantity) -> tuple[Table, str]:
    """Return the one output that a quantity is estimated from, after the table that has it."""
    if linearised := ESTIMATIONS[type(quantity)].linearised:
        if quantity not in table.derived:
            table.derived[quantity] = linearised(table, quantity)
        return table.derived[quantity], str(quantity)
    output = quantity._one_sided(table.problem.outputs).output
    return about(table, output), output


def _sort_quantiles(answers: dict[str, Answer], quantities: Mapping[str, Quantity]) -> None:
    """Sort each output's quantiles, which may cross. That can only bring them nearer the truth."""
    found = sorted(
        (q.output, q.level, name) for name, q in quantities.items() if type(q) is Quantile
    )
    for _, own in itertools.groupby(found, lambda each: each[0]):
        names = [name for *_, name in own]
        for name, value in zip(names, np.sort([answers[n].value for n in names], axis=0)):
            answers[name] = answers[name].with_value(value)
