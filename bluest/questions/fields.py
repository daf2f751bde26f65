"""Fields point by point: their sampling error, and the whole of one that was fitted in part."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..estimators.adaptive.fitting.estimator import Estimator
from ..estimators.adaptive.fitting.fields import norm
from ..estimators.adaptive.fitting.levels import Level
from ..estimators.adaptive.fitting.targets import Target
from ..estimators.adaptive.quantities import moments
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.table import Chain, Table
from ..values.estimate import Estimate
from ..values.quantities import Std, Variance

UNEVEN = 1.3  # times the spread that the chosen entries show, beyond which we warn


class _Borrowed(Estimator):
    """Applies another estimator's weights to this table's blocks."""

    def __init__(self, table: Table, target: Target, lender: Estimator) -> None:
        self.table, self.target, self._lender = table, target, lender

    def of(self, chain: Chain) -> tuple[Level, ...]:
        return self._lender.of(chain)


def with_fields(result: Estimate, answers: Mapping[str, Answer], whole: Table) -> Estimate:
    """`whole` has every entry of the fields. It is the answers' table, unless that is thin."""
    pointwise = {}
    for output, field in whole.problem.fields.items():
        means = answers[output].estimator
        if means.target.field is not field:
            means = _Borrowed(whole, Target(moments.columns_of(whole, output), field), means)
            result = _in_whole(result, answers, means)
        error = _pointwise_error(means, answers[output].estimator)
        error *= result.stderr[output] / (norm(error, field) or 1)
        pointwise[output] = error.reshape(field.shape)
    return replace(result, pointwise_stderr=pointwise)


def _pointwise_error(means: Estimator, fitted: Estimator) -> np.ndarray:
    """Each level's variance is spread over the points as its residual is."""
    chain, field, total = means.table.step.chain, means.target.field, np.zeros(1)
    variances = fitted.variances(chain)
    for level in means.of(chain):
        sizes, residual = means.table.sizes(level.counts), means.residual(level)
        residual -= sizes @ residual / sizes.sum()
        squares = np.einsum("b,bw,bw->w", sizes, residual, residual)
        total = total + variances[level.model].now * squares / (
            norm(np.sqrt(squares), field) ** 2 or 1
        )
    return np.sqrt(total)


def _in_whole(result: Estimate, answers: Mapping[str, Answer], means: Estimator) -> Estimate:
    table, field = means.table, means.target.field
    assert field
    output, chain, of_mean = field.name, table.step.chain, answers[field.name]
    values = {output: means.mean(chain)}
    for name, quantity in result.quantities.items():
        if quantity.output == output and isinstance(quantity, Variance):
            root = isinstance(quantity, Std)
            target, units = moments.squared_deviations(means, output, of_mean.spread, root=root)
            found = _Borrowed(table, target, answers[name].estimator).mean(chain)
            values[name] = moments.from_squares(table, output, found * units[0], of_mean, root=root)
        elif quantity.output == output:
            values[name] = values[output]
    values = {name: value.reshape(field.shape) for name, value in values.items()}

    # The chosen entries may have missed a small place where most of the variation is.
    deviation = np.sqrt(moments.rough_variance(table, output, (0,)))
    chosen = deviation[table.layout.chosen_entries(field)]
    seen, there = norm(chosen, of_mean.estimator.target.field), norm(deviation, field)
    stderr, warnings = dict(result.stderr), result.warnings
    for name in values:
        stderr[name] = stderr[name] * there / seen if seen else there / np.sqrt(table.totals[0])
    if there > UNEVEN * seen:
        warnings += (
            f"The field {output!r} varies mostly in a small part of its entries, so its error is "
            "only roughly known. Make that part an output of its own.",
        )
    mesh_error = dict(result.mesh_error)
    for name in values.keys() & mesh_error.keys():
        mesh_error[name] = replace(
            mesh_error[name], limit=_limit(result, name, means, values[name])
        )
    return replace(
        result,
        mean={**result.mean, output: values[output]},
        value={name: values.get(name, value) for name, value in result.value.items()},
        stderr=stderr,
        predicted_stderr=stderr,
        mesh_error=mesh_error,
        warnings=warnings,
    )


def _limit(result: Estimate, name: str, means: Estimator, mean: np.ndarray) -> np.ndarray | None:
    """The same extrapolation as of the chosen entries, along the two finest meshes' difference."""
    table, (columns, field, *_), thin = means.table, means.target, result.mesh_error[name].limit
    if thin is None or field is None:
        return None
    sized = [m for m in map(table.problem.names.index, result.mesh_sizes) if m in columns][:2]
    shared = table.step.counts[sized].min(axis=0)
    sizes = table.sizes(shared)
    finer, coarser = (
        columns[m].centre + sizes @ columns[m].blocks[table.places(m, shared)] / sizes.sum()
        for m in sized
    )
    step, entries = finer - coarser, table.layout.chosen_entries(field)
    share = (thin - mean.ravel()[entries]) @ step[entries] / (step[entries] @ step[entries])
    return mean + share * step.reshape(field.shape)
