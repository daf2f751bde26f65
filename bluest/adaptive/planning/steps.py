"""The next round, which about doubles the cost; or none, once the goal or a limit is met."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import numpy as np

from ...runs.blocks import LEADING
from ...surrogates.constants import FEWEST_RUNS, SEPARATE_OUTPUTS
from .. import constants
from ..constants import GROWTH, HORIZON
from ..goal import Goal
from ..quantities.answer import Answer
from ..quantities.answers import reduced
from ..safeguards.probes import odd_samples, wanted_probes
from ..safeguards.rare_values import value_probes
from ..table import Chain, Step, Table
from .counts import Aim, best_path, least_variance
from .opening import (
    certain_runs,
    kept_for_rare_events,
    opening,
    with_finest,
    with_other_runs,
    with_trials,
)


def next_step(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Step | None:
    """Return the next round's step, or None at the end.

    It keeps the room for the runs that were made ahead, and ends only when they have been used.
    """
    step = _planned(table, answers, goal)
    ahead = table.step.ahead
    if step:
        ahead = ahead or certain_runs(table, goal, step, _tightest(answers, goal))
        if _is_allowed(table, goal, with_finest(step, ahead)):
            return step._replace(ahead=ahead)
    if table.step.finest_samples < table.step.ahead:
        return with_finest(table.step, ahead)
    return step


def _tightest(answers: Mapping[str, Answer], goal: Goal) -> float:
    """Return the smallest tolerance, in deviations."""
    varied = (name for name in goal.names if answers[name].spread)
    return min((goal.tolerated(n, answers[n]) / answers[n].spread for n in varied), default=np.inf)


def _planned(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Step | None:
    """Return the step that the goal calls for, or None if it would add no run."""
    met = goal.is_met(answers)
    opened = opening(table, goal)
    if table.cost(opened) > table.spent and not met:  # a larger budget tries more
        return opened
    ending = met or HORIZON * table.spent > goal.budget
    if ending and table.spent < table.cost(other := with_other_runs(table, goal)) <= goal.budget:
        return other
    step = _sampled(table, answers, goal, tails=ending)
    # Probes go with the finest model's samples, and have the first claim on a budget or a cap.
    if step.counts[0].sum() > max(table.totals[0], table.step.ahead):
        step = _with_probes(table, answers, goal, step, tails=True)
        if not (ending or _has_room_for_a_probe(table, goal, step)):
            step = _sampled(table, answers, goal, tails=True)
            step = _with_probes(table, answers, goal, step, tails=True)
    elif ending and _probes(table.step) < _probes(step) < 2 * _probes(table.step):
        step = _sampled(table, answers, goal, tails=False)  # only their doubling is worth a wait
    return step if np.any(step.evaluations > table.step.evaluations) else None


def _sampled(table: Table, answers: Mapping[str, Answer], goal: Goal, *, tails: bool) -> Step:
    """Add the probes that are due, in the `tails` too if asked, and then the samples."""
    step = table.step
    if tails or table.totals[0] >= FEWEST_RUNS:
        step = _with_probes(table, answers, goal, step, tails=tails)
    if aim := aim_for(table, answers, goal, goal.names, step, _finest_runs(table, answers, goal)):
        step = _with_samples(table, goal, step, aim)
        step = _probed(table, goal, step, (), np.inf)  # or a new link would hide what they found
    return step


def aim_for(
    table: Table,
    answers: Mapping[str, Answer],
    goal: Goal,
    names: Sequence[str],
    step: Step,
    runs: float,
) -> Aim | None:
    """Return what to work towards for these names, or None if no more samples are wanted.

    The finest model is to have at least so many `runs`.
    """
    wanted = _furthest(names, answers, goal)
    caps = goal.caps - (step.evaluations - table.totals)
    tolerated = np.square([goal.tolerated(name, answers[name]) for name in wanted])
    chosen = [answers[name] for name in wanted]
    # Where the caps put the goal out of reach, we stop near what they allow.
    least = np.array([least_variance(table, answer, caps) for answer in chosen])
    out_of_reach = np.where(least > tolerated, constants.NEAR * least, 0)
    enough = np.maximum(constants.AIM * tolerated, out_of_reach)
    scales = enough if goal.kind else np.square([answer.spread for answer in chosen])

    left = max(goal.budget - table.cost(step), 0)
    held = table.totals[0]
    unit = table.costs[0]
    finest = table.points.rounded_down(min(runs, held + left / unit, caps[0]))
    done = [answer.stderr**2 for answer in chosen] <= np.maximum(tolerated, out_of_reach)
    if done.all() and finest <= held:
        return None
    floor = max(finest - held, 0) * unit
    allowance = min(HORIZON * (table.spent + floor) - table.spent, left)
    return Aim(chosen, scales, enough, caps, finest, allowance)


def _furthest(names: Sequence[str], answers: Mapping[str, Answer], goal: Goal) -> list[str]:
    """Return the few of these names that are furthest from the goal. The others gain with them."""
    distances = {
        name: answer.stderr / (goal.tolerated(name, answer) or answer.spread)
        for name, answer in goal.wanted(answers).items()
        if name in names
    }
    return sorted(distances, key=distances.__getitem__)[-SEPARATE_OUTPUTS:]


def _finest_runs(table: Table, answers: Mapping[str, Answer], goal: Goal) -> float:
    """Return the runs that the finest model gets whatever its variance seems to be."""
    points = table.points
    held = table.totals[0]
    doubled = points.rounded_up(2 * held)
    if not any(answers[name].spread for name in goal.names):
        # A budget has no other use than to look for a rare event.
        return constants.SEARCH if goal.kind else max(constants.SEARCH, doubled)
    if not goal.kind:
        runs = constants.FINEST_RUNS[points.name]
        share = constants.FINEST_SHARE[points.name]
        least = points.rounded_down(min(runs, share * goal.budget / table.costs[0]))
        # Past a power of two the forecast can be flat, but the budget has no other use.
        return 2 * runs if table.chain == (0,) and held >= least else least
    least = least_finest_runs(table, answers, goal)
    if not goal.is_met(answers):  # by doubling, so that the chain is chosen on more and more rows
        return min(least, doubled)
    rarest = min(quantity._beyond for quantity in goal.asked.values())
    return max(least, points.rounded_up(min(constants.TAIL_RUNS / rarest, table.kept)))


def least_finest_runs(table: Table, answers: Mapping[str, Answer], goal: Goal) -> int:
    """Return the runs that a tolerance needs, so that no large effect on a few inputs is missed."""
    runs = min(
        constants.FINEST_RUNS[table.points.name], constants.EFFECT / (_tightest(answers, goal) or 1)
    )
    if table.imports:  # they have looked for effects too, though perhaps not everywhere
        runs = max(runs - table.imports.ran[0].sum(), runs / 2)
    return table.points.rounded_up(max(runs, table.step.ahead))


def _probes(step: Step) -> int:
    """Count the finest model's probes."""
    return len(step.finest_probes)


