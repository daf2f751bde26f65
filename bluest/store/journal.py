"""What a process has finished, and the one file of its own that it saves this to."""

import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..evaluation.jobs import Job
from ..evaluation.moments import Forest, Moments, Span, successes
from ..support import files
from ..support.errors import StoreError
from ..values.layout import Layout
from . import records

SAVE_EVERY = 1.0  # seconds
COMPACT_ABOVE = 8 << 20  # bytes


@dataclass(frozen=True)
class Entry:
    """What a journal saves of one slice: the moments of its successes, and finished records."""

    stream: str
    nodes: list[tuple[Span, Moments]]
    timings: np.ndarray
    records: list[bytes]


class Tally:
    """Finished samples of one group, with the time that they took."""

    def __init__(self, layout: Layout, models: int) -> None:
        self.forest = Forest(layout)
        self.timings = np.zeros((5, models))
        self.notes: set[str] = set()

    def add(
        self, nodes: Sequence[tuple[Span, Moments]], timings: np.ndarray, notes: Sequence[str] = ()
    ) -> None:
        self.forest.add(nodes)
        self.timings += timings
        self.notes.update(notes)

    def missing(self, job: Job) -> list[range]:
        return self.forest.missing(job.first, job.samples)

    def seconds(self) -> np.ndarray:
        """One evaluation of each model, with and without a share of the sampler's time."""
        warm, warm_count, first, first_count, drawing = self.timings
        if warm_count.all():  # a first call may have compiled or imported something
            return np.maximum([(warm + drawing) / warm_count, warm / warm_count], 1e-9)
        return np.maximum([first / np.maximum(first_count, 1)] * 2, 1e-9)

    def add_record(self, record: records.Record, layout: Layout, stop: int) -> None:
        """Take what lies below `stop`. Failed samples stay missing, and so are tried again."""
        header, arrays = record
        nodes: Iterator[tuple[Span, Moments]]
        if header["kind"] == "samples":
            wanted = slice(max(stop - header["start"], 0))
            nodes = successes(header["start"], arrays[1][wanted], arrays[2][wanted], layout)
        else:
            stacked = Moments(*arrays[2:])
            spans = enumerate(arrays[1].tolist())
            nodes = (((a, n), stacked.take(slice(k, k + 1))) for k, (a, n) in spans)
        for (start, size), moments in nodes:
            if start + size <= stop and moments.counts[0] == size:
                self.forest.add_new((start, size), moments)

    def encode(self, stream: str) -> bytes:
        spans = np.array(list(self.forest.nodes), dtype="<i8")
        parts = [np.concatenate(part, axis=-1) for part in zip(*self.forest.nodes.values())]
        return records.encode({"kind": "moments", "stream": stream}, [self.timings, spans, *parts])


class Journal:
    """Saves about once a second. With `keep` it saves the samples, and otherwise their moments."""

    def __init__(self, folder: Path, layout: Layout, keep: bool) -> None:
        self._path = folder / f"{uuid.uuid4().hex}.journal"
        self._layout, self._keep = layout, keep
        self._tallies: dict[str, Tally] = {}
        self._ready: list[bytes] = []
        self._saved_at, self._compacted, self._broken = time.monotonic(), 0, False

    def add(self, entry: Entry) -> None:
        self._ready += entry.records
        if entry.nodes:
            models = entry.timings.shape[1]
            tally = self._tallies.setdefault(entry.stream, Tally(self._layout, models))
            tally.add(entry.nodes, entry.timings)

    def save(self, *, if_due: bool = False) -> None:
        if self._broken or (if_due and time.monotonic() < self._saved_at + SAVE_EVERY):
            return
        self._saved_at = time.monotonic()
        content = b"".join(self._ready + [t.encode(name) for name, t in self._tallies.items()])
        self._ready, self._tallies = [], {}
        try:
            if content:
                records.append(self._path, content)
                if (
                    not self._keep
                    and self._path.stat().st_size > COMPACT_ABOVE + 2 * self._compacted
                ):
                    self._compact()
        except OSError as error:
            self._broken = True  # nothing may follow a torn record
            raise StoreError(
                f"Cannot write to the store {self._path.parent.parent}: {error.strerror}. What was "
                "saved before is safe. Free some space, and run the same command again."
            ) from None

    def _compact(self) -> None:
        tallies: dict[str, Tally] = {}
        parts = []
        for header, arrays in records.read(self._path):
            if header["kind"] != "moments":
                parts.append(records.encode(header, arrays))
            else:
                tally = tallies.setdefault(
                    header["stream"], Tally(self._layout, arrays[0].shape[1])
                )
                tally.add_record((header, arrays), self._layout, 1 << 62)
                tally.timings += arrays[0]
        content = b"".join(parts + [tally.encode(name) for name, tally in tallies.items()])
        files.write_atomically(self._path, content)
        self._compacted = len(content)
