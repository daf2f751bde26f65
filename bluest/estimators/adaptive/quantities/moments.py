"""An output's mean, and its variance, which is the mean of its squared deviation."""

import numpy as np

from ....support.errors import OVERFLOW, ModelError
from .. import constants
from ..constants import ROUNDING
from ..fitting.estimator import Estimator
from ..fitting.fields import norm, squared_norms
from ..fitting.learning import lesson_of
from ..fitting.targets import Column, Target, column
from ..safeguards.events import gap_of, jump_of
from ..table import Chain, Table
from .answer import Answer, mean_of, single_spread

LARGEST = 1e150  # that can be squared


def mean(table: Table, output: str) -> Answer:
    field = table.problem.fields.get(output)
    columns = columns_of(table, output)
    jump = 0.0 if field else jump_of(table, output)
    squared = rough_variance(table, output, _from(table, 0, output)).sum()
    if field and squared:  # in the field's own norm
        blocks = columns[0].blocks
        squared *= squared_norms(blocks, field).sum() / (blocks**2).sum()
    spread = float(np.sqrt(max(squared, jump**2 / table.totals[0])))
    gap = 0.0 if field or jump else gap_of(table, output, spread)
    target = Target(columns, field, jump, gap, table.most, spread=spread)
    if columns[0].leading is not None:
        target = target._replace(
            reach=float(np.nanmax(abs(columns[0].leading - columns[0].centre), initial=0))
        )
    found = lesson_of(table, output) if spread and not jump else None
    return closest_mean(table, target, found and found[0].less_surrogates(target, found[1]))


def closest_mean(table: Table, target: Target, learned: Target | None) -> Answer:
    """With the surrogates or without them, whichever has the smaller error."""
    found = [mean_of(Estimator(table, learned), target.spread)] if learned else []
    if found:  # what a surrogate leaves is often tiny and uneven, which says nothing of rare events
        freedom = min(found[0].freedom, constants.LEARNED_DEGREES)
        found[0] = found[0]._replace(unseen=0.0, freedom=freedom)
    if not found or table.layout.scalars <= constants.SEPARATE_OUTPUTS:
        found.append(mean_of(Estimator(table, target), target.spread))
    return min(found, key=lambda each: np.hypot(each.stderr, each.unseen))


def model_mean(table: Table, output: str, of_mean: Answer, model: int) -> np.ndarray:
    """Any model's own mean, with the help of the cheaper ones."""
    return of_mean.estimator.mean(_from(table, model, output))


def columns_of(table: Table, output: str) -> dict[int, Column]:
    return {model: _column(table, model, output) for model in table.models_with(output)}


def _column(table: Table, model: int, output: str) -> Column:
    successes, means, squares = table.blocks(model, output)
    if not successes.any():
        raise ModelError(f"All samples of the model {table.problem.names[model]!r} failed.")
    if not (size := abs(means).max() + np.sqrt(squares.max())) < LARGEST:
        raise ModelError(OVERFLOW)
    if model == 0 and 0 < size < 1 / LARGEST and np.ptp(means):
        raise ModelError(
            f"The output {output!r} is too small to square. Give it in a smaller unit."
        )
    sizes = table.sizes(table.step.counts[model])
    if output not in table.problem.fields:
        return column(sizes, successes, means, table.leading(model, output))
    found, probes = column(sizes, successes, means, None), table.field_probes(model, output)
    return found._replace(probes={k: entries - found.centre for k, entries in probes.items()})


