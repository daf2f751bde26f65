"""Answers from the runs as they are. No model is called, and nothing is written."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ..adaptive.builder import TableBuilder, keep_rows_for
from ..adaptive.constants import FEWEST
from ..adaptive.goal import Goal
from ..problem import Problem
from ..quantities import Quantity, checked
from ..results.estimate import Estimate
from ..runs.design import IMPORTED
from ..runs.draws import numeric_inputs
from ..runs.runs import Runs
from ..support.errors import StoreError
from .answers import answer_as_held, closed_answer, up_to, with_closed
from .fixed_runs import answer_from_groups
from .imported_runs import answer_from_imports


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
    """Answer from an adaptive estimate's runs, from a fixed plan's, or else from imported ones."""
    asked = checked(quantities, runs.problem, partial(numeric_inputs, runs.problem))
    saved = runs.latest()
    problem = answered_problem(runs, saved)
    was_adaptive = saved and saved.history
    points = "random" if saved and was_adaptive and saved.points == "random" else None
    goal = Goal(problem, asked, points=points, learn=not saved or bool(saved.learned))
    keep_rows_for(goal, runs)
    closed = closed_answer(runs, goal)
    if found := answer_as_held(TableBuilder(runs, goal)):
        found = with_closed(found, closed)
    elif closed:
        found = closed.estimate

    began_with = runs.identity.began_with
    if list(problem.names) != began_with:
        if not found and runs.planned():
            raise StoreError(f"The store's fixed plan needs the models {began_with}.")
    elif not (found and was_adaptive):  # a later fixed plan would have replaced it if better
        planned = answer_from_groups(runs, asked, None if was_adaptive else saved)
        if planned and (not found or planned.total_cost > found.total_cost):
            found = planned

    if found:
        return _as_analysis(found, saved)
    if any(design.kind == IMPORTED for design in runs.designs):
        return answer_from_imports(runs, asked)
    raise StoreError(
        f"The store lists fewer than {FEWEST} runs of {problem.names[0]!r} without a gap, "
        "which is too few to measure an error. Run the study first."
    )


def _as_analysis(found: Estimate, saved: Estimate | None) -> Estimate:
    """Mark all runs as reused, and give the result the goal that they were made for."""
    return replace(
        found,
        goal=saved.goal if saved else {},
        tolerances={n: t for n, t in saved.tolerances.items() if n in found.mean} if saved else {},
        stopped_by=None,
        reused=sum(found.evaluations.values()),
        checked=0,
    )
