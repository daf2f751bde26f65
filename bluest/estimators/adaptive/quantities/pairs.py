"""A ratio of two means and a covariance. To first order, each is the mean of one more output."""

from collections.abc import Mapping

import numpy as np

from ....values.quantities import Covariance, Mean, Quantity, Ratio, one_sided
from .. import constants
from ..derived import about, derived
from ..table import Table
from . import moments
from .answer import Answer


def reduced(table: Table, quantity: Quantity) -> tuple[Table, Quantity]:
    """The same question, as one about a single output of some table."""
    if not isinstance(quantity, Ratio | Covariance):
        quantity = one_sided(quantity, table.problem.outputs)
        return about(table, quantity.output), quantity
    if quantity not in table.derived:
        table.derived[quantity] = _linearised(table, quantity)
    return table.derived[quantity], Mean(str(quantity))


def _linearised(table: Table, quantity: Ratio | Covariance) -> Table:
    texts = quantity._texts
    tables = [about(table, text) for text in texts]
    means = list(map(moments.mean, tables, texts))

    def of_ratio(_: int, values: Mapping[str, np.ndarray]) -> np.ndarray:
        if not means[1].value:  # more samples may meet its event; if none does, the end says so
            return 0 * values[texts[0]]
        ratio = means[0].value / means[1].value
        return ratio + (values[texts[0]] - ratio * values[texts[1]]) / means[1].value

    def of_covariance(model: int, values: Mapping[str, np.ndarray]) -> np.ndarray:
        product = np.ones(1)
        for own, text, mean in zip(tables, texts, means):
            known = model in own.models_with(text)
            product = product * (
                values[text] - (moments.model_mean(own, text, mean, model) if known else 0)
            )
        return product

    function = of_ratio if isinstance(quantity, Ratio) else of_covariance
    return derived(table, str(quantity), texts, function)


def carriers(table: Table, ratio: Ratio) -> float:
    """How many equal runs of the finest model would carry as much of the denominator (Kish)."""
    values = about(table, ratio.denominator).values(0, ratio.denominator, table.kept)[0]
    values = values / (abs(values).max() or 1)
    return float(values.sum() ** 2 / (values @ values or 1))


def with_few_carriers(answer: Answer, table: Table, ratio: Ratio) -> Answer:
    """A run that carries all the weight agrees with the ratio, which then looks exact."""
    count = carriers(table, ratio)
    if count >= min(constants.CARRIERS, table.totals[0] / 2):
        return answer
    above, below = (about(table, text).leading(0, text) for text in ratio._texts)
    with np.errstate(all="ignore"):
        singles = above / below
    spread = singles[np.isfinite(singles)].std() if count else 0.0
    stderr = max(answer.stderr, spread / max(count, 1) ** 2)
    return answer._replace(
        stderr=stderr, factor=answer.factor * (stderr / (answer.stderr or stderr or 1)) ** 2
    )
