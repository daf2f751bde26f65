"""The mesh's error, from the differences between the sized models on the same inputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..estimators.adaptive.constants import ROUNDING, SEPARATE_OUTPUTS
from ..estimators.adaptive.fitting.fields import norm
from ..estimators.adaptive.fitting.learning import Lesson
from ..estimators.adaptive.fitting.targets import Column, Target, column, success_rate
from ..estimators.adaptive.quantities import moments
from ..estimators.adaptive.quantities.pairs import reduced
from ..estimators.adaptive.safeguards.rare_values import DiscreteValues
from ..estimators.adaptive.table import Table
from ..values.estimate import Estimate
from ..values.mesh_error import MeshError
from ..values.problem import Field, Problem
from ..values.quantities import Covariance, Mean, Quantity, Ratio, Std, Variance
from ..values.statistics import Statistics, pilot_size
from .convergence import Convergence, Difference, convergence


class Ladder(NamedTuple):
    """The sized models from the finest on, with each one's value less the next one's."""

    models: Sequence[int]
    steps: Sequence[np.ndarray]
    stderr: Sequence[float]
    field: Field | None
    size: float  # of the value itself

    def convergence(self, problem: Problem, *, noisy: bool = True) -> Convergence | None:
        """Return the verdict, whose bound is infinite if the meshes do not converge in every part.

        Without `noisy`, a finite bound is as if the steps had no sampling error.
        """
        found = self._convergence(problem, noisy=True)
        if found and (found.diverges or getattr(problem._meshes, "hide_their_error", False)):
            return Convergence(math.inf, diverges=True)
        return found if noisy else self._convergence(problem, noisy=False)

    def _convergence(self, problem: Problem, *, noisy: bool) -> Convergence | None:
        sizes = [problem.mesh_sizes[problem.names[model]] for model in self.models]
        differences = []
        for step, stderr in zip(self.steps, self.stderr):
            length, stderr = norm(step, self.field), max(noisy * stderr, ROUNDING * self.size)
            agrees = norm(step + self.steps[0], self.field) > norm(step - self.steps[0], self.field)
            differences.append(Difference(length if agrees else -length, stderr))
        return convergence(sizes, differences, problem.order)


def is_covered(quantity: Quantity, problem: Problem) -> bool:
    """Whether a mesh error can be told for it."""
    number = quantity.output not in problem.fields
    return isinstance(quantity, Mean | Ratio | Covariance) or (
        isinstance(quantity, Variance) and number
    )


def ladder_of_runs(table: Table, quantity: Quantity) -> Ladder:
    table, quantity = reduced(table, quantity)
    answer = moments.mean(table, quantity.output)
    size, slope = answer.size + answer.spread, 1.0
    # Each model's own surrogate would spoil a difference, which gets one of its own.
    target = answer.estimator.target._replace(columns=moments.columns_of(table, quantity.output))
    if isinstance(quantity, Variance):
        target, _ = moments.squared_deviations(
            answer.estimator, quantity.output, answer.spread, root=False
        )
        answer = moments.variance(table, quantity.output, answer, root=False)
        if isinstance(quantity, Std) and answer.size:
            slope = 1 / (2 * np.sqrt(answer.size))
        size, target = slope * answer.size, target._replace(spread=answer.spread)
    models = [model for model in table.sized if model in target.columns]
    steps = [_step(table, quantity.output, target, *pair) for pair in zip(models, models[1:])]
    values, errors = [slope * step for step, _ in steps], [slope * error for _, error in steps]
    return Ladder(models, values, errors, target.field, size)


def _step(
    table: Table, output: str, target: Target, finer: int, coarser: int
) -> tuple[np.ndarray, float]:
    """Their difference is one more target, which the chain's cheaper models help to estimate."""
    counts = table.step.counts.copy()
    counts[finer] = shared = np.minimum(counts[finer], counts[coarser])
    columns = {**target.columns, finer: _difference(table, output, target, finer, coarser)}
    helpers = [m for m in table.step.chain if m in columns and counts[m].sum() > shared.sum()]
    chain = (finer, *(model for model in helpers if model != finer))
    paired = replace(table, step=table.step._replace(counts=counts, chain=chain))
    paired = replace(paired, discrete=DiscreteValues)  # their doubt is the output's, not the mesh's
    difference = Target({m: columns[m] for m in chain}, target.field, target.jump)
    difference, learned = difference._replace(spread=target.spread), None
    if not (target.field or target.jump) and table.layout.scalars <= SEPARATE_OUTPUTS:
        runs = {model: np.asarray(columns[model].leading)[:, None] for model in chain}
        lesson = Lesson(paired, runs, modes=None, jumps=bool(target.gap))
        learned = lesson.less_surrogates(difference, slice(None))
    answer = moments.closest_mean(paired, difference, learned)
    return np.ravel(answer.value), answer.stderr


