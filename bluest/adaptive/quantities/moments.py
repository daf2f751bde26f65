"""An output's mean, and its variance, which is the mean of its squared deviation."""

import math
from itertools import pairwise

import numpy as np

from ...quantities import Quantity
from ...support.errors import OVERFLOW, ModelError
from .. import constants
from ..constants import ROUNDING
from ..fitting.estimator import Estimator
from ..fitting.fields import norm, squared_norms
from ..fitting.learning import control_variates_of
from ..fitting.targets import Column, Target, column, pooled_mean
from ..safeguards.events import has_a_gap, jump_of
from ..table import Chain, Table
from .answer import Answer, mean_of

LARGEST = 1e150  # that can be squared


def mean(table: Table, output: str) -> Answer:
    """Estimate an output's mean."""
    field = table.fields.get(output)
    columns = columns_of(table, output)
    finest = columns[0]
    squared = _rough_variance(table, 0, output).sum()
    jump = gap = reach = 0.0
    if not field:
        jump = jump_of(table, output)
        reach = np.nanmax(abs(finest.leading - finest.centre), initial=0)
    elif squared:  # in the field's own norm
        squared *= squared_norms(finest.blocks, field).sum() / (finest.blocks**2).sum()
    spread = math.sqrt(max(squared, jump**2 / table.totals[0]))
    if not (field or jump) and has_a_gap(table, output):
        gap = constants.JUMP * spread
    target = Target(columns, field, jump, gap, table.most, spread=spread, reach=reach)
    variates = control_variates_of(table, output) if spread and not jump else None
    return closest_mean(table, target, variates.less_surrogates(target) if variates else None)


def closest_mean(table: Table, target: Target, learned: Target | None) -> Answer:
    """Return the mean with the surrogates or without them, whichever has the smaller error.

    Both errors allow for the same unseen events, and that allowance may decide. The surrogates'
    value is then still the better one if they have clearly gained on the samples.
    """
    if not learned:
        return mean_of(table, target, target.spread)
    found = mean_of(table, learned, target.spread)
    # What a surrogate leaves is often tiny and uneven, which says nothing of rare events.
    found = found._replace(unseen=0.0, freedom=min(found.freedom, constants.LEARNED_DEGREES))
    if table.shares_modes:
        return found
    plain = mean_of(table, target, target.spread)
    if np.hypot(plain.stderr, plain.unseen) >= found.stderr:
        return found
    after, before = (sum(x.variance.now for x in each.estimator.levels) for each in (found, plain))
    return plain._replace(value=found.value) if 4 * after < before else plain


def model_mean(means: Estimator, output: str, model: int) -> np.ndarray:
    """Return any model's own mean, with the help of the cheaper ones."""
    return means.mean(_from(means.table, model, output))


def columns_of(table: Table, output: str) -> dict[int, Column]:
    """Return the output's column of each model that has it."""
    return {model: _column(table, model, output) for model in table.models_with(output)}


def _column(table: Table, model: int, output: str) -> Column:
    """Return one model's column, unless all its runs failed or cannot be squared."""
    successes, means, squares = table.blocks(model, output)
    if not successes.any():
        raise ModelError(f"All samples of the model {table.names[model]!r} failed.")
    if not (size := abs(means).max() + np.sqrt(squares.max())) < LARGEST:
        raise ModelError(OVERFLOW)
    if model == 0 and 0 < size < 1 / LARGEST and np.ptp(means):
        raise ModelError(
            f"The output {output!r} is too small to square. Give it in a smaller unit."
        )
    sizes = table.sizes_of(model)
    if output not in table.fields:
        return column(sizes, successes, means, table.leading(model, output))
    found = column(sizes, successes, means, None)
    probes = table.field_probes(model, output)
    return found._replace(probes={k: entries - found.centre for k, entries in probes.items()})


