"""Where the rounds would end, if the present forecasts of the levels' variances came true."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..goal import Goal
from ..quantities.answer import Answer
from ..table import Table
from .counts import best_path, least_variance
from .steps import aim_for, least_finest_runs, most_probes


def final_evaluations(table: Table, answers: Mapping[str, Answer], goal: Goal) -> np.ndarray:
    """By model, with all that has been run."""
    extra = table.step.evaluations + table.targeted - table.totals
    counts, room = table.totals.astype(float), max(goal.budget - table.spent, 0)
    searched = [name for name in goal.names if answers[name].targeted]
    if searched:  # the guide improves as it goes, so that the error falls about as 1 ÷ the runs
        growth = max(
            answers[n].stderr / (goal.tolerated(n, answers[n]) or 1e-300) for n in searched
        )
        share = min(max(growth - 1, 0), room / (table.targeted @ table.costs or 1))
        extra, room = extra + share * table.targeted, room - share * table.targeted @ table.costs
    if names := [name for name in goal.names if name not in searched]:
        finest = least_finest_runs(table, answers, goal) if goal.kind else 0
        aim = aim_for(table, answers, goal, names, table.step, finest)
        path = aim and best_path(
            table, aim._replace(allowance=min(room, 1e20 * table.spent)), table.retained
        )
        if path and path.counts:
            chain = list(path.chain)
            counts[chain] = np.maximum(counts[chain], path.counts[-1])
            extra[chain] = np.maximum(extra[chain], most_probes(table, goal, counts[0]))
    held = table.step.evaluations + table.targeted
    more = np.maximum(np.minimum(counts + extra, goal.caps) - held, 0)
    allowed = max(goal.budget - table.spent, 0) / (more @ table.costs or 1)
    return (held + more * min(allowed, 1)).astype(int)


def falls_short(table: Table, answers: Mapping[str, Answer], goal: Goal) -> bool:
    """Whether the budget or a cap would end the run before its tolerance is met."""
    if not goal.kind or goal.is_met(answers):
        return False
    sampled = [n for n in goal.names if goal.wants(n, answers[n]) and not answers[n].targeted]
    least = {name: least_variance(table, answers[name], goal.caps) for name in sampled}
    if goal.max_samples and any(least[n] > goal.tolerated(n, answers[n]) ** 2 for n in sampled):
        return True
    unlimited = replace(goal, budget=np.inf)
    return bool(final_evaluations(table, answers, unlimited) @ table.costs > goal.budget)
