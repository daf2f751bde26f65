"""An adaptive estimate from a `Source`: on the given finest model, or on the one that it needs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..estimators.adaptive.goal import TOTAL, Goal
from ..estimators.adaptive.loop import adapt
from ..estimators.adaptive.rounds import Rounds
from ..estimators.source import Source
from ..support.errors import InfeasibleError, InputError
from ..values.estimate import Estimate
from ..values.problem import Problem
from .estimate import conclude
from .rare import sample_and_search
from .total_goal import TotalGoal


def estimate_adaptively(source: Source, goal: Goal) -> Estimate:
    if goal.kind == TOTAL:
        return _refining(source, TotalGoal.of(goal))
    return sample_and_search(source, goal)


def _refining(source: Source, asked: TotalGoal) -> Estimate:
    """As in Giles's multilevel algorithm: add a finer mesh while the bias is too large."""
    problem, course = source.problem, Rounds(source, asked).course
    meshes = candidates(problem)
    if course and course.order[0] in meshes:
        meshes = meshes[meshes.index(course.order[0]) :]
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


def up_to(problem: Problem, finest: str) -> Problem:
    """The problem without the meshes that are finer than this one, which comes first."""
    sizes = problem.mesh_sizes
    others = [
        n for n in problem.names if n != finest and sizes.get(n, float("inf")) > sizes[finest]
    ]
    return problem._with_models([finest, *others])
