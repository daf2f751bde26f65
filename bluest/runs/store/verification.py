"""Runs some stored rows again, since no digest sees a mesh file or an installed solver."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.errors import StoreError
from .. import columns
from ..blocks import LEADING
from ..design import CLOSED, IMPORTED, Design, Stream
from ..layout import Layout
from ..rows import Rows, complete
from ..runs import Runs
from . import changes

SHARE = 0.04  # of the stored samples
MOST = 64  # samples of one model or group
REPEATS = 4  # of a sample that differs, to tell a noisy model from a changed one
AGREEMENT = 0.01, 1e-3  # of an output's deviation and of its size, which a table's rounding causes


@dataclass(frozen=True, eq=False)
class VerificationRun:
    """One stored sample, with its values (models × width) and by how much each may differ."""

    stream: Stream
    number: int
    values: np.ndarray
    allowed: np.ndarray
    table: str = ""  # the digest of the import that it came with, if any

    def excess(self, now: np.ndarray) -> np.ndarray:
        """Return how far these values are from the stored ones, in units of what is allowed."""
        return abs(now[:, : self.values.shape[1]] - self.values) / (self.allowed + 1e-300)


class Mismatch(NamedTuple):
    """A stored value that does not repeat. It is `noise` if fresh runs differ as much."""

    output: str
    stored: float
    now: float
    noise: bool


Evaluate = Callable[[Sequence[VerificationRun]], Sequence[np.ndarray]]  # NaN for a failure


def choose(runs: Runs) -> list[VerificationRun]:
    """Choose a small share of the stored samples, and in any case some of every model."""
    problem = runs.problem
    candidates = defaultdict[tuple[tuple[str, ...], bool], list[VerificationRun]](list)
    counts = defaultdict[tuple[tuple[str, ...], bool], int](int)
    for stream in runs.streams:
        if {*stream.models, *stream.design.group} <= {*problem.names}:
            key = stream.models, stream.design.kind == IMPORTED
            whole = runs.rows(stream, width=0 if key[1] else runs.layout.width)
            candidates[key] += candidates_in(runs, stream, whole)
            counts[key] += sum(map(len, runs.tried(stream)))
    chosen, covered = [], set[str]()
    for key in sorted(candidates, key=lambda key: (-len(key[0]), -counts[key])):
        models, is_imported = key
        least = 0
        if is_imported or not covered >= {*models}:
            least = 2 if counts[key] >= 20 else 1
        chosen += varied(candidates[key], int(np.clip(SHARE * counts[key], least, MOST)))
        covered.update(models if candidates[key] and not is_imported else ())
    return chosen


def candidates_in(
    runs: Runs, stream: Stream, by_model: Sequence[Rows]
) -> Iterator[VerificationRun]:
    """Yield the first samples and the extreme ones, so that a rare event's few ones are there."""
    (design, models), cube, inputs = stream, runs.cube, by_model[0].inputs
    numbers, values = complete(by_model)
    has_inputs = cube and columns.fill(inputs, cube.example)
    if design.digest and not has_inputs:  # only those can be drawn whose points are listed
        numbers = numbers[numbers < (0 if design.points is None else len(design.points))]
    if not len(numbers):
        return
    order = np.argsort(
        values[: len(numbers), 0, : min(runs.layout.scalars, 8)], axis=0, kind="stable"
    )
    ends = order[: MOST // 2], order[-MOST // 2 :]
    rows = np.unique(np.append(np.arange(min(len(numbers), MOST)), ends))
    from_a_table = design.kind == IMPORTED and design.digest != CLOSED
    allowed = allowed_for(values[rows], values[:LEADING], runs.layout, from_a_table)
    found = list(
        map(partial(VerificationRun, stream), numbers[rows].tolist(), values[rows], allowed)
    )
    if not (cube and has_inputs):
        yield from found
        return
    places = np.searchsorted(by_model[0].numbers, numbers[rows])
    block = columns.as_block(columns.select(inputs, places), cube.example)
    # A model may fail far outside the laws.
    within = cube.locate(block)[1] if from_a_table else np.ones(len(rows), bool)
    for k in np.flatnonzero(within | ~within.any()):
        name, given = f"{design.name} {found[k].number}", columns.select(block, slice(k, k + 1))
        alone = Stream(Design(IMPORTED, digest=name, inputs=given), models)
        yield replace(found[k], stream=alone, number=0, table=design.digest if from_a_table else "")


def allowed_for(values: np.ndarray, usual: np.ndarray, layout: Layout, rounded: bool) -> np.ndarray:
    """Return how far each of these values may differ, given the `usual` ones of its stream.

    That is what a table's rounding may change if they are `rounded`. Otherwise it is what another
    machine's may change, which is far too little to move an estimate.
    """
    if rounded:  # a diverged run must not widen it
        spread = np.subtract(*np.quantile(usual, [0.84, 0.16], axis=0)) / 2
        of_size = np.minimum(AGREEMENT[1] * abs(values), np.where(spread > 0, spread, np.inf))
        return AGREEMENT[0] * spread + of_size + 1e-12 * abs(values)
    sizes, spread = _by_output(values, layout), _by_output(np.ptp(usual, axis=0), layout)
    rounding = 1e-9 * sizes.max(axis=1, keepdims=True)
    relative = np.where(spread > 0, np.minimum(rounding, 1e-4 * spread) + 1e-7 * spread, rounding)
    # The last term lets an output that is itself rounding noise differ.
    return relative + 1e-14 * sizes.max(axis=2, keepdims=True)


def _by_output(values: np.ndarray, layout: Layout) -> np.ndarray:
    """Return each output's largest magnitude along the last axis, in each of its entries."""
    starts = [each.start for each in layout.columns.values()]
    largest = np.maximum.reduceat(abs(values), starts, axis=-1)
    return np.repeat(largest, np.diff(starts, append=layout.width), axis=-1)


def varied(candidates: Sequence[VerificationRun], count: int) -> list[VerificationRun]:
    """Choose each as the least like those before it, so that zeros and ones take turns."""
    if not candidates:
        return []
    step = candidates[0].values.size // 512 + 1
    points = np.array([each.values.ravel()[::step] for each in candidates])
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
    crowding = -1e-9 * ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    chosen = []
    for _ in range(min(count, len(points))):
        chosen.append(candidates[row := int(crowding.argmin())])
        crowding += np.exp(-8 * abs(points - points[row]).max(axis=1))
        crowding[row] = np.inf
    return chosen


def verify(
    runs: Runs, chosen: Sequence[VerificationRun], evaluate: Evaluate, path: Path
) -> list[str]:
    """Refuse the store unless the finest model repeats its runs, and return any warnings.

    A cheaper model that does not has its runs set aside. So has an import, if it differs from a
    model that repeats other runs.
    """
    warnings, finest = [], changes.finest_with_runs(runs)
    now = dict(zip(chosen, evaluate(chosen)))
    repeating = {
        m for run in chosen if np.all(run.excess(now[run]) <= 1) for m in run.stream.models
    }
    for table in sorted({run.table for run in chosen}):
        own = {run: values for run, values in now.items() if run.table == table}
        for model, found in mismatches(own, evaluate, runs.layout).items():
            cause = (
                f"a stored sample of {found.output!r} no longer repeats, since it was "
                f"{found.stored:.10g} and is now {found.now:.10g}"
            )
            if found.noise:
                warnings.append(
                    f"The model {model!r} gives different values for the same input, so its stored "
                    "samples could be verified only roughly. If it has changed, use another store."
                )
            elif table and model in repeating:
                runs.identity.set_aside.append(table)
                runs.notices.append(
                    f"An imported table has a run that is not one of {model!r}: {cause}. That "
                    "table is set aside and not used. Correct it, and import it again."
                )
            elif model == finest:
                raise StoreError(
                    f"The store {path} belongs to another problem. The model {model!r} or the "
                    f"sampler has changed: {cause}. {changes.AFRESH}"
                )
            else:
                changes.set_aside(runs, model, f"has changed: {cause}")
    return warnings


def mismatches(
    present: Mapping[VerificationRun, np.ndarray], evaluate: Evaluate, layout: Layout
) -> dict[str, Mismatch]:
    """Return the worst mismatch of each model that has one, given the runs' `present` values."""
    worst: dict[tuple[str, str], tuple[float, VerificationRun, np.ndarray, tuple[int, int]]] = {}
    for run, now in present.items():
        excess = run.excess(now)
        for place, model in enumerate(run.stream.models):
            for output, own in layout.columns.items():
                if (most := excess[place, own].max(initial=0)) > worst.get((model, output), [1])[0]:
                    entry = place, own.start + int(excess[place, own].argmax())
                    worst[model, output] = most, run, now, entry
    found: dict[str, Mismatch] = {}
    repeats: dict[VerificationRun, list[np.ndarray]] = {}
    for (model, output), (_, run, now, entry) in worst.items():
        if model in found and not found[model].noise:
            continue
        seen, gap = repeats.setdefault(run, [now]), abs(now[entry] - run.values[entry])
        while len(seen) < 2 or (len(seen) <= REPEATS and np.ptp(seen, axis=0)[entry] > 1e-6 * gap):
            seen += evaluate([run])
        noise = bool(gap < 8 * np.ptp(seen, axis=0)[entry])
        found[model] = Mismatch(output, run.values[entry], now[entry], noise)
    return found
