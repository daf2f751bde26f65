"""What a goal would cost, by the planner's own forecasts. No model is called."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..estimators.adaptive.constants import FEWEST
from ..estimators.adaptive.goal import TOTAL, Goal
from ..estimators.adaptive.planning.outlook import falls_short, final_evaluations
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.quantities.answers import answers_to
from ..estimators.adaptive.table import Table
from ..estimators.adaptive.tables import Tables, keep_rows_for
from ..estimators.tails.targeted import space_of
from ..runs.runs import Runs
from ..support.display import Displayed, Printout, about, duration, in_runs, warning_notes
from ..support.errors import InfeasibleError, StoreError
from ..surrogates.constants import FEWEST_RUNS
from ..values.problem import Problem
from .analyze import answered_problem
from .answers import with_searches
from .driver import candidates
from .total_goal import MESH_SHARE, TotalGoal

TYPICAL_SEARCH = 100  # runs of the finest model
SHORT = "The budget or a cap is likely to end the run before its tolerance is met."
UNSEARCHED = (
    "The search for a probability or a quantile has not begun, so this counts a typical one. "
    "A hard one takes several times as much."
)


@dataclass(frozen=True, repr=False)
class Outlook(Displayed):
    """What an adaptive estimate is expected to take in all, with the stored runs included.

    Args:
        cost: In the unit of the models' costs.
        evaluations: By model, the number of runs.
        seconds: The time of all those runs, one after another.
        costs: By model, the cost of one run.
        spent: The part of the cost that the store holds already.
        cost_unit: "s" if the costs are measured times, and otherwise empty.
        warnings: What needs care.
    """

    cost: float
    evaluations: Mapping[str, int]
    seconds: float
    costs: Mapping[str, float]
    spent: float
    cost_unit: str
    warnings: tuple[str, ...]

    def _tables(self) -> list[Printout]:
        rows = [[name, about(count)] for name, count in self.evaluations.items()]
        notes = [
            f"About {in_runs(self.cost, self.costs, self.cost_unit, rough=True)} in all, of which "
            f"the store holds {self.spent / self.cost:.0%}. Allow for a factor of two or three.",
            f"One after another, all these runs take about {duration(self.seconds)}.",
        ]
        return [Printout("Forecast", ["model", "runs"], rows, notes + warning_notes(self.warnings))]


def outlook(runs: Runs, asked: Goal) -> Outlook:
    goal = replace(asked, problem=answered_problem(runs, None))
    if goal.kind == TOTAL:
        candidates(asked.problem)
        goal = TotalGoal.of(goal)
    tables = _held(runs, goal)
    table, answers, _ = with_searches(tables, goal, answers_to(goal.quantities, tables.table))
    final, warnings = _final(runs, table, answers, goal)
    counts, costs, seconds = (
        dict(zip(goal.problem.names, x.tolist())) for x in (final, table.costs, tables.seconds())
    )
    finer = [name for name in asked.problem.mesh_sizes if name not in counts][::-1]
    for name in _needed(finer, asked, goal, tables):
        last, cost = next(iter(counts)), _cost_of(name, asked.problem, costs)
        counts, costs = {name: counts[last], **counts}, {name: cost, **costs}
        seconds[name] = seconds[last] * cost / costs[last]
    cost, time = (sum(counts[name] * each[name] for name in counts) for each in (costs, seconds))
    unit = "" if any(model.cost for model in goal.problem.models) else "s"
    return Outlook(cost, counts, time, costs, table.spent, unit, warnings)


def _held(runs: Runs, goal: Goal) -> Tables:
    keep_rows_for(goal, runs)
    tables = Tables(runs, goal)
    # Fewer runs would not show what a surrogate can do, unless a limit allows few more.
    least = FEWEST_RUNS if goal.budget == np.inf and not goal.max_samples else FEWEST
    if (held := tables.as_held().totals[0]) < least:
        raise StoreError(
            f"A forecast needs {least} samples of {goal.problem.names[0]!r} from an adaptive "
            f"estimate, and the store has {held}. Make one on this store with a budget for about "
            f"{2 * least} runs of that model. The real run uses them again."
        )
    return tables


def _final(
    runs: Runs, table: Table, answers: Mapping[str, Answer], goal: Goal
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each model's runs at the end, and any warning."""
    final = final_evaluations(table, answers, goal)
    unsearched = [name for name in goal.tails if not answers[name].targeted]
    if unsearched and not goal.is_met(answers) and goal.learn and space_of(runs, table):
        others = [name for name in goal.names if name not in unsearched]
        typical = table.step.evaluations + table.targeted
        if others:
            typical = final_evaluations(table, answers, goal.only(others))
        typical[0] = min(typical[0] + len(unsearched) * TYPICAL_SEARCH, goal.caps[0])
        unseen = not all(answers[name].spread for name in unsearched)
        if goal.kind and typical @ table.costs < (goal.budget if unseen else final @ table.costs):
            return typical, (UNSEARCHED,)
    return final, (SHORT,) * falls_short(table, answers, goal)


def _cost_of(name: str, problem: Problem, costs: Mapping[str, float]) -> float:
    """Of a mesh without runs. Unless it is declared, it grows as that of the next two did."""
    if declared := problem.models[problem.names.index(name)].cost:
        return declared
    sizes = problem.mesh_sizes
    finer, *coarser = (each for each in sizes if each in costs)
    power = 3.0  # as in a solid
    if coarser:
        ratios = costs[finer] / costs[coarser[0]], sizes[coarser[0]] / sizes[finer]
        power = max(math.log(*ratios), 1)  # a fixed overhead can hide a coarse mesh's growth
    return costs[finer] * (sizes[finer] / sizes[name]) ** power


def _needed(finer: list[str], asked: Goal, goal: Goal, tables: Tables) -> list[str]:
    """Of the `finer` meshes, which have no runs yet, from the coarsest on."""
    if not isinstance(goal, TotalGoal):
        return finer[-1:]
    sizes, order = asked.problem.mesh_sizes, goal.problem.order or 1
    share = max(goal.bounds(n, tables.table)[1] / goal.tolerances[n] for n in goal.names)
    steps = [goal.problem.names[0], *finer]
    shares = share * (np.array([sizes[name] for name in steps]) / sizes[steps[0]]) ** order
    if 1 <= shares[-1] < np.inf:
        raise InfeasibleError(
            f"No number of samples meets this total tolerance: the mesh error of {steps[-1]!r} "
            f"is about {shares[-1]:.2g} times as large. Add a finer model."
        )
    return finer[: int((shares > MESH_SHARE).sum())]
