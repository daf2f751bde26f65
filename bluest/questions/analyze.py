"""Answers from the runs as they are. No model is called, and nothing is written."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ..estimators.adaptive.constants import FEWEST
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.tables import Tables
from ..laws.words import laws_in_words
from ..runs.imported import IMPORTED
from ..runs.points import numeric_inputs
from ..runs.runs import Runs
from ..support.errors import StoreError
from ..values.estimate import Estimate
from ..values.problem import Problem
from ..values.quantities import Quantity, checked
from .groups import of_groups, with_best_chain
from .guessed import guessed
from .question import with_question
from .rare import answered
from .refinement import up_to

OTHER_LAWS = (
    "The stored runs were made with other input laws than the problem has now, and the answer is "
    "for the old laws. For the new ones, run the study with another store."
)
OTHER_EQUATIONS = (
    "The equations, their settings or the geometry seem to have changed since the stored runs were "
    "made, and the answer is for the old ones. For the new ones, run the study with another store."
)


def answered_problem(runs: Runs, saved: Estimate | None) -> Problem:
    """Without the meshes that a total tolerance did not need, or has not come to."""
    problem, ran = runs.problem, {model for stream in runs.saved for model in stream.models}
    finest = next((name for name in problem.mesh_sizes if name in ran), None)
    if saved:
        finest = saved.finest if "total_tolerance" in saved.goal else None
    return (
        up_to(problem, finest)
        if finest in problem.mesh_sizes and finest != problem.names[0]
        else problem
    )


def answer(runs: Runs, quantities: Mapping[str, Quantity] | None) -> Estimate:
    asked, saved = (
        checked(quantities, runs.problem, partial(numeric_inputs, runs.problem.sampler)),
        runs.memory.published("estimate", Estimate),
    )
    problem = answered_problem(runs, saved)
    points = "random" if saved and saved.history and saved.points == "random" else None
    found = _of_rounds(
        runs, Goal(problem, asked, points=points, learn=not saved or bool(saved.learned))
    )
    adaptive = found and saved and saved.history  # a fixed plan would have replaced it if better
    if not adaptive and problem.names == tuple(runs.identity.models):
        planned = of_groups(runs, asked, saved)
        if planned and (not found or planned.total_cost > found.total_cost):
            found = planned
    if not found and runs.planned() and problem.names != tuple(runs.identity.models):
        raise StoreError(f"The store's fixed plan needs the models {list(runs.identity.models)}.")
    if not found and any(stream.design.kind == IMPORTED for stream in runs.saved):
        return with_question(guessed(runs, asked), runs.problem, {})
    if not found:
        raise StoreError(
            f"The store lists fewer than {FEWEST} runs of {problem.names[0]!r} without a gap, "
            "which is too few to measure an error. Run the study first."
        )
    goal = saved.goal if saved else {}  # the one that the runs were made for
    laws = laws_in_words(runs.inputs)
    if saved and saved.inputs and laws != saved.inputs:
        found = replace(found, inputs=saved.inputs, warnings=(*found.warnings, OTHER_LAWS))
    tolerances = {n: t for n, t in saved.tolerances.items() if n in found.mean} if saved else {}
    reused = sum(found.evaluations.values())
    found = replace(
        found, goal=goal, tolerances=tolerances, stopped_by=None, reused=reused, checked=0
    )
    return _for_the_old_problem(with_question(found, runs.problem, {}), runs, saved)


def _for_the_old_problem(found: Estimate, runs: Runs, saved: Estimate | None) -> Estimate:
    """Other models may be mere names here, but those of DOLFINx are real, and can be compared."""
    problem, known = runs.problem, dict(d.rpartition(":")[::2] for d in runs.identity.digests)
    digests = zip(problem.names, problem._fingerprints) if problem._meshes else ()
    warnings = [OTHER_EQUATIONS] * any(known.get(name, own) != own for name, own in digests)
    if saved and saved.random_fields and saved.random_fields != found.random_fields:
        found, warnings = replace(found, random_fields=saved.random_fields), [OTHER_LAWS]
    if saved and warnings:
        found = replace(found, fixed_settings=saved.fixed_settings)
    return replace(found, warnings=tuple(dict.fromkeys([*found.warnings, *warnings])))


def _of_rounds(runs: Runs, goal: Goal) -> Estimate | None:
    tables = Tables(runs, goal)
    tables.keep_values(0)
    table = tables.advance(tables.held())
    if table.totals[0] < FEWEST:
        return None
    if not table.costs.all():
        table = tables.timed()
    if not tables.course:  # it was damaged, and with it the choice of the chain
        table = with_best_chain(table, goal)
    tables.table = table
    result = answered(tables, goal, ())
    return replace(result, history=result.history[-1:])
