"""Answers from the runs as they are. No model is called, and nothing is written."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ..estimators.adaptive.constants import FEWEST
from ..estimators.adaptive.derived import summed
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.planning.counts import best_chain
from ..estimators.adaptive.points import random_points
from ..estimators.adaptive.quantities.answers import answers_to
from ..estimators.adaptive.table import Step, Table, by_cost
from ..estimators.adaptive.tables import Tables
from ..laws.words import laws_in_words
from ..runs.blocks import MOST_SAMPLES, Blocks, block_of, edges
from ..runs.columns import select
from ..runs.design import Design
from ..runs.imported import IMPORTED
from ..runs.points import numeric_inputs
from ..runs.runs import Runs
from ..runs.saved import Listing
from ..support.errors import StoreError
from ..values.estimate import Estimate
from ..values.problem import Problem
from ..values.quantities import Mean, Quantity, checked
from .estimate import billed
from .guessed import guessed
from .mesh import with_mesh_errors_of_runs
from .question import with_question
from .rare import answered
from .refinement import up_to
from .warnings import failure_warnings

OTHER_LAWS = (
    "The stored runs were made with other input laws than the problem has now, and the answer is "
    "for the old laws. For the new ones, run the study with another store."
)
OTHER_EQUATIONS = (
    "The equations, their settings or the geometry seem to have changed since the stored runs were "
    "made, and the answer is for the old ones. For the new ones, run the study with another store."
)


def answered_problem(runs: Runs, saved: Estimate | None) -> Problem:
    """Without the meshes that a total tolerance did not need, or has not come to."""
    problem, ran = runs.problem, {model for stream in runs.saved for model in stream.models}
    finest = next((name for name in problem.mesh_sizes if name in ran), None)
    if saved:
        finest = saved.finest if "total_tolerance" in saved.goal else None
    return (
        up_to(problem, finest)
        if finest in problem.mesh_sizes and finest != problem.names[0]
        else problem
    )


def answer(runs: Runs, quantities: Mapping[str, Quantity] | None) -> Estimate:
    asked, saved = (
        checked(quantities, runs.problem, partial(numeric_inputs, runs.problem.sampler)),
        runs.memory.published("estimate", Estimate),
    )
    problem = answered_problem(runs, saved)
    points = "random" if saved and saved.history and saved.points == "random" else None
    found = _of_rounds(
        runs, Goal(problem, asked, points=points, learn=not saved or bool(saved.learned))
    )
    adaptive = found and saved and saved.history  # a fixed plan would have replaced it if better
    if not adaptive and problem.names == tuple(runs.identity.models):
        planned = _of_groups(runs, asked, saved)
        if planned and (not found or planned.total_cost > found.total_cost):
            found = planned
    if not found and runs.planned() and problem.names != tuple(runs.identity.models):
        raise StoreError(f"The store's fixed plan needs the models {list(runs.identity.models)}.")
    if not found and any(stream.design.kind == IMPORTED for stream in runs.saved):
        return with_question(guessed(runs, asked), runs.problem, {})
    if not found:
        raise StoreError(
            f"The store lists fewer than {FEWEST} runs of {problem.names[0]!r} without a gap, "
            "which is too few to measure an error. Run the study first."
        )
    goal = saved.goal if saved else {}  # the one that the runs were made for
    laws = laws_in_words(runs.inputs)
    if saved and saved.inputs and laws != saved.inputs:
        found = replace(found, inputs=saved.inputs, warnings=(*found.warnings, OTHER_LAWS))
    tolerances = {n: t for n, t in saved.tolerances.items() if n in found.mean} if saved else {}
    reused = sum(found.evaluations.values())
    found = replace(found, goal=goal, tolerances=tolerances, stopped_by=None, reused=reused)
    return _for_the_old_problem(with_question(found, runs.problem, {}), runs, saved)


def _for_the_old_problem(found: Estimate, runs: Runs, saved: Estimate | None) -> Estimate:
    """Other models may be mere names here, but those of DOLFINx are real, and can be compared."""
    problem, known = runs.problem, dict(d.rpartition(":")[::2] for d in runs.identity.digests)
    digests = zip(problem.names, problem._fingerprints) if problem._meshes else ()
    warnings = [OTHER_EQUATIONS] * any(known.get(name, own) != own for name, own in digests)
    if saved and saved.random_fields and saved.random_fields != found.random_fields:
        found, warnings = replace(found, random_fields=saved.random_fields), [OTHER_LAWS]
    if saved and warnings:
        found = replace(found, fixed_settings=saved.fixed_settings)
    return replace(found, warnings=tuple(dict.fromkeys([*found.warnings, *warnings])))


def _of_rounds(runs: Runs, goal: Goal) -> Estimate | None:
    tables = Tables(runs, goal)
    tables.keep_values(0)
    table = tables.advance(tables.held())
    if table.totals[0] < FEWEST:
        return None
    if not table.costs.all():
        table = tables.timed()
    if not tables.course:  # it was damaged, and with it the choice of the chain
        table = _with_best_chain(table, goal)
    tables.table = table
    result = answered(tables, goal, ())
    return replace(result, history=result.history[-1:])


def _with_best_chain(table: Table, goal: Goal) -> Table:
    answers = answers_to(goal.quantities, table)
    chain = best_chain(table, [answers[name] for name in goal.names])
    return replace(table, step=table.step._replace(chain=chain))


def _of_groups(
    runs: Runs, asked: Mapping[str, Quantity], saved: Estimate | None
) -> Estimate | None:
    """A fixed plan's own means, and the quantities from its runs and its pilot's together."""
    saved = saved if saved and not saved.history else None
    if saved and not asked:
        return saved
    beyond = {name: each for name, each in asked.items() if each.output not in runs.problem.fields}
    for name in asked.keys() - beyond.keys():
        if runs.planned() and not (saved and isinstance(asked[name], Mean)):
            raise StoreError(f"A fixed plan keeps only a field's mean, so {name!r} is lacking.")
    table = _table_of_groups(runs, saved) if runs.layout.scalars else None
    means = {
        name: each.output
        for name, each in asked.items()
        if saved and isinstance(each, Mean) and each.output in saved.mean
    }
    if not (saved or table) or asked.keys() - {*means, *(beyond if table else ())}:
        return None
    found: Any = saved
    if table:
        goal = Goal(table.problem, beyond)
        table = _with_best_chain(table, goal)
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
    result = replace(result, monte_carlo_cost=None)
    result = replace(result, failures=saved.failures or found.failures)
    warnings = (*saved.warnings, *found.warnings)
    return replace(result, distributions=found.distributions, warnings=warnings)


def _with_failures(result: Estimate, runs: Runs) -> Estimate:
    """The table of the groups has only their successes."""
    failures = Counter[str]()
    for _, model, listing in runs.listings(shared=False):
        failures[model] += int(listing.failed.sum())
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
        values = stream[model].outputs if model in stream else streams[0][0].outputs[:0]
        counts[model, k] = edges(points.grain)[block_of(len(values), points.grain)]
        blocks[model].append(summed(values[: counts[model, k]], points.grain))
    known = saved.costs if saved else {}
    costs = np.array([known.get(model.name or "") or model.cost or 1.0 for model in models])
    step = Step(counts, (), tuple(model for model in by_cost(costs) if model in blocks))
    table = Table(numbers, runs.seed, points, by_cost(costs), costs, MOST_SAMPLES, step, blocks)
    inputs = [next(iter(stream.values())).inputs for stream in streams]
    return replace(table, inputs=lambda k, samples: select(inputs[k], samples))


def _groups(runs: Runs) -> Iterator[dict[int, Listing]]:
    """For each group, by model, the samples that all have from the start."""
    groups = defaultdict[Design, dict[int, Listing]](dict)
    for design, model, listing in runs.listings(shared=False):
        groups[design][runs.problem.names.index(model)] = listing
    for design, listings in groups.items():
        # Witnesses beyond the first gap were chosen for being extreme, and would bias it.
        tried = reduce(np.union1d, (each.numbers for each in listings.values()))
        good = (each.numbers[~each.failed] for each in listings.values())
        common = reduce(np.intersect1d, good, tried[tried == np.arange(len(tried))])
        if len(common) and len(listings) == len(design.group):
            yield {m: own.take(np.isin(own.numbers, common)) for m, own in listings.items()}
