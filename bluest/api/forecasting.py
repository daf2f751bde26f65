"""What a goal would cost, by the planner's own forecasts. No model is called."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..adaptive.builder import TableBuilder, keep_rows_for
from ..adaptive.constants import FEWEST
from ..adaptive.goal import TOTAL, Goal
from ..adaptive.mesh.total_goal import MESH_SHARE, TotalGoal
from ..adaptive.planning.ending import by_model, falls_short, forecast_of
from ..adaptive.quantities.answer import Answer
from ..adaptive.quantities.answers import answers_to
from ..adaptive.table import Table
from ..mlblue.forecast import Forecast
from ..problem import Problem
from ..runs.runs import Runs
from ..support.errors import InfeasibleError, StoreError
from ..surrogates.constants import FEWEST_RUNS
from ..tails.targeted import space_of
from .analysis import answered_problem
from .answers import targeted_of, with_searches
from .driver import candidates

TYPICAL_SEARCH = 100  # runs of the finest model
SHORT = "The budget or a cap is likely to end the run before its tolerance is met."
UNSEARCHED = (
    "The search for a probability or a quantile has not begun, so this counts a typical one. "
    "A hard one takes several times as much."
)


def forecast_for(runs: Runs, asked: Goal) -> Forecast:
    """Return the forecast of a goal, with the search and the meshes that have no runs yet."""
    problem = asked.problem
    goal = replace(asked, problem=answered_problem(runs, None))
    if goal.kind == TOTAL:
        candidates(problem)  # refuses too few meshes
        goal = TotalGoal.of(goal)
    builder = _held(runs, goal)
    sampled = answers_to(goal.quantities, builder.table)
    table, answers, _ = with_searches(builder, goal, sampled, targeted_of(builder, goal))
    found = _with_a_search(runs, table, answers, goal)
    counts = found.evaluations
    costs = found.costs
    seconds = by_model(table, builder.seconds())
    finest = goal.problem.names[0]
    for name in _finer_meshes(problem, goal, builder.table):
        cost = _cost_of(name, problem, costs)
        counts = {name: counts[finest], **counts}
        costs = {name: cost, **costs}
        seconds[name] = seconds[finest] * cost / costs[finest]
    return replace(
        found,
        evaluations=counts,
        costs=costs,
        seconds=sum(counts[name] * seconds[name] for name in counts),
        cost_unit="" if any(model.cost for model in goal.problem.models) else "s",
    )


def _held(runs: Runs, goal: Goal) -> TableBuilder:
    """Lay out the store's runs, unless they are too few to forecast from."""
    keep_rows_for(goal, runs)
    builder = TableBuilder(runs, goal)
    # Fewer runs would not show what a surrogate can do, unless a limit allows few more.
    least = FEWEST_RUNS if goal.budget == np.inf and not goal.max_samples else FEWEST
    if (held := builder.as_held().totals[0]) < least:
        raise StoreError(
            f"A forecast needs {least} samples of {goal.problem.names[0]!r} from an adaptive "
            f"estimate, and the store has {held}. Make one on this store with a budget for about "
            f"{2 * least} runs of that model. The real run uses them again."
        )
    return builder


def _with_a_search(runs: Runs, table: Table, answers: Mapping[str, Answer], goal: Goal) -> Forecast:
    """Return the forecast with typical searches if they would cost less than samples do."""
    sampled = forecast_of(table, answers, goal)
    unsearched = [name for name in goal.tails if not answers[name].targeted]
    is_unmet = goal.kind and (
        not goal.is_met(answers) or any(answers[n].unbounded for n in unsearched)
    )
    if unsearched and is_unmet and goal.learn and space_of(runs, table):
        counts = by_model(table, table.evaluations)
        if others := set(goal.names).difference(unsearched):
            counts |= forecast_of(table, answers, goal.only(others)).evaluations
        finest = table.names[0]
        counts[finest] = int(min(counts[finest] + len(unsearched) * TYPICAL_SEARCH, goal.caps[0]))
        searched = replace(sampled, evaluations=counts, warnings=(UNSEARCHED,))
        seen = all(answers[name].spread and not answers[name].unbounded for name in unsearched)
        if searched.cost < (sampled.cost if seen else goal.budget):
            return searched
    return replace(sampled, warnings=(SHORT,)) if falls_short(table, answers, goal) else sampled


def _cost_of(name: str, problem: Problem, costs: Mapping[str, float]) -> float:
    """Return the cost of a mesh without runs, which by default grows as the next two did."""
    if declared := problem.models[problem.names.index(name)].cost:
        return declared
    sizes = problem.mesh_sizes
    finer, *coarser = (each for each in sizes if each in costs)
    power = 3.0  # as in a solid
    if coarser:
        ratios = costs[finer] / costs[coarser[0]], sizes[coarser[0]] / sizes[finer]
        power = max(math.log(*ratios), 1)  # a fixed overhead can hide a coarse mesh's growth
    return costs[finer] * (sizes[finer] / sizes[name]) ** power


def _finer_meshes(problem: Problem, goal: Goal, table: Table) -> list[str]:
    """Return the meshes that have no runs yet and will need some, from the coarsest on."""
    sizes = problem.mesh_sizes
    finest = goal.problem.names[0]
    finer = [name for name in reversed(list(sizes)) if name not in goal.problem.names]
    if not isinstance(goal, TotalGoal):
        return finer[-1:]
    meshes = [finest, *finer]
    share = goal.mesh_share(table)
    order = problem.order or 1
    shares = [share * (sizes[name] / sizes[finest]) ** order for name in meshes]
    if 1 <= shares[-1] < np.inf:
        raise InfeasibleError(
            f"No number of samples meets this total tolerance: the mesh error of {meshes[-1]!r} "
            f"is about {shares[-1]:.2g} times as large. Add a finer model."
        )
    return [name for name, coarser in zip(finer, shares) if coarser > MESH_SHARE]
