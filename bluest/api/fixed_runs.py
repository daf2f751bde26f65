"""Answers from the runs of a fixed plan's groups and of its pilot."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..adaptive.constants import FEWEST
from ..adaptive.derived import summed
from ..adaptive.goal import Goal
from ..adaptive.mesh.differences import with_mesh_errors_of_runs
from ..adaptive.points import random_points
from ..adaptive.quantities.answers import answers_to
from ..adaptive.result import billed
from ..adaptive.table import Step, Table, by_cost
from ..mlblue.combine import failure_warnings
from ..problem import Problem
from ..quantities import Mean, Quantity
from ..results.estimate import Estimate
from ..runs.blocks import MOST_SAMPLES, Blocks, block_of, edges
from ..runs.columns import select
from ..runs.rows import Rows
from ..runs.runs import Runs
from ..support.errors import StoreError
from .answers import with_best_chain


def of_groups(runs: Runs, asked: Mapping[str, Quantity], saved: Estimate | None) -> Estimate | None:
    """A fixed plan's own means, and the quantities from its runs and its pilot's together."""
    saved = saved if saved and not saved.history else None
    if saved and not asked:
        return saved
    beyond = {name: each for name, each in asked.items() if each.output not in runs.problem.fields}
    for name in asked.keys() - beyond.keys():
        if runs.planned() and not (saved and asked[name] == Mean(asked[name].output)):
            raise StoreError(f"A fixed plan keeps only a field's mean, so {name!r} is lacking.")
    table = _table_of_groups(runs, saved) if runs.layout.scalars else None
    means = {
        name: each.output
        for name, each in asked.items()
        if saved and each == Mean(each.output) and each.output in saved.mean
    }
    if not (saved or table) or asked.keys() - {*means, *(beyond if table else ())}:
        return None
    found: Any = saved
    if table:
        goal = Goal(table.problem, beyond)
        table = with_best_chain(table, goal)
        found = _with_failures(billed(table, answers_to(beyond, table), goal, ()), runs)
        found = (
            with_mesh_errors_of_runs(found, table)
            if saved and asked.keys() - means.keys()
            else found
        )
    if saved is None:
        return found

    def merged(key: str) -> Any:
        theirs = getattr(saved, key)
        renamed = {name: theirs[output] for name, output in means.items() if output in theirs}
        return {**getattr(found, key), **theirs, **renamed}

    errors = ("stderr", "predicted_stderr", "degrees_of_freedom", "mesh_error", "unseen")
    result = replace(saved, quantities=asked, **{key: merged(key) for key in errors})
    result = replace(result, value={name: merged("value")[name] for name in asked})
    result = replace(result, monte_carlo_cost=None, unbounded=found.unbounded)
    result = replace(result, failures=saved.failures or found.failures)
    warnings = (*saved.warnings, *found.warnings)
    return replace(result, distributions=found.distributions, warnings=warnings)


def _with_failures(result: Estimate, runs: Runs) -> Estimate:
    """The table of the groups has only their successes."""
    failures = Counter[str]()
    for design in (each for each in runs.designs if not each.shared):
        failures.update({m: int(rows.failed.sum()) for m, rows in runs.listed(design).items()})
    warnings = (*result.warnings, *failure_warnings(failures.total()))
    return replace(result, failures=dict(+failures), warnings=warnings)


def _table_of_groups(runs: Runs, saved: Estimate | None) -> Table | None:
    """Each group is a stream. The first is the one with the finest model and the most others."""
    problem, points = runs.problem, random_points(0)
    streams = sorted(_groups(runs), key=lambda outputs: (0 not in outputs, -len(outputs)))
    if not streams or 0 not in streams[0] or len(streams[0][0].numbers) < FEWEST:
        return None
    outputs = runs.identity.scalars
    models = [
        replace(model, name=name, outputs=[o for o in model.outputs or () if o in outputs] or None)
        for name, model in zip(problem.names, problem.models)
    ]
    numbers = Problem(models, problem.sampler, outputs)
    counts = np.zeros((len(models), len(streams)), int)
    blocks = {model: list[Blocks]() for model in streams[0]}
    for (k, stream), model in itertools.product(enumerate(streams), blocks):
        values = stream[model].values if model in stream else streams[0][0].values[:0]
        counts[model, k] = edges(points.grain)[block_of(len(values), points.grain)]
        blocks[model].append(summed(values[: counts[model, k]], points.grain))
    known = saved.costs if saved else {}
    costs = np.array([known.get(model.name or "") or model.cost or 1.0 for model in models])
    step = Step(counts, (), tuple(model for model in by_cost(costs) if model in blocks))
    table = Table(numbers, runs.seed, points, by_cost(costs), costs, MOST_SAMPLES, step, blocks)
    inputs = [next(iter(stream.values())).inputs for stream in streams]
    return replace(table, inputs=lambda _, k, samples: select(inputs[k], samples))


def _groups(runs: Runs) -> Iterator[dict[int, Rows]]:
    """Yield each group's rows by model, for the samples that all have from the start."""
    for design in (each for each in runs.designs if not each.shared):
        listed = runs.listed(design)
        # Rows beyond the first gap may have been kept for being extreme, and would bias it.
        tried = reduce(np.union1d, (rows.numbers for rows in listed.values()), np.zeros(0, int))
        good = (rows.numbers[~rows.failed] for rows in listed.values())
        common = reduce(np.intersect1d, good, tried[tried == np.arange(len(tried))])
        has_inputs = all({*runs.kept_inputs} <= rows.inputs.keys() for rows in listed.values())
        if len(common) and len(listed) == len(design.group) and has_inputs:
            place = runs.problem.names.index
            yield {place(m): own.take(np.isin(own.numbers, common)) for m, own in listed.items()}
