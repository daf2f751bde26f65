"""The differences between the sized models on the same inputs, in an adaptive estimate."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ...quantities import Quantity, Variance, means_of
from ...results.estimate import Estimate
from ..fitting.learning import ControlVariates
from ..fitting.targets import Column, Target, column
from ..quantities import moments
from ..quantities.answer import Answer
from ..quantities.answers import reduced
from ..safeguards.rare_values import DiscreteValues
from ..table import Table
from .convergence import MeshDifferences, with_mesh_errors


def with_mesh_errors_of_runs(result: Estimate, table: Table) -> Estimate:
    """Add the mesh error of each mean, and of each quantity whose samples tell it."""
    problem = table.problem
    if not problem.mesh_sizes:
        return result
    of_quantity = cache(partial(differences_of_runs, table))  # a mean may have two names
    every = {**means_of(problem.outputs), **result.quantities}
    found = {
        name: of_quantity(each) for name, each in every.items() if each._has_mesh_error(problem)
    }
    return with_mesh_errors(result, problem, found)


def differences_of_runs(table: Table, quantity: Quantity) -> MeshDifferences:
    """Estimate how the quantity changes from each mesh to the next coarser one."""
    table, output = reduced(table, quantity)
    answer = moments.mean(table, output)
    size = answer.size + answer.spread
    slope = 1.0
    # Each model's own surrogate would spoil a difference, which gets one of its own.
    target = answer.target._replace(columns=moments.columns_of(table, output))
    if quantity._is_spread:
        target, _ = moments.squared_deviations(answer.estimator, output, answer.spread, root=False)
        answer = moments.variance(table, Variance(output), answer)
        if quantity._is_root and answer.size:
            slope = 1 / (2 * np.sqrt(answer.size))
        size = slope * answer.size
        target = target._replace(spread=answer.spread)
    models = [model for model in table.sized if model in target.columns]
    found = [_step(table, output, target, *pair) for pair in pairwise(models)]
    steps = [slope * np.ravel(each.value) for each in found]
    return MeshDifferences(
        models, steps, [slope * each.stderr for each in found], target.field, size
    )


def _step(table: Table, output: str, target: Target, finer: int, coarser: int) -> Answer:
    """Estimate two meshes' difference as one more target, with the chain's cheaper models."""
    counts = table.step.counts.copy()
    counts[finer] = table.step.shared([finer, coarser])
    columns = {finer: _difference(table, output, target, finer, coarser)}
    for model in table.chain:
        if model in target.columns and counts[model].sum() > counts[finer].sum():
            columns[model] = target.columns[model]
    step = table.step._replace(counts=counts, chain=tuple(columns))
    # The doubt about an input's rare values is the output's, and not the mesh's.
    paired = replace(table, step=step, discrete=DiscreteValues)
    difference = Target(columns, target.field, target.jump, spread=target.spread)
    learned = None
    if not (target.field or target.jump or table.shares_modes) and table.blender():
        runs = {model: np.asarray(own.leading)[:, None] for model, own in columns.items()}
        learned = ControlVariates(paired, runs, jumps=target.gap > 0).less_surrogates(difference)
    return moments.closest_mean(paired, difference, learned)


def _difference(table: Table, output: str, target: Target, *pair: int) -> Column:
    """Subtract on the blocks where neither has failed, since only those had the same inputs."""
    shared = table.step.shared(pair)
    sizes = table.sizes(shared)
    whole = np.ones(len(sizes), bool)
    means = []
    for model in pair:
        places = table.places(model, shared)
        successes = table.blocks(model, output)[0]
        whole &= successes[places] == sizes
        own = target.columns[model]
        means.append(own.rate * own.blocks[places])
    finer, coarser = (target.columns[model] for model in pair)
    leading = None if target.field else np.asarray(finer.leading) - coarser.leading
    centre = finer.centre - coarser.centre
    if whole.all() or not whole.any():
        return Column(centre, means[0] - means[1], leading)
    return column(sizes, sizes * whole, means[0] - means[1] + centre, leading)
