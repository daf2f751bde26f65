"""Answers from the runs that a store holds. No model is called, and nothing is written."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.basis import basis_of
from ..analysis.polynomial import FOLDS
from ..analysis.sobol_indices import sobol_indices
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.loop import summary
from ..estimators.adaptive.planning.counts import best_chain
from ..estimators.adaptive.points import random_points
from ..estimators.adaptive.quantities.answers import answers_to
from ..estimators.adaptive.table import Step, Table
from ..evaluation.block_sums import BlockSums
from ..evaluation.evaluator import Settings
from ..evaluation.jobs import Job
from ..evaluation.process import Signals
from ..laws.words import laws_in_words
from ..questions.estimate import conclude
from ..questions.sensitivity import Sensitivity, named
from ..store.folder import Store
from ..store.runs import all_runs
from ..store.tally import Tally
from ..support.errors import InputError, StoreError
from ..values.blocks import LEADING, MOST_SAMPLES, Blocks, block_of, edges
from ..values.estimate import Estimate
from ..values.layout import Layout
from ..values.problem import Problem
from ..values.quantities import Mean, Quantity, checked
from .adaptive import concluded, up_to
from .progress import Progress
from .rounds import Rounds
from .session import Session
from .stored_inputs import StoredRuns

FEWEST = 5  # runs of the finest model that an error is measured on
OTHER_LAWS = (
    "The stored runs were made with other input laws than the problem has now, and the answer is "
    "for the old laws. For the new ones, run the study with another store."
)


class _NoEngine:
    """What a store lacks below a round's counts are the samples that failed."""

    workers = 1

    def __init__(self, layout: Layout) -> None:
        self._width = layout.width

    def fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], progress: Progress) -> None:
        for job, tally in zip(jobs, tallies):
            for gap in tally.missing(job):
                nothing = np.zeros((len(gap), 1, self._width)), np.zeros(len(gap), bool)
                tally.sums.add(tally.sums.summarise(gap.start, *nothing))

    def close(self) -> None:
        return None


def _opened(problem: Problem, path: Path) -> tuple[Problem, Store, Estimate | None]:
    """The problem comes back without the meshes that a total tolerance did not need."""
    store = Store(path, ())
    store.open(problem)
    saved = Estimate.load(path / "estimate.json") if (path / "estimate.json").exists() else None
    if saved and "total_tolerance" in saved.goal and saved.finest in problem.mesh_sizes:
        problem = up_to(problem, saved.finest)
    return problem, store, saved


def indices(problem: Problem, path: Path) -> Sensitivity:
    problem, store, _ = _opened(problem, path)
    if len(problem.fields) == len(problem.outputs):
        raise InputError("Sobol' indices need an output that is a number, and all are fields.")
    basis = basis_of(problem.sampler, store.identity["cube_map"])
    if isinstance(basis, str):
        raise InputError(
            f"Sobol' indices need inputs that can be told apart, and this sampler's cannot: "
            f"{basis}. Give the inputs as a mapping of distributions, or make them from uniform "
            "numbers with a bluest.CubeSampler, and run the study with that."
        )
    stored = StoredRuns(problem, store, basis)
    counts = stored.counts.tolist()
    if counts[0] < FOLDS:
        raise StoreError(
            f"The store {path} lists {counts[0]} runs of {problem.names[0]!r}, and Sobol' indices "
            f"need at least {FOLDS}. Run the study further."
        )
    helpers = [model for model, count in enumerate(counts) if count > counts[0]]
    models = [*sorted(helpers, key=lambda model: (-counts[model], -model)), 0]
    found = sobol_indices(basis, stored.of(models), stored.failed)
    runs = {problem.names[model]: counts[model] for model in sorted(models)}
    return named(dict(zip(stored.outputs, found)), basis.factors.names, runs, stored.failed)


def answer(problem: Problem, path: Path, quantities: Mapping[str, Quantity] | None) -> Estimate:
    asked = checked(quantities, problem)
    problem, store, saved = _opened(problem, path)
    found = _of_rounds(problem, store, asked, learn=not saved or bool(saved.learned))
    adaptive = found and saved and saved.history  # a fixed plan would have replaced it if better
    if not adaptive and problem.names == tuple(store.identity["models"]):
        planned = _of_groups(problem, store, asked, saved)
        if planned and (not found or planned.total_cost > found.total_cost):
            found = planned
    if not found:
        raise StoreError(
            f"The store {path} lists fewer than {FEWEST} runs of {problem.names[0]!r}, which is "
            "too few to measure an error. Run the study first."
        )
    goal = saved.goal if saved else {}  # the one that the runs were made for
    laws = laws_in_words(getattr(problem.sampler, "draw", None))
    if saved and saved.inputs and laws != saved.inputs:
        found = replace(found, inputs=saved.inputs, warnings=(*found.warnings, OTHER_LAWS))
    tolerances = {n: t for n, t in saved.tolerances.items() if n in found.mean} if saved else {}
    return replace(
        found,
        goal=goal,
        tolerances=tolerances,
        stopped_by=None,
        reused=sum(found.evaluations.values()),
    )


def _of_rounds(
    problem: Problem, store: Store, asked: Mapping[str, Quantity], *, learn: bool
) -> Estimate | None:
    settings = Settings(store.identity["seed"], cube_map=store.identity["cube_map"])
    session = Session(problem, settings, _NoEngine(Layout(problem)), store, Signals(), False)
    goal = Goal({"quantities": asked or None, "budget": 1, "learn": learn}, problem)
    rounds = Rounds(session, goal)
    table = rounds.held()
    if table is None or table.totals[0] < FEWEST:
        return None
    answers = answers_to(asked, table)
    return concluded(rounds, goal, table, answers, [summary(table, answers, goal)])


