"""The course of an adaptive estimate, which a store remembers so that a restart retraces it."""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...laws.cube import FIRST_MAP
from ...support import files
from ...support.errors import InputError
from ...values.samplers import GroupSampler, as_cube, sobol_refusal
from ..pilot import fill_costs
from ..source import Source
from .chains import Chain
from .goal import Goal
from .points import RandomPoints
from .sobol import SobolPoints
from .steps import Pace, Step, cost_of
from .table import Table

TIMED = 2  # samples of each model, before any cost is known
SOBOL_BUDGET = 100  # high-fidelity runs; a smaller budget is spent better in steps of one
SOBOL_WIDTH = 20_000  # of the fields, whose blocks Sobol points would need more of


@dataclass
class Course:
    points: str
    order: Chain  # the high-fidelity model, and then the others by falling cost
    costs: np.ndarray
    steps: list[Step]

    def save(self, path: files.PathLike) -> None:
        steps = [{"counts": step.counts.tolist(), "chain": step.chain} for step in self.steps]
        content = {**vars(self), "costs": self.costs.tolist(), "steps": steps}
        files.write_document(path, "course", content)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "course") as content:
            steps = [Step(np.array(s["counts"], int), tuple(s["chain"])) for s in content["steps"]]
            return cls(
                content["points"], tuple(content["order"]), np.array(content["costs"]), steps
            )


def choose_points(source: Source, goal: Goal) -> RandomPoints:
    """Sobol points if the sampler allows them and the run is long enough, or as a store began."""
    problem, sobol = source.problem, SobolPoints(cautious=goal.kind is not None)
    random = RandomPoints(width := sum(field.size for field in problem.fields.values()))
    if goal.points != "random" and not _allows_sobol(source):
        if goal.points == "sobol":
            raise InputError(sobol_refusal(problem.sampler))
        return random
    if goal.points:
        return sobol if goal.points == "sobol" else random
    runs = goal.budget / (problem.models[0].cost or np.inf) if goal.budget < np.inf else np.inf
    serves = runs >= SOBOL_BUDGET and goal.caps[0] >= 2 * sobol.opening and width <= SOBOL_WIDTH
    usual = (sobol, random) if serves else (random, sobol)
    possible = [each for each in usual if each is random or min(runs, goal.caps[0]) >= each.opening]
    for each, points in itertools.product((goal, None), possible):
        if source.recall("course", _key(source, points.name, each), Course):
            return points
    return usual[0]


def _allows_sobol(source: Source) -> bool:
    if as_cube(source.problem.sampler):
        return True
    # The first map took some laws that the latest refuses, and a store may have begun with it.
    begun = source.recall("course", _key(source, "sobol"), Course)
    return bool(begun and as_cube(source.problem.sampler, FIRST_MAP))


def new_course(source: Source, table: Table, goal: Goal) -> Course:
    costs = np.array([model.cost or 0.0 for model in source.problem.models])
    Pace(table, goal, costs).require_feasible()
    if table.timed:
        counts = table.counts.copy()
        counts[:, 0] = np.minimum(goal.caps, TIMED)
        table.fill(counts, np.ones(len(costs)), "Timing the models")
        costs = _timed_costs(source, table)
    (pace := Pace(table, goal, costs)).require_feasible()
    table.order = (0, *sorted(range(1, len(costs)), key=lambda model: -costs[model]))
    return Course(table.points.name, table.order, costs, [pace.opening()])


def earlier_course(source: Source, table: Table, goal: Goal) -> Course | None:
    """This goal's course, or else as much of the longest one as this goal's limits allow."""
    keys = (_key(source, table.points.name, goal), _key(source, table.points.name))
    for course in filter(None, (source.recall("course", key, Course) for key in keys)):
        declared = [model.cost for model in source.problem.models]
        costs = fill_costs(declared, course.costs)

        def allowed(step: Step, costs: np.ndarray = costs) -> bool:
            within_caps = np.all(step.counts.sum(axis=1) <= goal.caps)
            return bool(within_caps) and cost_of(step.counts, costs) <= goal.budget

        if steps := list(itertools.takewhile(allowed, course.steps)):
            table.order = course.order
            return replace(course, costs=costs, steps=steps)
    return None


def remember(source: Source, goal: Goal, course: Course) -> None:
    source.remember("course", _key(source, course.points, goal), course)
    longest = source.recall("course", key := _key(source, course.points), Course)
    spent = [cost_of(each.steps[-1].counts, course.costs) for each in (longest or course, course)]
    if spent[0] <= spent[1]:
        source.remember("course", key, course)


def time_again(source: Source, table: Table, goal: Goal, course: Course) -> None:
    """Timings settle as samples come in; they are kept as they are once the budget is near."""
    if table.timed and table.evaluated:
        costs = _timed_costs(source, table)
        if max(cost_of(table.counts, each) for each in (costs, course.costs)) <= goal.budget / 2:
            course.costs = costs
            remember(source, goal, course)


def _timed_costs(source: Source, table: Table) -> np.ndarray:
    return fill_costs([model.cost for model in source.problem.models], table.seconds())


def _key(source: Source, points: str, goal: Goal | None = None) -> list[object]:
    grouped = isinstance(source.problem.sampler, GroupSampler)
    return [points, grouped, goal and goal.describe()]