def variance(table: Table, asked: Quantity, of_mean: Answer) -> Answer:
    """Return a variance, or a deviation σ, which to first order is the mean of (Y − μ)² / 2σ."""
    output = asked.output
    root = asked._is_root
    spread = of_mean.spread
    expected = spread if root else spread**2
    if not root and spread and not 1 / LARGEST < expected < LARGEST:
        raise ModelError(
            f"The variance of {output!r} is too far from 1 for its error to be squared. Give that "
            "output in another unit."
        )
    target, units = squared_deviations(of_mean.estimator, output, spread, root=root)
    target = target._replace(spread=expected)
    variates = control_variates_of(table, output) if spread and not target.jump else None
    scales = {model: _inverse(unit) for model, unit in units.items()}
    learned = variates.less_squares(target, scales) if variates else None
    found = closest_mean(table, target, learned)
    value = from_squares(table, output, np.ravel(found.value) * units[0], of_mean, root=root)
    singles = target.columns[0].blocks[: min(table.step.finest_samples, table.points.singles)]
    plain = np.sqrt(squared_norms(singles, target.field).mean())
    return found.with_value(value)._replace(
        spread=norm(value, target.field) or expected, plain=plain
    )


def squared_deviations(
    means: Estimator, output: str, spread: float, *, root: bool
) -> tuple[Target, dict[int, np.ndarray]]:
    """Return the target, and what each model's squares are divided by.

    Each model is divided by its own 2σ, so a point where one has only rounding noise stays small.
    """
    table = means.table
    columns = {}
    units = {}
    for model in means.target.columns:
        units[model] = 2 * _deviation(table, model, output) if root else np.ones(1)
        centre = model_mean(means, output, model)
        columns[model] = _squares(table, model, output, centre, units[model])
    jump = means.target.jump**2 / (2 * spread if root and spread else 1)
    return Target(columns, means.target.field, jump, most=table.most), units


def from_squares(
    table: Table, output: str, squared: np.ndarray, of_mean: Answer, *, root: bool
) -> np.ndarray:
    """Return the variance, or its `root`, from the estimated mean of the squared deviations."""
    # Centring on an estimate of the mean takes that estimate's variance out of the sum.
    squared = squared * (1 + min(of_mean.stderr / (of_mean.spread or 1), 1) ** 2)
    if squared.min() <= 0:
        squared = np.where(squared > 0, squared, _rough_variance(table, 0, output))
    return np.sqrt(squared) if root else squared


def _deviation(table: Table, model: int, output: str) -> np.ndarray:
    """Return a model's deviation at each point, or 0 where that is only rounding noise."""
    deviation = np.sqrt(_rough_variance(table, model, output))
    return np.where(deviation > ROUNDING * deviation.max(), deviation, 0)


def _inverse(unit: np.ndarray) -> np.ndarray:
    return np.divide(1, unit, where=unit > 0, out=np.zeros_like(unit))


def _squares(table: Table, model: int, output: str, centre: np.ndarray, unit: np.ndarray) -> Column:
    """Return the column of a model's squared deviations from the centre, over the unit."""
    successes, means, squares = table.blocks(model, output)
    scale = _inverse(unit)
    of_blocks = (squares / np.maximum(successes, 1)[:, None] + (means - centre) ** 2) * scale
    leading = None
    if output not in table.fields:
        leading = (table.leading(model, output) - centre) ** 2 * scale
    return column(table.sizes_of(model), successes, of_blocks, leading)


def _from(table: Table, model: int, output: str) -> Chain:
    """Return a model, and those of the present chain that can help it by having more samples."""
    cheaper = table.chain_with(output)[1:]
    return (model, *(m for m in cheaper if not model or table.totals[m] > table.totals[model]))


def _rough_variance(table: Table, model: int, output: str) -> np.ndarray:
    """Return a model's sample variance at each point, by the ratio estimator along its chain."""
    counts = table.step.counts
    found = _sample_variance(table, model, output, counts[model])
    for finer, cheaper in pairwise(_from(table, model, output)):
        before = _sample_variance(table, cheaper, output, table.step.shared([finer, cheaper]))
        after = _sample_variance(table, cheaper, output, counts[cheaper])
        found = found * np.divide(after, before, where=before > 0, out=np.ones_like(found))
    return found


def _sample_variance(table: Table, model: int, output: str, counts: np.ndarray) -> np.ndarray:
    """Return a model's variance at each point, on so many samples of each stream."""
    places = table.places(model, counts)
    successes, means, squares = (part[places] for part in table.blocks(model, output))
    deviations = means - pooled_mean(successes, means)
    return (squares.sum(axis=0) + successes @ deviations**2) / max(successes.sum() - 1, 1)
