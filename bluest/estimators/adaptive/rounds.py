"""The adaptive estimator: sample, fit, choose the next counts, and go part of the way there."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...values.estimate import Estimate
from ..source import Source
from .analysis import Analysis
from .course import choose_points, earlier_course, new_course, remember, time_again
from .goal import Goal
from .planning import Choice, Limits, choose
from .quantities import needs_values
from .reading import Reading
from .result import conclude, status
from .steps import Pace, Step
from .table import Table

AIM = 0.95  # of the tolerated variance, so that noise seldom asks for yet another round
SEARCH = 1024  # high-fidelity samples, at most, while nothing at all has varied


def adapt(source: Source, request: Mapping[str, Any]) -> Estimate:
    problem = source.problem
    goal = Goal(request, problem)
    values = any(map(needs_values, goal.quantities.values()))
    table = Table(source, choose_points(source, goal), values=values)
    course = earlier_course(source, table, goal) or new_course(source, table, goal)
    history, label = [], "Round 1"
    for number in itertools.count():
        remember(source, goal, course)
        counts, chain = course.steps[number]
        table.fill(counts, course.costs, label)
        if latest := number == len(course.steps) - 1:  # else a restart is retracing its steps
            time_again(source, table, goal, course)
        pace = Pace(table, goal, course.costs)
        analysis = Analysis(problem, pace, chain)
        history.append((table.counts, reading := analysis.reading))
        if goal.is_met(reading) and table.counts[0].sum() >= _fewest(reading, pace, pace.spent):
            break
        if latest:
            if (step := _next_step(analysis)) is None:
                break
            course.steps.append(step)
        label = f"Round {number + 2}, {status(reading, pace)}"
    return conclude(analysis, history, source.seed)


def _next_step(analysis: Analysis) -> Step | None:
    chains, chain, reading, pace = analysis.chains, analysis.chain, analysis.reading, analysis.pace
    goal = pace.goal
    if set((opened := pace.opening()).chain) - set(pace.tried):  # a larger budget tries more
        return Step(opened.counts, chain)
    wanted = goal.wanted(reading)
    scales = AIM * goal.ceilings(reading) ** 2 if goal.kind else reading.spreads**2
    scales = np.where(wanted, scales / reading.corrections, np.inf)

    def plan(total: float) -> tuple[Choice, int]:
        fewest = _fewest(reading, pace, total)
        left = goal.budget - pace.spent
        limits = Limits(pace.costs, goal.caps, fewest, left, scales, reach=bool(goal.kind))
        candidates = pace.tried if wanted.any() else (0,)
        return choose(chains, chain, candidates, limits, pace.spent), fewest

    choice, fewest = plan(pace.spent if goal.kind else goal.budget)
    if goal.kind and _fewest(reading, pace, pace.spent + choice.cost) > choice.counts[0]:
        choice, fewest = plan(pace.spent + choice.cost)
    return pace.towards(choice, fewest)


def _fewest(reading: Reading, pace: Pace, total: float) -> int:
    return pace.enough(total) if reading.spreads.any() else pace.affordable(SEARCH)
