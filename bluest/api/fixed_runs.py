"""Answers from the runs of a fixed plan's groups and of its pilot."""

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
from ..adaptive.result import estimate_of
from ..adaptive.table import Step, Table, by_cost
from ..mlblue.combine import failure_warnings
from ..problem import Problem
from ..quantities import Quantity, means_of
from ..results.estimate import Estimate
from ..runs.blocks import MOST_SAMPLES, Blocks
from ..runs.columns import select
from ..runs.rows import Rows
from ..runs.runs import Runs
from ..support.errors import StoreError
from .answers import with_best_chain


def answer_from_groups(
    runs: Runs, asked: Mapping[str, Quantity], saved: Estimate | None
) -> Estimate | None:
    """Return a fixed plan's `saved` means, and the quantities from its runs and its pilot's.

    None is returned if those runs cannot answer all that was asked.
    """
    if saved and not asked:
        return saved
    planned = means_of(saved.mean if saved else ()).values()
    means = {name: each.output for name, each in asked.items() if each in planned}
    numbers = {name: each for name, each in asked.items() if not each._uses_fields(runs.problem)}
    if lacking := [name for name in asked if name not in means and name not in numbers]:
        if runs.planned():
            raise StoreError(
                f"A fixed plan keeps only a field's mean, so {lacking[0]!r} is lacking."
            )
        return None
    others = asked.keys() - means.keys()
    table = _table_of_groups(runs, saved) if runs.layout.scalars else None
    if not table:
        return _merged(saved, saved, asked, means) if saved and not others else None

    goal = Goal(table.problem, numbers)
    table = with_best_chain(table, goal)
    found = _with_failures(estimate_of(table, answers_to(numbers, table), goal, ()), runs)
    if not saved:
        return found
    if others:
        found = with_mesh_errors_of_runs(found, table)
    return _merged(saved, found, asked, means)


def _merged(
    saved: Estimate, found: Estimate, asked: Mapping[str, Quantity], means: Mapping[str, str]
) -> Estimate:
    """Add what was found to the plan's result. `means` has the output of each name for a mean."""

    def merged(key: str) -> Any:
        theirs = getattr(saved, key)
        renamed = {name: theirs[output] for name, output in means.items() if output in theirs}
        return {**getattr(found, key), **theirs, **renamed}

    errors = ("stderr", "predicted_stderr", "degrees_of_freedom", "mesh_error", "unseen")
    return replace(
        saved,
        quantities=asked,
        value={name: merged("value")[name] for name in asked},
        monte_carlo_cost=None,
        unbounded=found.unbounded,
        failures=saved.failures or found.failures,
        distributions=found.distributions,
        warnings=tuple(dict.fromkeys(saved.warnings + found.warnings)),
        **{key: merged(key) for key in errors},
    )


def _with_failures(result: Estimate, runs: Runs) -> Estimate:
    """Count the groups' failures, since their table has only the successes."""
    failures: Counter[str] = Counter()
    for design in runs.designs:
        if not design.shared:
            failures += Counter(
                {m: int(rows.failed.sum()) for m, rows in runs.listed(design).items()}
            )
    warnings = (*result.warnings, *failure_warnings(failures.total()))
    return replace(result, failures=dict(failures), warnings=warnings)


def _table_of_groups(runs: Runs, saved: Estimate | None) -> Table | None:
    """Lay out each group as a stream. The first has the finest model and the most others."""
    problem = runs.problem
    points = random_points(0)
    streams = sorted(_groups(runs), key=lambda group: (0 not in group, -len(group)))
    if not streams or 0 not in streams[0] or len(streams[0][0].numbers) < FEWEST:
        return None
    outputs = runs.identity.scalars
    models = [
        replace(model, name=name, outputs=[o for o in model.outputs or () if o in outputs] or None)
        for name, model in zip(problem.names, problem.models)
    ]
    counts = np.zeros((len(models), len(streams)), int)
    blocks: dict[int, list[Blocks]] = {model: [] for model in streams[0]}
    for k, stream in enumerate(streams):
        for model, own in blocks.items():
            values = stream[model].values if model in stream else np.zeros((0, len(outputs)))
            counts[model, k] = points.whole_blocks(len(values))
            own.append(summed(values[: counts[model, k]], points.grain))
    known = saved.costs if saved else {}
    costs = np.array([known.get(name) or m.cost or 1.0 for name, m in zip(problem.names, models)])
    order = by_cost(costs)
    inputs = [next(iter(stream.values())).inputs for stream in streams]
    return Table(
        Problem(models, problem.sampler, outputs),
        runs.seed,
        points,
        order,
        costs,
        kept=MOST_SAMPLES,
        step=Step(counts, (), tuple(model for model in order if model in blocks)),
        streams=blocks,
        inputs=lambda _, k, samples: select(inputs[k], samples),
    )


def _groups(runs: Runs) -> Iterator[dict[int, Rows]]:
    """Yield each group's rows by model, for the samples that all have from the start."""
    for design in runs.designs:
        if design.shared:
            continue
        listed = runs.listed(design)
        # Rows beyond the first gap may have been kept for being extreme, and would bias it.
        tried = reduce(np.union1d, (rows.numbers for rows in listed.values()), np.zeros(0, int))
        good = (rows.numbers[~rows.failed] for rows in listed.values())
        common = reduce(np.intersect1d, good, tried[tried == np.arange(len(tried))])
        has_inputs = all({*runs.kept_inputs} <= rows.inputs.keys() for rows in listed.values())
        if len(common) and len(listed) == len(design.group) and has_inputs:
            place = runs.problem.names.index
            yield {place(m): own.take(np.isin(own.numbers, common)) for m, own in listed.items()}
