"""Makes an estimate of the runs that there are: samples, targeted runs and a closed design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..adaptive.builder import TableBuilder
from ..adaptive.constants import FEWEST
from ..adaptive.goal import Goal
from ..adaptive.loop import summary
from ..adaptive.planning.counts import best_chain
from ..adaptive.quantities.answer import Answer
from ..adaptive.quantities.answers import answers_to
from ..adaptive.result import conclude
from ..adaptive.safeguards.probes import wanted_probes
from ..adaptive.table import Table
from ..problem import Problem
from ..results.estimate import Estimate, Round
from ..runs.design import CLOSED
from ..runs.runs import Runs
from ..support.blas import one_blas_thread
from ..tails.answers import Finding
from ..tails.result import findings, with_tails
from ..tails.state import SearchState, evaluations_of
from ..tails.targeted import Targeted, space_of


class ClosedAnswer(NamedTuple):
    """What the runs of a closed design say, with each model's number of them and their cost."""

    estimate: Estimate
    runs: np.ndarray
    cost: float


def targeted_of(builder: TableBuilder, goal: Goal) -> Targeted | None:
    """Return the targeted runs, unless the goal has no tails or the inputs allow no search."""
    if goal.tails and (space := space_of(builder.runs, builder.table)):
        return Targeted(builder.runs, builder.table, builder.design, space)
    return None


def _is_untested(table: Table) -> bool:
    """Return whether the surrogates lack any probe, though an input's tail calls for one.

    A run that was stopped early may have none, and its surrogates may then look exact.
    """
    if table.step.finest_probes or table.imports:
        return False
    return next(wanted_probes(table, []), None) is not None


def answered(
    builder: TableBuilder,
    goal: Goal,
    history: Sequence[Round] = (),
    answers: Mapping[str, Answer] | None = None,
    targeted: Targeted | None = None,
) -> Estimate:
    """Answer from the builder's samples, and from the targeted runs where those do better.

    The samples' `answers` and the `targeted` runs may be given, to save fitting them again.
    """
    state = SearchState.of(builder.runs)
    if _is_untested(builder.table):
        builder.table = replace(builder.table, blender=lambda: None)
        answers = None
    with one_blas_thread.regardless():
        answers = answers or answers_to(goal.quantities, builder.table)
        targeted = targeted or targeted_of(builder, goal)
        table, answers, found = with_searches(builder, goal, answers, targeted)
        if state.batches or not history:
            earlier = state.history if state.request == goal.key else history
            history = [*earlier[:-1], summary(table, answers, goal)]
        result = conclude(table, answers, goal, history, builder.whole())
        return with_tails(result, targeted, goal.tails, found) if targeted else result


def with_searches(
    builder: TableBuilder, goal: Goal, answers: Mapping[str, Answer], targeted: Targeted | None
) -> tuple[Table, dict[str, Answer], dict[str, Finding]]:
    """Return the table with the targeted runs in its cost, the better answers, and the findings."""
    found = {}
    if targeted:
        targeted.table = builder.table  # its guides are still good, but more samples may have come
        found = findings(targeted, goal, answers)
    better = {name: each.answer for name, each in found.items()}
    runs = evaluations_of(SearchState.of(builder.runs).batches, builder.names)
    return replace(builder.table, targeted=runs), {**answers, **better}, found


def answer_as_held(builder: TableBuilder) -> Estimate | None:
    """Answer from the runs as they are, unless they are too few to measure an error."""
    if builder.as_held().totals[0] < FEWEST:
        return None
    if not builder.state:  # it was lost, and with it the choice of the chain
        builder.table = with_best_chain(builder.table, builder.goal)
    result = answered(builder, builder.goal)
    return replace(result, history=result.history[-1:])


def with_best_chain(table: Table, goal: Goal) -> Table:
    """Choose the chain that suits the runs as they are."""
    answers = answers_to(goal.quantities, table)
    chain = best_chain(table, [answers[name] for name in goal.names])
    return replace(table, step=table.step._replace(chain=chain))


def closed_answer(runs: Runs, goal: Goal) -> ClosedAnswer | None:
    """Answer from the store's closed design, if it has one with enough runs."""
    if goal.points == "random" or all(design.kind != CLOSED for design in runs.designs):
        return None
    builder = TableBuilder(runs, goal, closed=True)
    found = answer_as_held(builder)
    return ClosedAnswer(found, builder.table.evaluations, builder.table.spent) if found else None


def with_closed(found: Estimate, closed: ClosedAnswer | None) -> Estimate:
    """Add a closed design's runs to the cost, and take its answer if that is the better one."""
    if not closed:
        return found
    earlier = closed.estimate
    runs = dict(zip(earlier.costs, closed.runs.tolist()))
    evaluations = {name: count + runs[name] for name, count in found.evaluations.items()}
    is_better = all(earlier.stderr[name] < found.stderr[name] for name in found.value)
    best = earlier if is_better and earlier.finest == found.finest else found
    return replace(best, evaluations=evaluations, cost=found.cost + closed.cost)


def up_to(problem: Problem, finest: str) -> Problem:
    """Return the problem without the meshes that are finer than this one, which comes first."""
    sizes = problem.mesh_sizes
    others = [name for name in problem.names if sizes.get(name, np.inf) > sizes[finest]]
    return problem._with_models([finest, *others])