def most_probes(table: Table, goal: Goal, samples: float) -> float:
    """Return the probes that may go with so many `samples` of the finest model."""
    most = constants.PROBES * samples
    if goal.kind or len(table.tried) > 1:
        most = max(most, constants.PROBES_TO_STOP)
    # They must not take the place of samples that a limit makes scarce.
    return min(most, constants.MOST_PROBES * min(goal.budget / table.costs[0], goal.caps[0] / 2))


def _has_room_for_a_probe(table: Table, goal: Goal, step: Step) -> bool:
    """Return whether the limits allow one more run of each model in the chain."""
    chain = list(step.chain)
    return _is_allowed(table, goal, step.with_samples(chain, step.counts[chain, 0] + 1))


def _with_probes(
    table: Table, answers: Mapping[str, Answer], goal: Goal, step: Step, *, tails: bool
) -> Step:
    """Probe the cheap models' events, and with `tails` also extreme inputs and rare values."""
    pairs = dict.fromkeys(reduced(table, quantity) for quantity in goal.asked.values())
    outputs = list(pairs)[:: math.ceil(len(pairs) / SEPARATE_OUTPUTS)]
    extremes = list(wanted_probes(table, outputs) if tails else ())
    odd = [sample for own in (table, *table.derived.values()) for sample in odd_samples(own)]
    samples = [*extremes[:2], *odd, *extremes[2:]]  # one for each tail comes first
    most = most_probes(table, goal, step.counts[0].sum())
    if tails and table.discrete().chances.size:
        # A first run at each value comes before all else, and may take twice the usual share.
        limit = most_probes(table, goal, LEADING)
        before = _probes(step)
        step = _with_values(table, goal, step, 1, np.inf, 2 * limit)
        step = _probed(table, goal, step, samples[:2], most + _probes(step) - before)
        enough = _negligible(answers, goal)
        step = _with_values(table, goal, step, constants.RUNS_AT_A_VALUE, enough, limit)
        most = min(most + _probes(step) - before, most_probes(table, goal, np.inf))
    return _probed(table, goal, step, samples, most)


