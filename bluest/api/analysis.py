"""Answers from the runs as they are. No model is called, and nothing is written."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ..adaptive.constants import FEWEST
from ..adaptive.goal import Goal
from ..adaptive.tables import Tables, keep_rows_for
from ..problem import Problem
from ..quantities import Quantity, checked
from ..results.estimate import Estimate
from ..results.question import with_question
from ..runs.design import IMPORTED
from ..runs.draws import numeric_inputs
from ..runs.runs import Runs
from ..support.errors import StoreError
from .answers import answer_as_held, closed_answer, up_to, with_closed
from .fixed_runs import of_groups
from .imported_runs import guessed


def answered_problem(runs: Runs, saved: Estimate | None) -> Problem:
    """Leave out the meshes that a total tolerance did not need, or has not come to."""
    problem = runs.problem
    finest = next(filter(runs.has_run, problem.mesh_sizes), None)
    if saved:
        finest = saved.finest if "total_tolerance" in saved.goal else None
    if finest in problem.mesh_sizes and finest != problem.names[0]:
        return up_to(problem, finest)
    return problem


def answer(runs: Runs, quantities: Mapping[str, Quantity] | None) -> Estimate:
    asked = checked(quantities, runs.problem, partial(numeric_inputs, runs.problem))
    saved, began_with = runs.latest(), runs.identity.began_with
    problem = answered_problem(runs, saved)
    points = "random" if saved and saved.history and saved.points == "random" else None
    found = _of_rounds(
        runs, Goal(problem, asked, points=points, learn=not saved or bool(saved.learned))
    )
    adaptive = found and saved and saved.history  # a fixed plan would have replaced it if better
    if not adaptive and list(problem.names) == began_with:
        planned = of_groups(runs, asked, saved)
        if planned and (not found or planned.total_cost > found.total_cost):
            found = planned
    if not found and runs.planned() and list(problem.names) != began_with:
        raise StoreError(f"The store's fixed plan needs the models {began_with}.")
    if not found and any(design.kind == IMPORTED for design in runs.designs):
        return with_question(guessed(runs, asked), runs.problem, {})
    if not found:
        raise StoreError(
            f"The store lists fewer than {FEWEST} runs of {problem.names[0]!r} without a gap, "
            "which is too few to measure an error. Run the study first."
        )
    tolerances = {n: t for n, t in saved.tolerances.items() if n in found.mean} if saved else {}
    found = replace(
        found,
        goal=saved.goal if saved else {},  # the one that the runs were made for
        tolerances=tolerances,
        stopped_by=None,
        reused=sum(found.evaluations.values()),
        checked=0,
    )
    return with_question(found, runs.problem, {})


def _of_rounds(runs: Runs, goal: Goal) -> Estimate | None:
    keep_rows_for(goal, runs)
    closed, found = closed_answer(runs, goal), answer_as_held(Tables(runs, goal))
    if found:
        return with_closed(found, closed)
    return closed[0] if closed else None
