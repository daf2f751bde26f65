"""Makes an estimate of the runs that there are: samples, targeted runs and a closed design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..adaptive.constants import FEWEST
from ..adaptive.goal import Goal
from ..adaptive.loop import summary
from ..adaptive.planning.counts import best_chain
from ..adaptive.quantities.answer import Answer
from ..adaptive.quantities.answers import answers_to
from ..adaptive.result import conclude
from ..adaptive.safeguards.probes import wanted_probes
from ..adaptive.table import Table
from ..adaptive.tables import Tables
from ..problem import Problem
from ..results.estimate import Estimate, Round
from ..runs.design import CLOSED
from ..runs.runs import Runs
from ..support.blas import one_blas_thread
from ..tails.answers import Finding
from ..tails.result import findings, with_tails
from ..tails.state import SearchState, evaluations_of
from ..tails.targeted import Targeted, space_of

Closed = tuple[Estimate, np.ndarray]  # a closed design's answer, and each model's runs on it


def targeted_of(tables: Tables) -> Targeted | None:
    space = space_of(tables.runs, tables.table)
    return Targeted(tables.runs, tables.table, tables.design, space) if space else None


def _is_untested(table: Table) -> bool:
    """Return whether the surrogates lack any probe, though an input's tail calls for one.

    A run that was stopped early may have none, and its surrogates may then look exact.
    """
    if table.step.finest_probes or table.imports:
        return False
    return next(wanted_probes(table, []), None) is not None


def answered(
    tables: Tables,
    goal: Goal,
    history: Sequence[Round],
    answers: Mapping[str, Answer] | None = None,
    targeted: Targeted | None = None,
) -> Estimate:
    """From the samples in the last table, and from the targeted runs where those do better."""
    state = SearchState.of(tables.runs)
    if _is_untested(tables.table):
        tables.table, answers = replace(tables.table, blender=lambda: None), None
    with one_blas_thread.regardless():
        answers = answers or answers_to(goal.quantities, tables.table)
        targeted = targeted or (targeted_of(tables) if goal.tails else None)
        table, answers, found = with_searches(tables, goal, answers, targeted)
        if state.batches or not history:
            last = summary(table, answers, goal)
            history = [*(state.history[:-1] if state.request == goal.key else history[:-1]), last]
        result = conclude(table, answers, goal, history, tables.whole())
        return with_tails(result, targeted, goal.tails, found) if targeted else result


def with_searches(
    tables: Tables, goal: Goal, answers: Mapping[str, Answer], targeted: Targeted | None = None
) -> tuple[Table, dict[str, Answer], dict[str, Finding]]:
    """The table with the targeted runs on its bill, the better answers, and the findings."""
    runs = evaluations_of(SearchState.of(tables.runs).batches, tables.names)
    if targeted := targeted or (targeted_of(tables) if goal.tails else None):
        targeted.table = tables.table  # its guides are still good, but more samples may have come
    found = findings(targeted, goal, answers) if targeted else {}
    better = {name: each.answer for name, each in found.items()}
    return replace(tables.table, targeted=runs), {**answers, **better}, found


def answer_as_held(tables: Tables) -> Estimate | None:
    """Answer from the runs as they are, unless they are too few to measure an error."""
    if tables.as_held().totals[0] < FEWEST:
        return None
    if not tables.state:  # it was lost, and with it the choice of the chain
        tables.table = with_best_chain(tables.table, tables.goal)
    result = answered(tables, tables.goal, ())
    return replace(result, history=result.history[-1:])


def with_best_chain(table: Table, goal: Goal) -> Table:
    answers = answers_to(goal.quantities, table)
    chain = best_chain(table, [answers[name] for name in goal.names])
    return replace(table, step=table.step._replace(chain=chain))


def closed_answer(runs: Runs, goal: Goal) -> Closed | None:
    if goal.points == "random" or not any(design.kind == CLOSED for design in runs.designs):
        return None
    tables = Tables(runs, goal, closed=True)
    found = answer_as_held(tables)
    return (found, tables.table.step.evaluations) if found else None


def with_closed(found: Estimate, closed: Closed | None) -> Estimate:
    """Add a closed design's runs to the bill, and take its answer if that is the better one."""
    if not closed:
        return found
    earlier, runs = closed[0], dict(zip(closed[0].costs, closed[1].tolist()))
    evaluations = {name: count + runs[name] for name, count in found.evaluations.items()}
    cost = found.cost + sum(count * earlier.costs[name] for name, count in runs.items())
    if earlier.finest == found.finest and all(
        earlier.stderr[n] < found.stderr[n] for n in found.value
    ):
        found = earlier
    return replace(found, evaluations=evaluations, cost=cost)


def up_to(problem: Problem, finest: str) -> Problem:
    """The problem without the meshes that are finer than this one, which comes first."""
    sizes = problem.mesh_sizes
    others = [
        n for n in problem.names if n != finest and sizes.get(n, float("inf")) > sizes[finest]
    ]
    return problem._with_models([finest, *others])
