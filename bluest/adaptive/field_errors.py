"""Fields point by point: their sampling error, and the whole of one that was fitted in part."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..problem import Field
from ..results.estimate import Estimate
from ..results.mesh_error import MeshError
from .fitting.estimator import Estimator
from .fitting.fields import norm, squared_norms
from .fitting.levels import Level
from .fitting.targets import Target
from .mesh.convergence import MeshDifferences
from .quantities import moments
from .quantities.answer import Answer
from .table import Chain, Table

UNEVEN = 1.1  # times what the chosen entries show, beyond which they do not stand for a field


class _WholeField(Estimator):
    """Applies the levels that were fitted on a field's chosen entries to all its entries."""

    def __init__(self, table: Table, target: Target, fitted: Estimator) -> None:
        self.table = table
        self.target = target
        self._chosen = fitted

    def of(self, chain: Chain) -> tuple[Level, ...]:
        return self._chosen.of(chain)


def with_fields(result: Estimate, answers: Mapping[str, Answer], whole: Table) -> Estimate:
    """Complete the result's fields. `whole` is the answers' table with every entry of them."""
    pointwise = {}
    for output, field in whole.problem.fields.items():
        means = answers[output].estimator
        is_thinned = means.target.field is not field
        if is_thinned:
            means = _WholeField(whole, Target(moments.columns_of(whole, output), field), means)
        stderr, errors = _errors(means, answers[output], field)
        pointwise[output] = errors.reshape(field.shape)
        if is_thinned:
            result = _in_whole(result, answers, means, field, stderr)
    return replace(result, pointwise_stderr=pointwise)


def _errors(whole: Estimator, fitted: Answer, field: Field) -> tuple[float, np.ndarray]:
    """Return the standard error of a whole field in its norm, and that at each entry.

    Each level's variance is spread over the entries as its residual is. If only some entries were
    fitted, it grows by what the residual shows beyond those.
    """
    table = whole.table
    levels = whole.levels
    stderr = fitted.stderr
    squares = np.zeros(field.size)
    for level, variance in zip(levels, fitted.estimator.variances(table.chain).values()):
        rows = _scatter(whole.residual(level), table.sizes(level.counts))
        missed = 0.0
        if whole is not fitted.estimator:
            chosen = rows[:, table.layout.chosen_entries(field)]
            seen = squared_norms(chosen, fitted.target.field).sum()
            missed = max(squared_norms(rows, field).sum() - UNEVEN**2 * seen, 0)
            missed *= levels[0].loadings[level.model] ** 2
            stderr = math.sqrt(stderr**2 + missed)
        pattern = np.linalg.norm(rows, axis=0)
        squares += (variance.now + missed) * (pattern / (norm(pattern, field) or 1)) ** 2
    errors = np.sqrt(squares)
    return stderr, errors * stderr / (norm(errors, field) or 1)


def _scatter(blocks: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return rows whose squares add up to the variance of the mean, for independent samples."""
    shares = sizes / sizes.sum()
    return (blocks - shares @ blocks) * np.sqrt(shares[:, None] / max(len(sizes) - 1, 1))


def _in_whole(
    result: Estimate, answers: Mapping[str, Answer], means: Estimator, field: Field, error: float
) -> Estimate:
    """Put this whole field, with its mean's `error`, in the place of its chosen entries."""
    table = means.table
    output = field.name
    of_mean = answers[output]
    mean = means.mean(table.chain).reshape(field.shape)
    asked = {name: each for name, each in result.quantities.items() if each.output == output}
    values = dict.fromkeys([output, *asked], mean)
    stderr = {**result.stderr, **dict.fromkeys(values, error)}
    for name, quantity in asked.items():
        if quantity._is_spread:
            root = quantity._is_root
            target, units = moments.squared_deviations(means, output, of_mean.spread, root=root)
            squares = _WholeField(table, target, answers[name].estimator)
            found = squares.mean(table.chain) * units[0]
            found = moments.from_squares(table, output, found, of_mean, root=root)
            values[name] = found.reshape(field.shape)
            stderr[name], _ = _errors(squares, answers[name], field)

    warnings = result.warnings
    mesh_error = dict(result.mesh_error)
    for name, value in values.items():
        if stderr[name] > UNEVEN * max(result.tolerances.get(name, np.inf), result.stderr[name]):
            warnings += (
                f"The error of {name!r}, {stderr[name]:.3g}, is above its tolerance: most of it "
                "lies in a small part of the field. Make that part an output of its own.",
            )
        if name in mesh_error:
            mesh_error[name] = _whole_mesh_error(mesh_error[name], means, of_mean, value, field)
    return replace(
        result,
        mean={**result.mean, output: mean},
        value={name: values.get(name, value) for name, value in result.value.items()},
        stderr=stderr,
        predicted_stderr=stderr,
        mesh_error=mesh_error,
        warnings=warnings,
    )


def _whole_mesh_error(
    thin: MeshError, means: Estimator, fitted: Answer, mean: np.ndarray, field: Field
) -> MeshError:
    """Extend the chosen entries' mesh error, or measure it anew if the meshes differ elsewhere."""
    table = means.table
    columns = means.target.columns
    sized = [model for model in table.sized if model in columns]
    steps = []
    errors = []
    for pair in pairwise(sized):
        shared = table.step.shared(pair)
        sizes = table.sizes(shared)
        finer, coarser = (
            columns[m].centre + columns[m].blocks[table.places(m, shared)] for m in pair
        )
        steps.append(np.average(finer - coarser, axis=0, weights=sizes))
        errors.append(math.sqrt(squared_norms(_scatter(finer - coarser, sizes), field).sum()))
    entries = table.layout.chosen_entries(field)
    chosen = steps[0][entries]
    share = None  # of the first step, that lies between the mean and the limit
    if norm(steps[0], field) > UNEVEN * norm(chosen, fitted.target.field):
        found = MeshDifferences(sized, steps, errors, field, fitted.size).convergence(table.problem)
        assert found
        thin = MeshError(float(found.bound), found.order)
        share = found.remainder
    elif thin.limit is not None:
        share = (thin.limit - mean.flat[entries]) @ chosen / (chosen @ chosen)
    if share is None:
        return thin
    return replace(thin, limit=mean + share * steps[0].reshape(field.shape))
