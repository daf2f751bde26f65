"""A plan as a list of runs, and the estimate from that list once it is filled in."""

import csv
import io
import itertools

import numpy as np

from ...mlblue.combine import combine
from ...mlblue.plan import Plan, require_whole
from ...mlblue.statistics import sample_moments
from ...results.estimate import Estimate
from ...runs.tally import Moments
from ...support.errors import InputError
from .cells import check_outputs
from .layouts import KEYS
from .names import guarded
from .sheet import Sheet, some

MOST_TASKS = 20_000_000


def check_size(plan: Plan) -> None:
    require_whole(plan)
    if (runs := sum(plan.evaluations.values())) > MOST_TASKS:
        raise InputError(
            f"The plan has {runs:,} runs, and a table holds at most {MOST_TASKS:,}. Plan with a "
            "looser tolerance, or cap the cheapest models with --max-samples."
        )


def task_list(plan: Plan, first: int) -> str:
    check_outputs(plan.outputs)
    text = io.StringIO()
    # The writer quotes a carriage return in a name only if it is part of the line's ending.
    ending = "\r\n" if "\r" in "".join([*plan.outputs, *plan.evaluations]) else "\n"
    writer, empty = csv.writer(text, lineterminator=ending), [""] * len(plan.outputs)
    writer.writerow([*KEYS, *map(guarded, plan.outputs)])
    for group in plan.groups:
        numbers = range(first, first + int(group.samples))
        first = numbers.stop
        runs = itertools.product(numbers, map(guarded, group.models))
        writer.writerows([*run, *empty] for run in runs)
    return text.getvalue()


def estimate_of(plan: Plan, sheet: Sheet, first: int) -> Estimate:
    """A sample belongs to the group of the models that it has, whatever its number."""
    present, measured = sheet.rows >= 0, []
    members = [(present == np.isin(sheet.models, g.models)).all(axis=1) for g in plan.groups]
    counts = [int(chosen.sum()) for chosen in members]
    if counts != [group.samples for group in plan.groups] or sum(counts) != len(present):
        faults = _faults(plan, sheet, first) if sheet.numbered else _miscounts(plan, sheet, members)
        raise InputError(f"{sheet.path} does not follow the plan. {faults}")
    columns = [[sheet.models.index(model) for model in group.models] for group in plan.groups]
    needed = np.zeros((*present.shape, len(plan.outputs)), bool)
    for group, chosen, places in zip(plan.groups, members, columns):
        weights = [group.weights.get(s, [0.0] * len(places)) for s in plan.outputs]
        needed[np.ix_(chosen, places)] = np.transpose(weights) != 0
    sheet.refuse_empty(needed)
    for block in map(np.ix_, members, columns):
        rows = sheet.rows[block]
        means, covariances = sample_moments(np.where(needed[block], sheet.values[rows], 0))
        by_output = [dict(zip(plan.outputs, part)) for part in (means.T, covariances)]
        measured.append(Moments(len(rows), 0, by_output[0], by_output[1]))
    return combine(plan, measured, None)


def _miscounts(plan: Plan, sheet: Sheet, members: list[np.ndarray]) -> str:
    """Without the task list's numbers, only the sizes of the groups can be compared."""
    faults = [
        f"It has {chosen.sum():,} sample(s) of {list(group.models)}, not {int(group.samples):,}."
        for group, chosen in zip(plan.groups, members)
        if chosen.sum() != group.samples
    ]
    if stray := np.flatnonzero(~np.any(members, axis=0)).tolist():
        faults.append(f"No group has the models of {some(map(sheet.sample, stray), len(stray))}.")
    return " ".join(faults)


def _faults(plan: Plan, sheet: Sheet, first: int) -> str:
    """How the rows differ from the task list."""
    sizes = [int(group.samples) for group in plan.groups]
    wanted = np.repeat([np.isin(sheet.models, g.models) for g in plan.groups], sizes, axis=0)
    places = np.array([int(t) - first if t.isdecimal() else -1 for t in map(str, sheet.labels)])
    listed = (places >= 0) & (places < len(wanted))
    found, extra = np.zeros_like(wanted), sheet.rows >= 0
    found[places[listed].astype(int)] = extra[listed]
    extra[listed] &= ~wanted[places[listed].astype(int)]
    faults = []
    if len(missing := np.argwhere(wanted & ~found)):
        named = (f"sample {i + first} of {sheet.models[j]!r}" for i, j in missing)
        faults.append(f"{len(missing):,} missing row(s): {some(named, len(missing))}.")
    if len(surplus := np.argwhere(extra)):
        named = (
            f"line {sheet.lines[sheet.rows[i, j]]}, sample {sheet.labels[i]} of {sheet.models[j]!r}"
            for i, j in surplus
        )
        faults.append(
            f"{len(surplus):,} row(s) that it has no use for: {some(named, len(surplus))}."
        )
    if len(missing) and len(surplus):
        faults.append("Give the same plan and --first-sample as to bluest tasks.")
    return " ".join(faults)