def _of_groups(
    problem: Problem, store: Store, asked: Mapping[str, Quantity], saved: Estimate | None
) -> Estimate | None:
    """A fixed plan's own means, and the quantities from its runs and its pilot's together."""
    saved = saved if saved and not saved.history else None
    if saved and not asked:
        return saved
    beyond = {name: each for name, each in asked.items() if each.output not in problem.fields}
    table = _table_of_groups(problem, store.path, store.identity["seed"], saved)
    if table is None:
        return None
    for name in asked.keys() - beyond.keys():
        if not (saved and isinstance(asked[name], Mean)):
            raise StoreError(f"A fixed plan keeps only a field's mean, so {name!r} is lacking.")
    goal = Goal({"quantities": beyond or None, "budget": 1}, table.problem)
    answers = answers_to(beyond, table)
    chain = best_chain(table, [answers[name] for name in goal.names])
    table = replace(table, step=table.step._replace(chain=chain))
    found = conclude(table, answers_to(beyond, table), goal, ())
    if saved is None:
        return found
    means = {name: each.output for name, each in asked.items() if isinstance(each, Mean)}

    def merged(key: str) -> dict[str, Any]:
        theirs = getattr(saved, key)
        renamed = {name: theirs[output] for name, output in means.items() if output in theirs}
        return {**getattr(found, key), **theirs, **renamed}

    return replace(
        saved,
        quantities=asked,
        value={name: merged("value")[name] for name in asked},
        distributions=found.distributions,
        monte_carlo_cost=None,
        warnings=tuple(dict.fromkeys([*saved.warnings, *found.warnings])),
        stderr=merged("stderr"),
        predicted_stderr=merged("predicted_stderr"),
        degrees_of_freedom=merged("degrees_of_freedom"),
        mesh_error=merged("mesh_error"),
        unseen=merged("unseen"),
    )


def _table_of_groups(
    problem: Problem, store: Path, seed: int, saved: Estimate | None
) -> Table | None:
    """Each group is a stream. The first is the one with the finest model and the most others."""
    points, groups = random_points(0), _groups(problem, store)
    streams = sorted(groups.values(), key=lambda runs: (0 not in runs, -len(runs)))
    if not streams or 0 not in streams[0] or len(streams[0][0]) < FEWEST:
        return None
    counts = np.zeros((len(problem.names), len(streams)), int)
    blocks = {model: [_blocks(streams[0][0][:0], 1)] * len(streams) for model in streams[0]}
    for stream, runs in enumerate(streams):
        for model in runs.keys() & blocks.keys():
            counts[model, stream] = edges(points.grain)[block_of(len(runs[model]), points.grain)]
            blocks[model][stream] = _blocks(runs[model][: counts[model, stream]], points.grain)
    outputs = [output for output in problem.outputs if output not in problem.fields]
    models = [
        replace(model, name=name, outputs=_among(model.outputs, outputs))
        for name, model in zip(problem.names, problem.models)
    ]
    known = saved.costs if saved else {}
    costs = np.array([known.get(model.name or "") or model.cost or 1.0 for model in models])
    order = (0, *sorted(range(1, len(costs)), key=lambda model: -costs[model]))
    step = Step(counts, (), tuple(model for model in order if model in blocks))
    numbers, unprobed = Problem(models, problem.sampler, outputs), np.zeros((0, LEADING))
    return Table(numbers, seed, points, order, costs, MOST_SAMPLES, step, blocks, {}, unprobed.copy)


def _among(own: Sequence[str] | None, outputs: Sequence[str]) -> list[str] | None:
    return [output for output in own or () if output in outputs] or None


def _groups(problem: Problem, store: Path) -> dict[str, dict[int, np.ndarray]]:
    """By group and model, the outputs of the samples that all its models have from the start."""
    found = defaultdict[str, dict[int, list[Any]]](lambda: defaultdict(list))
    for runs in all_runs(store):
        if isinstance(json.loads(runs.sequence)[0], str):
            found[runs.sequence][problem.names.index(runs.model)].append(runs)
    groups = {}
    for sequence, models in found.items():
        # Witnesses beyond the first gap were chosen for being extreme, and would bias it.
        tried = np.unique(np.concatenate([r.numbers for parts in models.values() for r in parts]))
        tried = tried[tried == np.arange(len(tried))]
        good = {}
        for model, parts in models.items():
            parts = [runs for runs in parts if not runs.cause]
            if parts:
                numbers = np.concatenate([runs.numbers for runs in parts])
                good[model] = numbers, np.concatenate([runs.outputs for runs in parts])
                tried = np.intersect1d(tried, numbers)
        if len(tried) and len(good) == len(json.loads(sequence)) - 1:
            groups[sequence] = {
                model: outputs[np.intersect1d(numbers, tried, return_indices=True)[1]]
                for model, (numbers, outputs) in good.items()
            }
    return dict(sorted(groups.items()))


def _blocks(outputs: np.ndarray, grain: int) -> Blocks:
    if not len(outputs):
        return Blocks(np.zeros(0), outputs, outputs, outputs)
    sums = BlockSums(grain, len(outputs), outputs.shape[1])
    sums.add(sums.summarise(0, outputs[:, None], np.ones(len(outputs), bool)))
    return sums.blocks(len(outputs))
