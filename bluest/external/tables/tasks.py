"""A plan as a list of runs, and the estimate from that list once it is filled in."""

import csv
import io
import itertools
from collections.abc import Iterator

import numpy as np

from ...mlblue.combine import combine
from ...mlblue.plan import Plan, require_whole
from ...mlblue.statistics import sample_moments
from ...results.estimate import Estimate
from ...runs.tally import Moments
from ...support.errors import InputError
from .layouts import KEYS
from .names import guarded
from .reading import MOST_CELLS, MOST_ROWS
from .sheet import Sheet, check_outputs, some


def check_size(plan: Plan) -> None:
    """Refuse a plan whose table of runs could not be read again."""
    require_whole(plan)
    runs = sum(plan.evaluations.values())
    most = min(MOST_ROWS, MOST_CELLS // (len(KEYS) + len(plan.outputs)))
    if runs > most:
        raise InputError(
            f"The plan has {runs:,} runs, and its table holds at most {most:,}. Plan with a "
            "looser tolerance, or cap the cheapest models with --max-samples."
        )


def task_list(plan: Plan, first: int) -> str:
    """Return the plan's runs as CSV, with empty outputs and the samples numbered from `first`."""
    check_outputs(plan.outputs)
    text = io.StringIO()
    # The writer quotes a carriage return in a name only if it is part of the line's ending.
    ending = "\r\n" if "\r" in "".join([*plan.outputs, *plan.evaluations]) else "\n"
    writer = csv.writer(text, lineterminator=ending)
    writer.writerow([*KEYS, *map(guarded, plan.outputs)])
    rest = {model: [guarded(model)] + [""] * len(plan.outputs) for model in plan.evaluations}
    writer.writerows([sample, *rest[model]] for sample, model in _tasks(plan, first))
    return text.getvalue()


def _tasks(plan: Plan, first: int) -> Iterator[tuple[int, str]]:
    """Yield the sample and the model of each run."""
    for group in plan.groups:
        yield from itertools.product(range(first, first + int(group.samples)), group.models)
        first += int(group.samples)


def estimate_of(plan: Plan, sheet: Sheet, first: int) -> Estimate:
    """Combine the runs. A sample belongs to the group of its models, whatever its number."""
    present = sheet.rows >= 0
    members = [(present == np.isin(sheet.models, g.models)).all(axis=1) for g in plan.groups]
    counts = [int(chosen.sum()) for chosen in members]
    if counts != [group.samples for group in plan.groups] or sum(counts) != len(present):
        faults = _faults(plan, sheet, first) if sheet.numbered else _miscounts(plan, sheet, members)
        raise InputError(f"{sheet.path} does not follow the plan. {' '.join(faults)}")
    needed = np.zeros((*present.shape, len(plan.outputs)), bool)
    blocks = []
    for group, chosen in zip(plan.groups, members):
        blocks.append(np.ix_(chosen, [sheet.models.index(model) for model in group.models]))
        weights = [group.weights.get(output, [0.0] * len(group.models)) for output in plan.outputs]
        needed[blocks[-1]] = np.transpose(weights) != 0
    sheet.refuse_empty(needed)
    measured = []
    for block, count in zip(blocks, counts):
        values = np.where(needed[block], sheet.values[sheet.rows[block]], 0)
        means, covariances = sample_moments(values)
        by_output = [dict(zip(plan.outputs, part)) for part in (means.T, covariances)]
        measured.append(Moments(count, 0, by_output[0], by_output[1]))
    return combine(plan, measured, None)


def _miscounts(plan: Plan, sheet: Sheet, members: list[np.ndarray]) -> Iterator[str]:
    """Compare the sizes of the groups, which is all that can be done without samples' numbers."""
    for group, chosen in zip(plan.groups, members):
        if chosen.sum() != group.samples:
            yield f"It has {chosen.sum()} sample(s) of {list(group.models)}, not {group.samples}."
    stray = np.flatnonzero(~np.any(members, axis=0)).tolist()
    if stray:
        yield f"No group has the models of {some(map(sheet.sample, stray), len(stray))}."


def _faults(plan: Plan, sheet: Sheet, first: int) -> Iterator[str]:
    """Say how the rows differ from the task list."""
    lines = {
        f"sample {sheet.labels[i]} of {sheet.models[j]!r}": sheet.lines[sheet.rows[i, j]]
        for i, j in np.argwhere(sheet.rows >= 0)
    }
    missing = []
    for sample, model in _tasks(plan, first):
        run = f"sample {sample} of {model!r}"
        if lines.pop(run, None) is None:
            missing.append(run)
    if missing:
        yield f"{len(missing):,} missing row(s): {some(missing, len(missing))}."
    if lines:
        surplus = (f"line {line}, {run}" for run, line in lines.items())
        yield f"{len(lines):,} row(s) that it has no use for: {some(surplus, len(lines))}."
    if missing and lines:
        yield "Give the same plan and --first-sample as to bluest tasks."
