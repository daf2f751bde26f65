"""Drives an adaptive estimate: its meshes, its rounds of samples, and its search in the tails."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..adaptive.goal import TOTAL, Goal
from ..adaptive.loop import adapt
from ..adaptive.mesh.total_goal import TotalGoal
from ..adaptive.planning.opening import with_runs_to_learn_from
from ..adaptive.quantities.answers import answers_to
from ..adaptive.result import conclude
from ..adaptive.rounds import Rounds
from ..adaptive.tables import Tables, keep_rows_for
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
    """A closed design answers if a new one could do little better, and else it only helps."""
    keep_rows_for(goal, source.runs)
    if goal.tails:  # targeted runs may have failed or been lost
        draws = [d for batch in SearchState.of(source.runs).batches for d in batch.draws]
        stored = [
            Stretch(d.stream(source.runs), len(d.places))
            for d in draws
            if d.model in source.problem.names
        ]
        source.sample(stored, "Runs near the thresholds")
    if closed := closed_answer(source.runs, goal):
        goal, (earlier, runs) = _less(goal, closed[1], closed[0].costs), closed
        is_met = earlier.stopped_by == "tolerance" and goal.kind != TOTAL
        is_spent = goal.budget < earlier.cost or goal.caps[0] < runs[0]
        if (is_met or is_spent) and not Tables(source.runs, goal).state:
            return earlier
    found = (
        _refine(source, TotalGoal.of(goal))
        if goal.kind == TOTAL
        else _sample_and_search(source, goal)
    )
    return with_closed(found, closed)


def _sample_and_search(source: Source, goal: Goal) -> Estimate:
    """Samples serve the other quantities, then the search runs, and samples do what is left."""
    tails, state = list(goal.tails), SearchState.of(source.runs)
    rounds, targeted = Rounds(source, goal), None
    unit, resumed = rounds.table.costs[0], state.request == goal.key and bool(rounds.state)
    affordable = min(goal.budget / unit if unit else np.inf, goal.caps[0]) >= LEAST_BUDGET
    left = state.left if resumed else None
    if not (tails and goal.learn and affordable and space_of(source.runs, rounds.table)):
        left = tails
    elif left is None:
        if not resumed:
            _first_samples(source, goal, tails)
        targeted = targeted_of(_restored(source, goal))
        left = _searched(source, goal, targeted)
    if not (names := [name for name in goal.names if name in left or name not in tails]):
        return answered(_restored(source, goal), goal, (), targeted=targeted)
    rounds = Rounds(source, _part(source, goal, names))
    _, answers, history = adapt(rounds)
    return answered(rounds, goal, history, answers if left == tails else None, targeted)


def _restored(source: Source, goal: Goal) -> Rounds:
    """Return the rounds at the samples' last one."""
    rounds = Rounds(source, goal)
    rounds.restore()
    return rounds


def _less(goal: Goal, runs: np.ndarray, costs: Mapping[str, float]) -> Goal:
    """Return the goal with what so many runs of each model leave of its limits."""
    used = dict(zip(goal.problem.names, runs.tolist()))
    caps = {name: max(cap - used[name], 0) for name, cap in goal.max_samples.items()}
    spent = sum(count * costs[name] for name, count in used.items())
    return replace(goal, budget=max(goal.budget - spent, 0), max_samples=caps)


def _part(source: Source, goal: Goal, names: Collection[str], share: float = 1) -> Goal:
    """Return the goal for these names, with this share of what the targeted runs leave."""
    runs = evaluations_of(SearchState.of(source.runs).batches, goal.problem.names)
    costs = Tables(source.runs, goal).table.costs if runs.any() else runs
    goal = _less(goal.only(names), runs, dict(zip(goal.problem.names, costs.tolist())))
    caps = {name: cap * share // 1 if share < 1 else cap for name, cap in goal.max_samples.items()}
    return replace(goal, budget=goal.budget * share, max_samples=caps)


def _first_samples(source: Source, goal: Goal, tails: Sequence[str]) -> None:
    others = [name for name in goal.names if name not in tails]
    rounds = Rounds(source, _part(source, goal, others or tails, 1 / 2))
    history = adapt(rounds)[2] if others else []
    step = rounds.table.step if others else rounds.begin(early=False)
    rounds.fill(with_runs_to_learn_from(replace(rounds.table, step=step), rounds.goal), history)


def _searched(source: Source, goal: Goal, targeted: Targeted | None) -> list[str]:
    """Run the search, and return the names that it leaves to samples."""
    assert targeted
    state = targeted.state
    if state.request != goal.key:
        state.request, state.left, state.history = goal.key, None, []
        source.remember(KEY, state.entry())
    with one_blas_thread.regardless():
        search = Search(source, targeted, goal, answers_to(goal.quantities, targeted.table))
    search.run()
    state.left = [name for name in goal.names if name in search.left]
    source.remember(KEY, state.entry())
    return state.left


def _refine(source: Source, asked: TotalGoal) -> Estimate:
    """As in Giles's multilevel algorithm: add a finer mesh while the bias is too large."""
    problem, state = source.problem, Tables(source.runs, asked).state
    meshes = candidates(problem)
    labels = list(map(source.runs.identity.label, meshes))
    if state and state.order[0] in labels:
        meshes = meshes[labels.index(state.order[0]) :]
    result, missed = None, list[str]()
    for finest in meshes:
        goal = replace(asked, problem=up_to(problem, finest), last=finest == meshes[-1])
        rounds = Rounds(source, goal)
        try:
            table, answers, history = adapt(rounds)
        except InfeasibleError:
            if result is None:
                raise
            limit = "max_samples" if goal.budget == math.inf else "budget"
            return _falling_short(result, missed, f"the {limit} allows no finer mesh", limit)
        missed = goal.missed(table, answers)
        result = conclude(table, answers, goal, history, rounds.whole())
        unused = dict.fromkeys(problem.names, 0)
        result = replace(result, evaluations={**unused, **result.evaluations})
        if not missed or not (goal.is_futile(answers) or goal.is_met(answers)):
            return result
    assert result is not None
    cause = f"the finest mesh, {result.finest!r}, is too coarse. Add a finer model, and run again"
    if any(error.bound == math.inf for name, error in result.mesh_error.items() if name in missed):
        cause = "these meshes give no bound on the mesh error"
    return _falling_short(result, missed, cause, "mesh")


def _falling_short(result: Estimate, names: Sequence[str], cause: str, stop: str) -> Estimate:
    warning = f"The total error of {', '.join(map(repr, names))} is above its tolerance: {cause}."
    others = [each for each in result.warnings if "above its tolerance" not in each]
    return replace(result, stopped_by=stop, warnings=(warning, *others))


def candidates(problem: Problem) -> list[str]:
    """From coarse to fine, the sized models that have enough below them to tell their error."""
    names = list(problem.mesh_sizes)
    if len(names) < (2 if problem.order else 3):
        raise InputError(
            "total_tolerance needs a mesh_size for the first model and two more, or for one more "
            "if the Problem has an order."
        )
    return names[: max(len(names) - 2, 1)][::-1]
