"""Drives an adaptive estimate: its meshes, its rounds of samples, and its search in the tails."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..adaptive.builder import TableBuilder, keep_rows_for
from ..adaptive.goal import TOTAL, Goal
from ..adaptive.loop import adapt
from ..adaptive.mesh.total_goal import TotalGoal
from ..adaptive.planning.opening import with_runs_to_learn_from
from ..adaptive.quantities.answers import answers_to
from ..adaptive.result import conclude
from ..adaptive.rounds import RoundRunner
from ..problem import Problem
from ..results.estimate import Estimate
from ..runs.design import Stretch
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.errors import InfeasibleError, InputError
from ..tails.constants import LEAST_BUDGET
from ..tails.search import Search
from ..tails.state import KEY, SearchState, evaluations_of
from ..tails.targeted import Targeted, space_of
from .answers import answered, closed_answer, targeted_of, up_to, with_closed


def estimate_adaptively(source: Source, goal: Goal) -> Estimate:
    """Make an adaptive estimate.

    A closed design answers if a new one could do little better, and otherwise it only helps.
    """
    runs = source.runs
    keep_rows_for(goal, runs)
    if goal.tails:  # targeted runs may have failed or been lost
        stored = [
            Stretch(draw.stream(runs), len(draw.places))
            for batch in SearchState.of(runs).batches
            for draw in batch.draws
            if draw.model in source.problem.names
        ]
        source.sample(stored, "Runs near the thresholds")
    if closed := closed_answer(runs, goal):
        goal = _less(goal, closed.runs, closed.cost)
        is_met = closed.estimate.stopped_by == "tolerance" and goal.kind != TOTAL
        is_spent = goal.budget < closed.estimate.cost or goal.caps[0] < closed.runs[0]
        if (is_met or is_spent) and not TableBuilder(runs, goal).state:
            return closed.estimate
    if goal.kind == TOTAL:
        return with_closed(_refine(source, TotalGoal.of(goal)), closed)
    return with_closed(_sample_and_search(source, goal), closed)


def _sample_and_search(source: Source, goal: Goal) -> Estimate:
    """Sample for the other quantities, then search the tails, and then sample for what is left."""
    tails = list(goal.tails)
    state = SearchState.of(source.runs)
    builder = TableBuilder(source.runs, goal)
    resumed = state.request == goal.key and builder.state
    unit = builder.table.costs[0]
    affordable = min(goal.budget / unit if unit else np.inf, goal.caps[0]) >= LEAST_BUDGET
    targeted = None
    if not (tails and goal.learn and affordable and space_of(source.runs, builder.table)):
        left = tails
    elif resumed and state.left is not None:
        RoundRunner(source, goal).restore()  # a kill may have lost runs from before the search
        left = state.left
    else:
        if not resumed:
            _first_samples(source, goal)
        targeted = targeted_of(RoundRunner(source, goal).restore(), goal)
        assert targeted
        left = _searched(source, goal, targeted)
    names = [name for name in goal.names if name in left or name not in tails]
    if not names:
        return answered(RoundRunner(source, goal).restore(), goal, targeted=targeted)
    runner = RoundRunner(source, _part(source, goal, names))
    answers, history = adapt(runner)
    return answered(runner, goal, history, answers if left == tails else None, targeted)


def _less(goal: Goal, runs: np.ndarray, cost: float) -> Goal:
    """Return the goal with what so many runs of each model, at this cost, leave of its limits."""
    used = dict(zip(goal.problem.names, runs.tolist()))
    caps = {name: max(cap - used[name], 0) for name, cap in goal.max_samples.items()}
    return replace(goal, budget=max(goal.budget - cost, 0), max_samples=caps)


def _part(source: Source, goal: Goal, names: Collection[str]) -> Goal:
    """Return the goal for these names, with what the targeted runs leave of its limits."""
    runs = evaluations_of(SearchState.of(source.runs).batches, goal.problem.names)
    cost = runs @ TableBuilder(source.runs, goal).table.costs if runs.any() else 0
    return _less(goal.only(names), runs, float(cost))


def _first_samples(source: Source, goal: Goal) -> None:
    """Spend up to half of the limits on the other quantities, and on the search's first runs."""
    others = [name for name in goal.names if name not in goal.tails]
    part = _part(source, goal, others or goal.tails)
    caps = {name: cap // 2 for name, cap in part.max_samples.items()}
    runner = RoundRunner(source, replace(part, budget=part.budget / 2, max_samples=caps))
    if others:
        _, history = adapt(runner)
        step = runner.table.step
    else:
        history = []
        step = runner.begin(early=False)
    runner.fill(with_runs_to_learn_from(replace(runner.table, step=step), runner.goal), history)


def _searched(source: Source, goal: Goal, targeted: Targeted) -> list[str]:
    """Run the search, and return the names that it leaves to samples."""
    state = targeted.state
    if state.request != goal.key:
        state.request = goal.key
        state.left = None
        state.history = []
        source.remember(KEY, state.entry())
    with one_blas_thread.regardless():
        search = Search(source, targeted, goal, answers_to(goal.quantities, targeted.table))
    search.run()
    state.left = [name for name in goal.names if name in search.left]
    source.remember(KEY, state.entry())
    return state.left


def _refine(source: Source, asked: TotalGoal) -> Estimate:
    """Add a finer mesh while the bias is too large, as in Giles's multilevel algorithm."""
    problem = source.problem
    state = TableBuilder(source.runs, asked).state
    meshes = candidates(problem)
    labels = list(map(source.runs.identity.label, meshes))
    if state and state.order[0] in labels:
        meshes = meshes[labels.index(state.order[0]) :]
    result = None
    missed: list[str] = []
    for finest in meshes:
        goal = replace(asked, problem=up_to(problem, finest), last=finest == meshes[-1])
        runner = RoundRunner(source, goal)
        try:
            answers, history = adapt(runner)
        except InfeasibleError:
            if result is None:
                raise
            limit = "max_samples" if goal.budget == np.inf else "budget"
            return _falling_short(result, missed, f"the {limit} allows no finer mesh", limit)
        missed = goal.missed(runner.table, answers)
        result = conclude(runner.table, answers, goal, history, runner.whole())
        unused = dict.fromkeys(problem.names, 0)
        result = replace(result, evaluations={**unused, **result.evaluations})
        if not missed or not (goal.is_futile(answers) or goal.is_met(answers)):
            return result
    assert result
    cause = f"the finest mesh, {result.finest!r}, is too coarse. Add a finer model, and run again"
    if any(error.bound == np.inf for name, error in result.mesh_error.items() if name in missed):
        cause = "these meshes give no bound on the mesh error"
    return _falling_short(result, missed, cause, "mesh")


def _falling_short(result: Estimate, names: Sequence[str], cause: str, stop: str) -> Estimate:
    """Say why these names miss their total tolerance, in place of the usual warnings."""
    warning = f"The total error of {', '.join(map(repr, names))} is above its tolerance: {cause}."
    others = [each for each in result.warnings if "above its tolerance" not in each]
    return replace(result, stopped_by=stop, warnings=(warning, *others))


def candidates(problem: Problem) -> list[str]:
    """Return the meshes that have enough coarser ones to tell their error, coarsest first."""
    names = list(problem.mesh_sizes)
    if len(names) < (2 if problem.order else 3):
        raise InputError(
            "total_tolerance needs a mesh_size for the first model and two more, or for one more "
            "if the Problem has an order."
        )
    return names[: max(len(names) - 2, 1)][::-1]