def _difference(table: Table, output: str, target: Target, *pair: int) -> Column:
    """On the blocks where neither has failed, since only there they had the same inputs."""
    shared, columns = table.step.counts[list(pair)].min(axis=0), [target.columns[m] for m in pair]
    sizes, whole, means = table.sizes(shared), True, []
    for model, own in zip(pair, columns):
        places, successes = table.places(model, shared), table.blocks(model, output)[0]
        whole &= successes[places] == sizes
        rate = success_rate(table.sizes(table.step.counts[model]), successes)
        means.append(rate * own.blocks[places])
    leading = None if target.field else np.asarray(columns[0].leading) - columns[1].leading
    centre = columns[0].centre - columns[1].centre
    if np.all(whole) or not np.any(whole):
        return Column(centre, means[0] - means[1], leading)
    return column(sizes, sizes * whole, means[0] - means[1] + centre, leading)


def ladders_of_pilot(problem: Problem, pilot: Statistics) -> dict[str, Ladder]:
    ladders = {}
    for output, means in pilot.means.items() if pilot_size(pilot) else ():
        names = [name for name in problem.mesh_sizes if name in means]
        models = list(map(problem.names.index, names))
        values = np.array([np.ravel(means[name]) for name in names])
        places = [pilot.models.index(name) for name in names]
        matrix = pilot.covariance[pilot.outputs.index(output)]
        pairs = zip(places, places[1:])
        variances = [max(matrix[i, i] + matrix[j, j] - 2 * matrix[i, j], 0) for i, j in pairs]
        if models[:1] == [0]:
            errors = np.sqrt(np.divide(variances, pilot.samples or 1))
            field = problem.fields.get(output)
            steps = list(values[:-1] - values[1:])
            ladders[output] = Ladder(models, steps, errors.tolist(), field, norm(values[0], field))
    return ladders


def with_mesh_errors_of_runs(result: Estimate, table: Table) -> Estimate:
    problem = table.problem
    asked = {**{output: Mean(output) for output in problem.outputs}, **result.quantities}
    covered = {q for q in asked.values() if problem.mesh_sizes and is_covered(q, problem)}
    ladders = {quantity: ladder_of_runs(table, quantity) for quantity in covered}
    return with_mesh_errors(
        result, problem, {n: ladders[q] for n, q in asked.items() if q in ladders}
    )


def with_mesh_errors(result: Estimate, problem: Problem, ladders: Mapping[str, Ladder]) -> Estimate:
    errors = {}
    means: dict[str, Any] = {model: dict(own) for model, own in result.model_means.items()}
    for name, ladder in ladders.items():
        value, found = {**result.mean, **result.value}[name], ladder.convergence(problem)
        if name in result.mean and not ladder.field:  # differences are more precise than means
            for model, fall in zip(ladder.models[1:], np.cumsum(ladder.steps)):
                means.setdefault(problem.names[model], {})[name] = float(value - fall)
        if found is None:
            continue
        limit = None
        if found.remainder is not None:
            limit = value + found.remainder * np.reshape(ladder.steps[0], np.shape(value))
            limit = limit if np.ndim(limit) else float(limit)
        errors[name] = MeshError(float(found.bound), found.order, limit)
    return replace(result, mesh_error=errors, mesh_sizes=problem.mesh_sizes, model_means=means)
