"""Fields point by point: their sampling error, and the whole of one that was fitted in part."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..estimators.adaptive.fitting.estimator import Estimator
from ..estimators.adaptive.fitting.fields import norm, squared_norms
from ..estimators.adaptive.fitting.levels import Level
from ..estimators.adaptive.fitting.targets import Target
from ..estimators.adaptive.quantities import moments
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.table import Chain, Table
from ..values.estimate import Estimate
from ..values.mesh_error import MeshError
from ..values.problem import Field
from .convergence import Ladder

UNEVEN = 1.1  # times what the chosen entries show, beyond which they do not stand for a field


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
    missed = {} if means is fitted else _missed_variances(means, fitted)
    for level in means.of(chain):
        sizes, residual = means.table.sizes(level.counts), means.residual(level)
        residual -= sizes @ residual / sizes.sum()
        squares = np.einsum("b,bw,bw->w", sizes, residual, residual)
        variance = variances[level.model].now + missed.get(level.model, 0)
        total = total + variance * squares / (norm(np.sqrt(squares), field) ** 2 or 1)
    return np.sqrt(total)


def _in_whole(result: Estimate, answers: Mapping[str, Answer], means: Estimator) -> Estimate:
    table, field = means.table, means.target.field
    assert field
    output, chain, of_mean = field.name, table.step.chain, answers[field.name]
    values = {output: means.mean(chain)}
    stderr = {**result.stderr, output: _whole_error(means, of_mean)}
    for name, quantity in result.quantities.items():
        if quantity.output == output and quantity._is_spread:
            root = quantity._is_root
            target, units = moments.squared_deviations(means, output, of_mean.spread, root=root)
            squares = _Borrowed(table, target, answers[name].estimator)
            found = squares.mean(chain) * units[0]
            values[name] = moments.from_squares(table, output, found, of_mean, root=root)
            stderr[name] = _whole_error(squares, answers[name])
        elif quantity.output == output:
            values[name], stderr[name] = values[output], stderr[output]
    values = {name: value.reshape(field.shape) for name, value in values.items()}

    warnings = result.warnings
    for name in values:
        if stderr[name] > UNEVEN * max(result.tolerances.get(name, np.inf), result.stderr[name]):
            warnings += (
                f"The error of {name!r}, {stderr[name]:.3g}, is above its tolerance: most of it "
                "lies in a small part of the field. Make that part an output of its own.",
            )
    mesh_error = dict(result.mesh_error)
    for name in values.keys() & mesh_error.keys():
        mesh_error[name] = _whole_mesh_error(mesh_error[name], means, of_mean, values[name])
    return replace(
        result,
        mean={**result.mean, output: values[output]},
        value={name: values.get(name, value) for name, value in result.value.items()},
        stderr=stderr,
        predicted_stderr=stderr,
        mesh_error=mesh_error,
        warnings=warnings,
    )


def _whole_error(whole: Estimator, fitted: Answer) -> float:
    missed = _missed_variances(whole, fitted.estimator)
    return float(np.sqrt(fitted.stderr**2 + sum(missed.values())))


def _missed_variances(whole: Estimator, fitted: Estimator) -> dict[int, float]:
    """Return, by level, the variance that its residual shows beyond the chosen entries."""
    table, field, missed = whole.table, whole.target.field, {}
    assert field
    levels, entries = whole.of(table.step.chain), table.layout.chosen_entries(field)
    for level in levels:
        sizes = table.sizes(level.counts)
        residual = levels[0].loadings[level.model] * whole.residual(level)
        there = _scatter(residual, sizes, field)
        seen = _scatter(residual[:, entries], sizes, fitted.target.field)
        missed[level.model] = max(there**2 - (UNEVEN * seen) ** 2, 0)
    return missed


def _scatter(blocks: np.ndarray, sizes: np.ndarray, field: Field | None) -> float:
    """Return the standard error of the blocks' mean, as if their samples were independent."""
    centred = blocks - sizes @ blocks / sizes.sum()
    squares = sizes @ squared_norms(centred, field)
    return float(np.sqrt(squares / max(len(sizes) - 1, 1) / sizes.sum()))


def _whole_mesh_error(
    thin: MeshError, means: Estimator, fitted: Answer, mean: np.ndarray
) -> MeshError:
    """Extend the chosen entries' mesh error, or measure it anew if the meshes differ elsewhere."""
    table, (columns, field, *_) = means.table, means.target
    assert field
    sized, steps, errors = [model for model in table.sized if model in columns], [], []
    for pair in pairwise(sized):
        shared = table.step.counts[list(pair)].min(axis=0)
        sizes = table.sizes(shared)
        finer, coarser = (
            columns[m].centre + columns[m].blocks[table.places(m, shared)] for m in pair
        )
        steps.append(sizes @ (finer - coarser) / sizes.sum())
        errors.append(_scatter(finer - coarser, sizes, field))
    step, entries = steps[0], table.layout.chosen_entries(field)
    if norm(step, field) > UNEVEN * norm(step[entries], fitted.estimator.target.field):
        found = Ladder(sized, steps, errors, field, fitted.size).convergence(table.problem)
        assert found
        thin, share = MeshError(float(found.bound), found.order), found.remainder
    elif thin.limit is None:
        share = None
    else:
        moved = thin.limit - mean.ravel()[entries]
        share = moved @ step[entries] / (step[entries] @ step[entries])
    return replace(thin, limit=None if share is None else mean + share * step.reshape(field.shape))
