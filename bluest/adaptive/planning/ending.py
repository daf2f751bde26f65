"""Where the rounds would end, if the present forecasts of the levels' variances came true."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...mlblue.forecast import Forecast
from ..fitting.regression import TINY
from ..goal import Goal
from ..quantities.answer import Answer
from ..table import Table
from .counts import best_path, least_variance
from .steps import aim_for, least_finest_runs, most_probes


def forecast_of(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Forecast:
    """Return the runs that the goal takes in all. Every other forecast is made from this one."""
    held = table.evaluations
    room = for_samples = max(goal.budget - table.spent, 0)
    counts = table.totals.astype(float)
    others = held - counts  # the probes and the targeted runs
    if searched := [name for name in goal.names if answers[name].targeted]:
        # The guide improves as it goes, so that the error falls about as 1 ÷ the runs.
        growth = max(answers[n].stderr / (goal.tolerated(n, answers[n]) or TINY) for n in searched)
        so_far = table.targeted @ table.costs
        share = np.clip(growth - 1, 0, room / (so_far or 1))
        others += share * table.targeted
        for_samples -= share * so_far
    if names := [name for name in goal.names if name not in searched]:
        finest = least_finest_runs(table, answers, goal) if goal.kind else 0
        if aim := aim_for(table, answers, goal, names, table.step, finest):
            aim = aim._replace(allowance=min(for_samples, 1e20 * table.spent))
            path = best_path(table, aim, table.retained)
            if path.counts:
                chain = list(path.chain)
                counts[chain] = np.maximum(counts[chain], path.counts[-1])
                others[chain] = np.maximum(others[chain], most_probes(table, goal, counts[0]))
    more = np.maximum(np.minimum(counts + others, goal.caps) - held, 0)
    final = held + more * min(room / (more @ table.costs or 1), 1)
    return Forecast(
        evaluations=by_model(table, final.astype(int)),
        costs=by_model(table, table.costs),
        spent=table.spent,
    )


def by_model(table: Table, numbers: np.ndarray) -> dict[str, Any]:
    """Return these numbers by the models' names."""
    return dict(zip(table.names, numbers.tolist()))


def half_error_cost(table: Table, answers: Mapping[str, Answer], goal: Goal) -> float | None:
    """Return the cost of half the errors in all, unless they are 0 or no samples would do it."""
    halves = {name: answers[name].stderr / 2 for name in goal.names}
    if not all(halves.values()) or not any(answers[name].spread for name in halves):
        return None
    finer = Goal(goal.problem, goal.quantities, "tolerance", halves)
    cost = forecast_of(table, answers, finer).cost
    return None if math.isclose(cost, table.spent) else cost


def falls_short(table: Table, answers: Mapping[str, Answer], goal: Goal) -> bool:
    """Return whether the budget or a cap would end the run before its tolerance is met."""
    if not goal.kind or goal.is_met(answers):
        return False
    if goal.max_samples:
        for name, answer in goal.wanted(answers).items():
            least = least_variance(table, answer, goal.caps)
            if least > goal.tolerated(name, answer) ** 2 and not answer.targeted:
                return True
    return forecast_of(table, answers, replace(goal, budget=np.inf)).cost > goal.budget
