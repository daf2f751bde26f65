"""Shares a goal between the adaptive estimator's samples and the search's targeted runs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..estimators.adaptive.constants import ENOUGH_VALUES
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.loop import adapt, summary
from ..estimators.adaptive.planning.opening import with_runs_to_learn_from
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.quantities.answers import answers_to
from ..estimators.adaptive.rounds import Rounds
from ..estimators.adaptive.safeguards.probes import wanted_probes
from ..estimators.adaptive.table import Table
from ..estimators.adaptive.tables import Tables
from ..estimators.source import Source
from ..estimators.tails.answers import Finding
from ..estimators.tails.constants import LEAST_BUDGET
from ..estimators.tails.search import Search
from ..estimators.tails.targeted import Targeted, evaluations_of, record_of, space_of
from ..support.blas import one_blas_thread
from ..values.estimate import Estimate, Round
from .estimate import conclude
from .tails import findings, with_tails


def sample_and_search(source: Source, goal: Goal) -> Estimate:
    """Samples serve the other quantities, then the search runs, and samples do what is left."""
    tails = list(goal.tails)
    record, rounds, targeted = record_of(source.runs), _rounds(source, goal), None
    unit, resumed = rounds.table.costs[0], record.goal == goal.key
    affordable = min(goal.budget / unit if unit else np.inf, goal.caps[0]) >= LEAST_BUDGET
    left = record.left if resumed else None
    if not (tails and goal.learn and affordable and space_of(source.runs, rounds.table)):
        left = tails
    elif left is None:
        if not resumed:
            _first_samples(source, goal, tails)
        targeted = _targeted(_as_held(source, goal))
        left = _searched(source, goal, targeted)
    if not (names := [name for name in goal.names if name in left or name not in tails]):
        return answered(_as_held(source, goal), goal, (), targeted=targeted)
    rounds = Rounds(source, _part(source, goal, names))
    _, answers, history = adapt(rounds)
    return answered(rounds, goal, history, answers if left == tails else None, targeted)


def _rounds(source: Source, goal: Goal) -> Rounds:
    rounds = Rounds(source, goal)
    rounds.keep_values(ENOUGH_VALUES)
    return rounds


def _as_held(source: Source, goal: Goal) -> Rounds:
    """At the samples' last round."""
    rounds = _rounds(source, goal)
    rounds.restore()
    return rounds


def _part(source: Source, goal: Goal, names: Collection[str], share: float = 1) -> Goal:
    """For these names alone, and with this share of what the targeted runs leave of its limits."""
    runs = evaluations_of(record_of(source.runs).batches, goal.problem.names)
    spent = float(runs @ Tables(source.runs, goal).table.costs) if runs.any() else 0
    used = dict(zip(goal.problem.names, runs.tolist()))
    caps = {name: max(cap - used[name], 0) for name, cap in goal.max_samples.items()}
    if share < 1:
        caps = {name: cap * share // 1 for name, cap in caps.items()}
    budget = max(goal.budget - spent, 0) * share
    return replace(goal.only(names), budget=budget, max_samples=caps)


def _first_samples(source: Source, goal: Goal, tails: Sequence[str]) -> None:
    others = [name for name in goal.names if name not in tails]
    rounds = Rounds(source, _part(source, goal, others or tails, 1 / 2))
    history = adapt(rounds)[2] if others else []
    step = rounds.table.step if others else rounds.begin(early=False)
    rounds.fill(with_runs_to_learn_from(replace(rounds.table, step=step), rounds.goal), history)


def _searched(source: Source, goal: Goal, targeted: Targeted | None) -> list[str]:
    """Gives the names that are left to samples."""
    assert targeted
    record = targeted.record
    if record.goal != goal.key:
        record.goal, record.left, record.history = goal.key, None, []
        source.runs.memory.remember("search", "", record)
    with one_blas_thread.regardless():
        search = Search(source, targeted, goal, answers_to(goal.quantities, targeted.table))
    search.run()
    record.left = [name for name in goal.names if name in search.left]
    source.runs.memory.remember("search", "", record)
    return record.left


def _targeted(tables: Tables) -> Targeted | None:
    space = space_of(tables.runs, tables.table)
    return Targeted(tables.runs, tables.table, tables.stream(0).design, space) if space else None


def _is_untested(table: Table) -> bool:
    """Return whether the surrogates lack any probe, though an input's tail calls for one.

    A run that was stopped early may have none, and its surrogates may then look exact.
    """
    if table.step.finest_probes or table.imports:
        return False
    return next(wanted_probes(table, []), None) is not None


def answered(
    tables: Tables,
    goal: Goal,
    history: Sequence[Round],
    answers: Mapping[str, Answer] | None = None,
    targeted: Targeted | None = None,
) -> Estimate:
    """From the samples in the last table, and from the targeted runs where those do better."""
    record = record_of(tables.runs)
    if _is_untested(tables.table):
        tables.table, answers = replace(tables.table, blender=lambda: None), None
    with one_blas_thread.regardless():
        answers = answers or answers_to(goal.quantities, tables.table)
        targeted = targeted or (_targeted(tables) if goal.tails else None)
        table, answers, found = with_searches(tables, goal, answers, targeted)
        if record.batches or not history:
            last = summary(table, answers, goal)
            history = [*(record.history[:-1] if record.goal == goal.key else history[:-1]), last]
        result = conclude(table, answers, goal, history, tables.whole())
        return with_tails(result, targeted, goal.tails, found) if targeted else result


def with_searches(
    tables: Tables, goal: Goal, answers: Mapping[str, Answer], targeted: Targeted | None = None
) -> tuple[Table, dict[str, Answer], dict[str, Finding]]:
    """The table with the targeted runs on its bill, the better answers, and the findings."""
    runs = evaluations_of(record_of(tables.runs).batches, tables.names)
    if targeted := targeted or (_targeted(tables) if goal.tails else None):
        targeted.table = tables.table  # its guides are still good, but more samples may have come
    found = findings(targeted, goal, answers) if targeted else {}
    better = {name: each.answer for name, each in found.items()}
    return replace(tables.table, targeted=runs), {**answers, **better}, found
