"""The differences between the sized models on the same inputs, in an adaptive estimate."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ...quantities import Quantity, Variance, means_of
from ...results.estimate import Estimate
from ...surrogates.constants import SEPARATE_OUTPUTS
from ..fitting.learning import ControlVariates
from ..fitting.targets import Column, Target, column, success_rate
from ..quantities import moments
from ..quantities.answer import Answer
from ..quantities.answers import reduced
from ..safeguards.rare_values import DiscreteValues
from ..table import Table
from .convergence import Ladder, with_mesh_errors


def with_mesh_errors_of_runs(result: Estimate, table: Table) -> Estimate:
    problem = table.problem
    if not problem.mesh_sizes:
        return result
    ladder = cache(partial(ladder_of_runs, table))  # a mean may have two names
    every = {**means_of(problem.outputs), **result.quantities}
    ladders = {name: ladder(each) for name, each in every.items() if each._has_mesh_error(problem)}
    return with_mesh_errors(result, problem, ladders)


def ladder_of_runs(table: Table, quantity: Quantity) -> Ladder:
    table, output = reduced(table, quantity)
    answer = moments.mean(table, output)
    size, slope = answer.size + answer.spread, 1.0
    # Each model's own surrogate would spoil a difference, which gets one of its own.
    target = answer.estimator.target._replace(columns=moments.columns_of(table, output))
    if quantity._is_spread:
        target, _ = moments.squared_deviations(answer.estimator, output, answer.spread, root=False)
        answer = moments.variance(table, Variance(output), answer)
        if quantity._is_root and answer.size:
            slope = 1 / (2 * np.sqrt(answer.size))
        size, target = slope * answer.size, target._replace(spread=answer.spread)
    models = [model for model in table.sized if model in target.columns]
    found = [_step(table, output, target, *pair) for pair in pairwise(models)]
    steps = [slope * np.ravel(each.value) for each in found]
    return Ladder(models, steps, [slope * each.stderr for each in found], target.field, size)


def _step(table: Table, output: str, target: Target, finer: int, coarser: int) -> Answer:
    """Their difference is one more target, which the chain's cheaper models help to estimate."""
    counts = table.step.counts.copy()
    counts[finer] = shared = np.minimum(counts[finer], counts[coarser])
    columns = {**target.columns, finer: _difference(table, output, target, finer, coarser)}
    helpers = [m for m in table.step.chain if m in columns and counts[m].sum() > shared.sum()]
    chain = (finer, *(model for model in helpers if model != finer))
    # The doubt about an input's rare values is the output's, and not the mesh's.
    step = table.step._replace(counts=counts, chain=chain)
    paired = replace(table, step=step, discrete=DiscreteValues)
    columns = {model: columns[model] for model in chain}
    difference, learned = Target(columns, target.field, target.jump, spread=target.spread), None
    if not (target.field or target.jump) and table.layout.scalars <= SEPARATE_OUTPUTS:
        runs = {model: np.asarray(columns[model].leading)[:, None] for model in chain}
        variates = ControlVariates(paired, runs, weights=None, jumps=bool(target.gap))
        learned = variates.less_surrogates(difference, slice(None))
    return moments.closest_mean(paired, difference, learned)


def _difference(table: Table, output: str, target: Target, *pair: int) -> Column:
    """Return it on the blocks where neither has failed, since only those had the same inputs."""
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