def _negligible(answers: Mapping[str, Answer], goal: Goal) -> float:
    """Return a value's doubt that would lie well below the errors that are wanted."""
    found = [1.0]
    for name in goal.names:
        answer = answers[name]
        if effect := np.sqrt(answer.factor) * answer.target.rare_effect:
            found.append((goal.tolerated(name, answer) or answer.stderr / 4) / effect / 3)
    return min(found)


def _with_values(
    table: Table, goal: Goal, step: Step, least: int, enough: float, most: float
) -> Step:
    """Add the `value_probes` for these aims, up to `most` probes in all."""
    ran = step.with_samples(0, table.step.ahead).finest_runs
    wanted = value_probes(table.discrete(), ran, table.coordinates(), least, enough)
    return _probed(table, goal, step, islice(wanted, int(most)), most)


def _probed(table: Table, goal: Goal, step: Step, samples: Iterable[int], most: float) -> Step:
    """Add the whole chain on the earlier probes, and on these samples up to `most` probes."""
    earlier = [sample for model, sample in step.probes if model == 0]
    for sample in [*earlier, *samples]:
        lacking = [(model, sample) for model in step.chain if sample >= step.counts[model, 0]]
        more = step._replace(probes=tuple(sorted({*step.probes, *lacking})))
        if _probes(more) <= most and _is_allowed(table, goal, more):
            step = more
    return step


def _with_samples(table: Table, goal: Goal, step: Step, aim: Aim) -> Step:
    """Return the furthest counts along the best path that one round may go to."""
    needed = kept_for_rare_events(table, aim.answers)
    best = best_path(table, aim, table.retained + needed)
    found = step
    # A budget will be spent anyway, so once the chain is well judged its rounds may be larger.
    judged = table.totals[0] >= constants.FINEST_RUNS["random"]
    growth = HORIZON if judged and not goal.kind else GROWTH
    for totals in best.counts:
        more = Step(_raised(table, best.chain, totals), step.probes, best.chain)
        begun = table.cost(found) > table.cost(step)
        if begun and table.cost(more) > growth * table.spent:
            break
        if _is_allowed(table, goal, more):
            found = more
    return step if found is step else with_trials(table, goal, found, needed)


def _raised(table: Table, chain: Chain, totals: np.ndarray) -> np.ndarray:
    """Return counts by stream with these totals. A model has all the samples of those before it."""
    counts = table.step.counts.copy()
    finer = 0
    for model, total in zip(chain, totals):
        own = counts[model]
        own[:] = np.maximum(own, finer)
        stream = min(table.order.index(model), len(own) - 1)
        own[stream] = table.points.whole_blocks(own[stream] + max(total - own.sum(), 0))
        finer = own
    return counts


def _is_allowed(table: Table, goal: Goal, step: Step) -> bool:
    """Return whether a step keeps to the budget, and adds no run beyond a cap."""
    within_caps = np.all(step.evaluations <= np.maximum(goal.caps, table.step.evaluations))
    return bool(within_caps) and table.cost(step) <= goal.budget
