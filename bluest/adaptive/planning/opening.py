"""The runs that a model gets so that it can be judged."""

from collections.abc import Sequence

import numpy as np

from ...runs.blocks import LEADING
from ...support.errors import InfeasibleError
from ...surrogates.constants import FEWEST_RUNS
from .. import constants
from ..constants import FEWEST, OPENING, TRIAL_RUNS
from ..goal import TOTAL, Goal
from ..quantities.answer import Answer
from ..table import Chain, Step, Table


def require_feasible(table: Table, goal: Goal) -> None:
    """Refuse a cap or a budget that allows too few runs to measure an error."""
    least = _least(table, goal)
    name = table.names[0]
    if table.step.finest_samples >= OPENING:
        return
    if least < FEWEST:
        raise InfeasibleError(
            f"An error cannot be measured on {goal.caps[0]:g} samples of {name!r}. The least "
            f"max_samples that would do is {FEWEST}; for fewer, use a fixed plan."
        )
    needed = table.cost(_with(table, goal, table.step, 0, least))
    if needed > max(goal.budget, table.spent):
        shown = f"{needed:g}"
        if float(shown) < needed:  # it was rounded down, and would not do
            shown = f"{1.001 * needed:.4g}"
        raise InfeasibleError(
            f"A budget of {goal.budget:g} is too small to measure an error. The least that "
            f"would do is {shown}, for {least} runs of {name!r}."
        )


def opening(table: Table, goal: Goal) -> Step:
    """Add a few runs of each model that is worth trying and has none, and more of cheap ones."""
    least = _least(table, goal)
    costs = table.costs
    step = _with(table, goal, table.step, 0, least)
    room = min(goal.budget, max(goal.budget / 2, 1.25 * table.cost(step)))
    # A first timing may have included a compiler, so it rules no model out.
    timed = not all(model.cost for model in table.problem.models)
    for model in table.order[:0:-1]:
        if step.counts[model, 0] >= least or (costs[model] >= costs[0] and not timed):
            continue
        wanted = constants.TRIAL_SHARE * least * costs[0] / costs[model]
        more = _with(table, goal, step, model, np.clip(wanted, least, TRIAL_RUNS))
        if more.counts[model, 0] >= least and table.cost(more) <= room:
            step = more._replace(chain=tuple(m for m in table.order if m in (*step.chain, model)))
    return step


def certain_runs(table: Table, goal: Goal, step: Step, tightest: float = np.inf) -> int:
    """Return the finest samples that the rounds will come to anyway, with room left for probes.

    Each round waits for its slowest solve, so these are best made together. `tightest` is the
    tolerance in deviations, if some runs have shown that.
    """
    if goal.kind == TOTAL:  # the mesh may turn out too coarse
        return 0
    runs: float = constants.FINEST_RUNS[table.points.name]
    if goal.kind == "normalized_tolerance":
        tightest = min(goal.tolerances.values())
    if goal.kind:
        runs = min(runs, constants.EFFECT / (tightest or 1)) / (2 if table.imports else 1)
    share = constants.FINEST_SHARE[table.points.name]
    if goal.budget < np.inf:
        others = table.cost(step) - step.finest_samples * table.costs[0]
        room = (1 - constants.MOST_PROBES) * goal.budget - others
        runs = min(runs, min(share * goal.budget, room) / table.costs[0])
    return table.points.rounded_down(min(runs, share * goal.caps[0]))


def with_trials(table: Table, goal: Goal, step: Step, for_events: Chain) -> Step:
    """Add a small share of the cost for finding rare events, and one for judging idle models."""
    step = _with_shares(table, goal, step, for_events, LEADING)
    idle = [m for m in table.tried if m not in step.chain and table.costs[m] < table.costs[0]]
    return _with_shares(table, goal, step, idle, min(step.finest_samples, TRIAL_RUNS))


def with_other_runs(table: Table, goal: Goal) -> Step:
    """Add the runs that the goal needs for the meshes' differences."""
    step = table.step
    for model, runs in goal.other_runs(table).items():
        step = _with(table, goal, step, model, runs)
    return step


def with_runs_to_learn_from(table: Table, goal: Goal) -> Step:
    """Add enough for a surrogate of each model, as far as the goal allows, from the finest on."""
    step = table.step
    for model in (0, *table.tried[:0:-1]):
        step = _if_affordable(table, goal, step, model, FEWEST_RUNS)
    return with_finest(step, 0)


def with_finest(step: Step, samples: int) -> Step:
    """Give the finest model so many samples at least, and drop the links that then have fewer."""
    step = step.with_samples(0, samples)
    chain = tuple(model for model in step.chain if step.counts[model, 0] >= step.finest_samples)
    return step._replace(chain=chain)


def kept_for_rare_events(table: Table, answers: Sequence[Answer]) -> Chain:
    """Return the cheapest model of the chain, if it costs little and a surrogate does its work.

    The plan would give it few runs, or drop it for the very events that only it has met.
    """
    cheapest = table.chain[-1]
    learned = any(answer.target.learned for answer in answers)
    cheap = table.costs[cheapest] <= constants.TRIAL_SHARE * table.costs[0]
    return (cheapest,) if learned and cheap else ()


def _with_shares(table: Table, goal: Goal, step: Step, models: Sequence[int], most: int) -> Step:
    """Split a small share of the cost among these models, up to `most` samples each."""
    share = constants.TRIAL_SHARE * table.cost(step) / max(len(models), 1)
    for model in models:
        step = _if_affordable(table, goal, step, model, min(share / table.costs[model], most))
    return step


def _if_affordable(table: Table, goal: Goal, step: Step, model: int, samples: float) -> Step:
    """Give a model so many samples, unless that would pass the budget."""
    more = _with(table, goal, step, model, samples)
    return more if table.cost(more) <= goal.budget else step


def _least(table: Table, goal: Goal) -> int:
    """Return the samples of the first round, which are fewer only under a cap."""
    return table.points.rounded_down(min(OPENING, goal.caps[0]))


def _with(table: Table, goal: Goal, step: Step, model: int, samples: float) -> Step:
    """Give a model so many samples of the first stream, or as many as its cap allows."""
    allowed = step.counts[model, 0] + goal.caps[model] - step.evaluations[model]
    return step.with_samples(model, table.points.rounded_down(min(samples, allowed)))
