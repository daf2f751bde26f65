"""Stored samples that are evaluated again, to verify that a store belongs to the present models.

No digest of the code sees a mesh file or an installed solver, so every resume repeats some.
"""

from dataclasses import dataclass

import numpy as np

from ..evaluation.jobs import Job
from ..runs.design import Stream
from ..runs.runs import Runs
from ..runs.saved import Saved
from ..values.layout import Layout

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


class _Stored:
    """A stream's candidates, by their first sample and their length; and how much it has saved."""

    def __init__(self, stream: Stream, saved: Saved, longest: int) -> None:
        self.means, self.samples, self.seconds = dict[tuple[int, int], np.ndarray](), 0, 0.0
        for rows in (read() for read in saved.witnesses):
            self.means.update(((n, 1), row) for n, row in zip(rows.numbers.tolist(), rows.values))
        for rows in (read() for read in saved.kept):
            self._count(len(rows.numbers), rows.timings)
            for k in np.flatnonzero(rows.succeeded & (rows.numbers < longest)):
                self.means[int(rows.numbers[k]), 1] = rows.values[k].copy()
        for (trees, *_), _, _, timings in (read() for read in saved.sums):
            self._count(int(trees.sizes.sum()), timings)
            short = (trees.sizes <= longest) & (trees.counts == trees.sizes)
            for k in () if stream.design.shared else np.flatnonzero(short):
                if len(self.means) < 16 * longest:
                    self.means[int(trees.starts[k]), int(trees.sizes[k])] = trees.means[k].copy()

    def _count(self, samples: int, timings: np.ndarray) -> None:
        self.samples += samples
        self.seconds += float(timings[[0, 2]].sum())


def choose(runs: Runs, *, changed: bool) -> list[Witness]:
    """Witnesses for a small share of the cost, and in any case some of every model."""
    most, problem, layout = MOST * (4 if changed else 1), runs.problem, runs.layout
    stored = {s: _Stored(s, saved, most) for s, saved in runs.saved.items() if _is_in_use(s, runs)}
    stored = {s: found for s, found in stored.items() if found.samples and found.means}
    members = {s: tuple(sorted(map(problem.names.index, s.models))) for s in stored}
    declared = [model.cost or np.nan for model in problem.models]
    costs = {s: sum(declared[i] for i in members[s]) for s in stored}
    if np.isnan(list(costs.values())).any():
        costs = {s: found.seconds / found.samples or 1e-9 for s, found in stored.items()}
    left = SHARE * sum(costs[s] * found.samples for s, found in stored.items())
    least, covered = {}, set[int]()
    for stream in sorted(stored, key=lambda s: (-len(members[s]), -stored[s].samples, s.name)):
        least[stream] = 0 if covered >= set(members[stream]) else 1 + (stored[stream].samples > 19)
        covered.update(members[stream])
    chosen = []
    for k, stream in enumerate(sorted(stored, key=lambda s: (costs[s], s.name))):
        count = min(max(int(left / (len(stored) - k) / costs[stream]), least[stream]), most)
        means = stored[stream].means
        singles = [span for span in sorted(means) if span[1] == 1]
        values = np.array([means[span] for span in singles])
        spread = sizes_by_output(np.ptp(values, axis=0), layout) if singles else np.zeros((1, 1))
        longer = sorted((span for span in means if span[1] > 1), key=lambda span: span[::-1])
        for start, size in [*(singles[i] for i in _varied(values, count)), *longer]:
            if size <= count:
                job = Job(stream, members[stream], start + size, 1, costs[stream], start, False)
                chosen.append(Witness(job, means[start, size], spread))
                count, left = count - size, left - size * costs[stream]
    return chosen


def _is_in_use(stream: Stream, runs: Runs) -> bool:
    """A fixed plan's groups need the store's first models, and a shared design only its own."""
    design, names = stream.design, runs.problem.names
    if not design.shared:
        return names == tuple(runs.identity.models)
    lost = design.digest and design.points is None
    return {*stream.models, *design.group} <= set(names) and not lost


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