def variance(table: Table, output: str, of_mean: Answer, *, root: bool) -> Answer:
    """With `root`, the standard deviation σ. To first order it is the mean of (Y − μ)² / 2σ."""
    if not root and of_mean.spread and not 1 / LARGEST < of_mean.spread**2 < LARGEST:
        raise ModelError(
            f"The variance of {output!r} is too far from 1 for its error to be squared. Give that "
            "output in another unit."
        )
    target, units = squared_deviations(of_mean.estimator, output, of_mean.spread, root=root)
    target = target._replace(spread=of_mean.spread ** (2 - root))
    lesson = lesson_of(table, output) if of_mean.spread and not target.jump else None
    scales = {model: _inverse(unit) for model, unit in units.items()}
    found = closest_mean(
        table, target, lesson and lesson[0].less_squares(target, lesson[1], scales)
    )
    value = from_squares(table, output, np.ravel(found.value) * units[0], of_mean, root=root)
    found = found._replace(plain=single_spread(table, target))
    return found.rescaled(1, value, norm(value, target.field) or of_mean.spread ** (2 - root))


def squared_deviations(
    means: Estimator, output: str, spread: float, *, root: bool
) -> tuple[Target, dict[int, np.ndarray]]:
    """The target, and what each model's squares are divided by.

    Each model is divided by its own 2σ, so a point where one has only rounding noise stays small.
    """
    table, columns, units = means.table, {}, {}
    for model in means.target.columns:
        chain = _from(table, model, output)
        units[model] = 2 * _deviation(table, output, chain) if root else np.ones(1)
        columns[model] = _squares(table, model, output, means.mean(chain), units[model])
    jump = means.target.jump**2 / (2 * spread if root and spread else 1)
    return Target(columns, means.target.field, jump, most=table.most), units


def from_squares(
    table: Table, output: str, squared: np.ndarray, of_mean: Answer, *, root: bool
) -> np.ndarray:
    # Centring on an estimate of the mean takes that estimate's variance out of the sum.
    squared = squared * (1 + min(of_mean.stderr / (of_mean.spread or 1), 1) ** 2)
    if squared.min() <= 0:
        rough = rough_variance(table, output, _from(table, 0, output))
        squared = np.where(squared > 0, squared, rough)
    return np.sqrt(squared) if root else squared


def _deviation(table: Table, output: str, chain: Chain) -> np.ndarray:
    deviation = np.sqrt(rough_variance(table, output, chain))
    return deviation * (deviation > ROUNDING * deviation.max())


def _inverse(unit: np.ndarray) -> np.ndarray:
    return np.divide(1, unit, where=unit > 0, out=np.zeros_like(unit))


def _squares(table: Table, model: int, output: str, centre: np.ndarray, unit: np.ndarray) -> Column:
    successes, means, squares = table.blocks(model, output)
    scale = _inverse(unit)
    of_blocks = (squares / np.maximum(successes, 1)[:, None] + (means - centre) ** 2) * scale
    leading = None
    if output not in table.problem.fields:
        leading = (table.leading(model, output) - centre) ** 2 * scale
    return column(table.sizes(table.step.counts[model]), successes, of_blocks, leading)


def _from(table: Table, model: int, output: str) -> Chain:
    """A model, and those of the present chain that can help it because they have more samples."""
    chain = [m for m in table.step.chain[1:] if m in table.models_with(output)]
    return (model, *(m for m in chain if not model or table.totals[m] > table.totals[model]))


def rough_variance(table: Table, output: str, chain: Chain) -> np.ndarray:
    """The first model's sample variance at each point, by the ratio estimator along the chain."""
    counts = table.step.counts
    found = _sample_variance(table, chain[0], output, counts[chain[0]])
    for finer, model in zip(chain, chain[1:]):
        before = _sample_variance(table, model, output, np.minimum(counts[finer], counts[model]))
        after = _sample_variance(table, model, output, counts[model])
        found = found * np.divide(after, before, where=before > 0, out=np.ones_like(found))
    return found


def _sample_variance(table: Table, model: int, output: str, counts: np.ndarray) -> np.ndarray:
    places = table.places(model, counts)
    successes, means, squares = (part[places] for part in table.blocks(model, output))
    means = means - means[successes.argmax()]  # so that a constant gives exactly zero
    deviations = means - successes @ means / max(successes.sum(), 1)
    return (squares.sum(axis=0) + successes @ deviations**2) / max(successes.sum() - 1, 1)
