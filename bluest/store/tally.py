"""The finished samples of one stream, in memory and as a record."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..evaluation.block_sums import BlockSums
from ..evaluation.jobs import Job
from ..evaluation.moments import Forest
from ..evaluation.thin_sums import ThinSums
from ..values.layout import Layout
from . import records

SUMS = (Forest.kind, BlockSums.kind)  # the kinds of record that hold them


class Tally:
    """`sums` is a Forest for a group, and BlockSums for one model of an adaptive estimate."""

    def __init__(
        self, layout: Layout, models: int, grain: int, kept: int = 0, *, thin: bool = False
    ) -> None:
        self.sums: Any = BlockSums(grain, kept, layout.scalars) if grain else Forest(layout)
        if thin:
            self.sums = ThinSums(grain, kept, layout)
        self.timings, self.notes, self._grain = np.zeros((5, models)), set[str](), grain

    @classmethod
    def of(cls, job: Job, layout: Layout) -> Self:
        return cls(layout, len(job.models), job.grain, job.kept, thin=bool(job.grain) and job.thin)

    def add(self, nodes: Sequence[Any], timings: np.ndarray, notes: Sequence[str] = ()) -> None:
        self.sums.add(nodes)
        self.timings += timings
        self.notes.update(notes)

    def add_record(self, record: records.Record, stop: int) -> None:
        """Take what lies below `stop`. Failed samples stay missing, and so are tried again."""
        header, arrays = record
        if header["kind"] == "samples":
            wanted = slice(max(stop - header["start"], 0))
            nodes = self.sums.successes(header["start"], arrays[1][wanted], arrays[2][wanted])
        else:
            nodes = self.sums.parse(arrays[1:])
        self.sums.add_stored(nodes, stop)

    def encode(self, stream: str) -> bytes:
        header = {"kind": self.sums.kind, "stream": stream, "grain": self._grain}
        return records.encode(header, [self.timings, *self.sums.arrays()])

    @property
    def samples(self) -> int:
        return sum(size for _, size in self.sums.spans())

    def missing(self, job: Job) -> list[range]:
        spans = self.sums.spans()
        starts = [job.first] + [max(start + size, job.first) for start, size in spans]
        stops = [min(start, job.samples) for start, _ in spans] + [job.samples]
        return [gap for gap in map(range, starts, stops) if gap]

    def timed(self) -> tuple[float, int]:
        """The seconds that warm calls of all the models took, and how many samples they were."""
        return float(self.timings[[0, 4]].sum()) + 1e-9, int(self.timings[1, 0])

    def seconds(self) -> np.ndarray:
        """One evaluation of each model, with and without a share of the sampler's time."""
        warm, warm_count, first, first_count, drawing = self.timings
        if warm_count.all():  # a first call may have compiled or imported something
            return np.maximum([(warm + drawing) / warm_count, warm / warm_count], 1e-9)
        return np.maximum([first / np.maximum(first_count, 1)] * 2, 1e-9)
