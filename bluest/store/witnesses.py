"""Stored samples that are evaluated again, to verify that a store belongs to the present models.

No digest of the code sees a mesh file or an installed solver, so every resume repeats some.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..evaluation.jobs import Job
from ..evaluation.moments import Span
from ..values.layout import Layout
from ..values.problem import Problem
from .folder import Store
from .records import Record
from .tally import SUMS

SHARE = 0.04  # of the stored samples' cost
MOST = 64  # samples of one group; four times as many once the code is known to have changed
MOST_NUMBERS = 1 << 18  # in the first witnesses of one group


class Collector:
    """Picks a group's witnesses as they are made: the first samples, and the extreme ones.

    Ties count as extreme, so that a rare event's few ones are kept beside its zeros.
    """

    def __init__(self, layout: Layout, models: int) -> None:
        self._first = min(max(MOST_NUMBERS // (models * layout.width), 2), MOST)
        self._records = np.full((2, layout.scalars), -np.inf)
        self._ties = np.zeros((2, layout.scalars), int)

    def rows(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[int]:
        good = np.flatnonzero(succeeded)
        chosen = set(good[: max(self._first - start, 0)].tolist())
        finest = values[:, 0, : self._ties.shape[1]]
        finest = finest if len(good) == len(values) else finest[good]
        if len(good) and self._first > 2:
            extremes = np.array([finest.max(axis=0), -finest.min(axis=0)])
            self._ties[extremes > self._records] = 0
            self._records = np.maximum(self._records, extremes)
            room = (self._first // 2 - self._ties) * (extremes == self._records)
            for side, k in np.argwhere(room > 0):
                found = good[finest[:, k] == extremes[side, k] * (1, -1)[side]][: room[side, k]]
                self._ties[side, k] += len(found)
                chosen.update(found.tolist())
        return sorted(chosen)


@dataclass(frozen=True, eq=False)
class Witness:
    """One sample, or a few in a row, with the mean (models × width) that they had."""

    job: Job
    mean: np.ndarray
    spread: np.ndarray  # models × outputs: the size of the outputs' variation, or 0 if not known

    @property
    def samples(self) -> int:
        return self.job.samples - self.job.first


@dataclass
class _Stored:
    means: dict[Span, np.ndarray] = field(default_factory=dict)
    samples: int = 0
    seconds: float = 0.0


def choose(store: Store, problem: Problem) -> list[Witness]:
    """Witnesses for a small share of the cost, and in any case some of every model."""
    most, layout = MOST * (4 if store.changed else 1), Layout(problem)
    stored = _gather(store.earlier(), most)
    stored = {s: found for s, found in stored.items() if _is_in_use(s, store, problem)}
    members = {s: tuple(sorted(map(problem.names.index, json.loads(s)[1:]))) for s in stored}
    declared = [model.cost or np.nan for model in problem.models]
    costs = {s: sum(declared[i] for i in members[s]) for s in stored}
    if np.isnan(list(costs.values())).any():
        costs = {s: found.seconds / found.samples or 1e-9 for s, found in stored.items()}
    left = SHARE * sum(costs[s] * found.samples for s, found in stored.items())
    least, covered = {}, set[int]()
    for stream in sorted(stored, key=lambda s: (-len(members[s]), -stored[s].samples, s)):
        least[stream] = 0 if covered >= set(members[stream]) else 1 + (stored[stream].samples > 19)
        covered.update(members[stream])
    chosen = []
    for k, stream in enumerate(sorted(stored, key=lambda s: (costs[s], s))):
        count = min(max(int(left / (len(stored) - k) / costs[stream]), least[stream]), most)
        means = stored[stream].means
        singles = [span for span in sorted(means) if span[1] == 1]
        values = np.array([means[span] for span in singles])
        spread = sizes_by_output(np.ptp(values, axis=0), layout) if singles else np.zeros((1, 1))
        runs = sorted((span for span in means if span[1] > 1), key=lambda span: span[::-1])
        for start, size in [*(singles[i] for i in _varied(values, count)), *runs]:
            if size <= count:
                job = Job(stream, members[stream], start + size, 1, costs[stream], start, False)
                chosen.append(Witness(job, means[start, size], spread))
                count, left = count - size, left - size * costs[stream]
    return chosen


def _is_in_use(stream: str, store: Store, problem: Problem) -> bool:
    """A fixed plan's groups need the store's first models, and a series only its own."""
    purpose, *names = json.loads(stream)
    if isinstance(purpose, str):
        return problem.names == tuple(store.identity["models"])
    return {*names, *purpose[2]} <= set(problem.names)


def _gather(records: Iterable[Record], longest: int) -> dict[str, _Stored]:
    stored: dict[str, _Stored] = {}
    for header, arrays in records:
        found, kind = stored.setdefault(header["stream"], _Stored()), header["kind"]
        if kind == "witness":  # version 1 has one in each journal
            found.means[header["start"], 1] = arrays[0]
        elif kind == "witnesses":
            found.means.update(((n, 1), row) for n, row in zip(arrays[0].tolist(), arrays[1]))
        elif kind == "moments":
            for k, (start, size) in enumerate(arrays[1].tolist()):
                found.samples += size
                if size <= longest and arrays[2][k] == size and len(found.means) < 16 * longest:
                    found.means[start, size] = arrays[3][..., k].copy()
        elif kind == "blocks":
            found.samples += int(arrays[2].sum())
        elif kind == "samples":
            found.samples += len(arrays[1])
            for k in np.flatnonzero(arrays[2])[: max(longest - header["start"], 0)].tolist():
                found.means[header["start"] + k, 1] = arrays[1][k].copy()
        if kind in (*SUMS, "samples"):
            found.seconds += float(arrays[0][[0, 2]].sum())
    return {stream: found for stream, found in stored.items() if found.samples and found.means}


def _varied(values: np.ndarray, count: int) -> list[int]:
    """Rows, each the least like those before it; an indicator's zeros and ones take turns."""
    if not len(values):
        return []
    points = values.reshape(len(values), -1)[:, :: values[0].size // 512 + 1]
    # The mean of a constant entry is off by its rounding, so it must not meet a range of zero.
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
    points -= points.mean(axis=0)
    crowding = -1e-9 * (points**2).sum(axis=1)
    order = []
    for _ in range(min(count, len(points))):
        order.append(row := int(crowding.argmin()))
        crowding += np.exp(-8 * abs(points - points[row]).max(axis=1))
        crowding[row] = np.inf
    return order


def sizes_by_output(values: np.ndarray, layout: Layout) -> np.ndarray:
    """From models × width to each output's largest magnitude."""
    return np.maximum.reduceat(abs(values), [c.start for c in layout.columns.values()], axis=1)
