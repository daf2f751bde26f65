"""A ratio of two means and a covariance. To first order, each is the mean of one more output."""

import numpy as np

from ...quantities import Covariance, Ratio
from ...support.errors import ModelError
from .. import constants
from ..derived import about, derived
from ..table import Table
from . import moments
from .answer import Answer


def _mean(table: Table, text: str) -> Answer:
    return moments.mean(about(table, text), text)


def ratio(table: Table, asked: Ratio) -> Table:
    """Return a table of r + (A − r B) / E[B], where r is the ratio of the estimated means."""
    above, below = (_mean(table, text).value for text in asked._texts)

    def linearised(_: int, numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
        if not below:  # more samples may meet its event; if none does, the end says so
            return 0 * numerators
        value = above / below
        return value + (numerators - value * denominators) / below

    return derived(table, str(asked), asked._texts, linearised)


def covariance(table: Table, asked: Covariance) -> Table:
    """Return a table of (A − E[A]) (B − E[B]), with each model's own estimated means."""
    means = {text: _mean(table, text).estimator for text in asked._texts}

    def centre(model: int, text: str) -> np.ndarray | float:
        known = model in means[text].target.columns
        return moments.model_mean(means[text], text, model) if known else 0

    def product(model: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first - centre(model, asked.output)) * (second - centre(model, asked.other))

    return derived(table, str(asked), asked._texts, product)


def with_few_carriers(linearised: Table, asked: Ratio, answer: Answer) -> Answer:
    """Widen a ratio's error if few runs carry its denominator, since it then looks exact."""
    table = linearised.origin
    assert table
    weights = about(table, asked.denominator).values(0, asked.denominator, table.kept)[0]
    weights = weights / (abs(weights).max() or 1)
    carriers = weights.sum() ** 2 / (weights @ weights or 1)  # Kish's number of equal runs
    if not 0 < carriers < min(constants.CARRIERS, table.totals[0] / 2):
        return answer
    above, below = (about(table, text).leading(0, text) for text in asked._texts)
    with np.errstate(all="ignore"):
        singles = above / below
    spread = singles[np.isfinite(singles)].std()
    return answer.with_error(max(answer.stderr, spread / max(carriers, 1) ** 2))


def require_a_denominator(table: Table, asked: Ratio) -> None:
    """Refuse a ratio whose denominator still has a mean of zero at the end."""
    if not _mean(table, asked.denominator).value:
        raise ModelError(
            f"The {asked} divides by zero: {asked.denominator!r} has a mean of 0 on "
            f"{table.totals[0]:,} runs of {table.names[0]!r}."
        )
