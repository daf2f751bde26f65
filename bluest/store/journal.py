"""What a process has finished, and the one file of its own that it saves this to."""

import errno
import socket
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..runs.blocks import MOST_SAMPLES
from ..runs.design import Stream
from ..runs.saved import Saved
from ..runs.tally import Summary, Tally
from ..support import files
from ..support.errors import StoreError
from ..values.layout import Layout
from . import records
from .reader import JOURNAL, LIST, SUMS, add_record

SAVE_EVERY = 1.0  # seconds
MOST_WAITING = 1 << 20  # bytes of runs, so that listing them takes no memory to speak of
COMPACT_ABOVE = 8 << 20  # bytes


@dataclass(frozen=True)
class Entry:
    """What a journal saves of one slice: the sums of its successes, and finished records."""

    stream: Stream
    sums: Summary | None
    records: list[bytes]
    runs: bytes = b""  # for the list of runs


def _encoded(stream: Stream, tally: Tally) -> bytes:
    (trees, *whole), numbers, values, timings = tally.summary()
    header = {"kind": "blocks", "stream": stream.name}
    arrays = [*trees, numbers, values, *(whole[0] if whole else ())]
    if not stream.design.shared:
        header["kind"] = "moments"
        arrays = [np.column_stack(trees[:2]), *(np.moveaxis(each, 0, -1) for each in trees[2:])]
    return records.encode(header, [timings, *arrays])


class Journal:
    """Saves about once a second. With `keep` it saves the samples, and otherwise their moments."""

    def __init__(self, folder: Path, layout: Layout, keep: bool) -> None:
        self._path = folder / f"{uuid.uuid4().hex}{JOURNAL}"
        self._layout, self._keep = layout, keep
        self._tallies: dict[Stream, Tally] = {}
        self._ready: list[bytes] = []
        self._runs = bytearray()
        self._saved_at, self._compacted, self._broken = time.monotonic(), 0, False

    def count(self, seconds: float) -> None:
        """Note the time that some solves took, which only the default store asks about."""

    def add(self, entry: Entry) -> None:
        self._ready += entry.records
        self._runs += entry.runs
        if entry.sums and len(entry.sums.trees[0].starts):
            self._tallies.setdefault(entry.stream, Tally(entry.stream, self._layout)).add(
                entry.sums
            )

    def save(self, *, if_due: bool = False) -> None:
        early = time.monotonic() < self._saved_at + SAVE_EVERY and len(self._runs) < MOST_WAITING
        if self._broken or (if_due and early):
            return
        self._saved_at = time.monotonic()
        content = b"".join(self._ready + [_encoded(*each) for each in self._tallies.items()])
        runs, self._runs = self._runs, bytearray()
        self._ready, self._tallies = [], {}
        try:
            try:
                if runs:  # first, so that no kill leaves a sum without its runs
                    records.append(self._path.with_suffix(LIST), runs)
            finally:  # the sums are what a restart needs, and may still fit
                self._append(content)
        except OSError as error:
            self._broken = True  # nothing may follow a torn record
            raise StoreError(
                f"Cannot write to the store {self._path.parent.parent}: {error.strerror}. "
                f"{_advice(error)}, and run the same command again."
            ) from None

    def _append(self, content: bytes) -> None:
        if content:
            records.append(self._path, content)
            if not self._keep and self._path.stat().st_size > COMPACT_ABOVE + 2 * self._compacted:
                self._compact()

    def _compact(self) -> None:
        saved, parts = defaultdict[Stream, Saved](Saved), []
        for record in records.read(self._path):
            if record.header["kind"] in SUMS:
                add_record(saved[Stream.named(record.header["stream"])], record)
            else:
                parts.append(record.framed())
        for stream, own in saved.items():
            own.load(tally := Tally(stream, self._layout), MOST_SAMPLES)
            parts.append(_encoded(stream, tally))
        content = b"".join(parts)
        files.write_atomically(self._path, content)
        self._compacted = len(content)


def _advice(error: OSError) -> str:
    """The cause and the remedy of a failed write."""
    node, safe = socket.gethostname(), "What was saved before is safe."
    if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE):
        return (
            f"The node {node} does not see its folder: it is on another node's own disk, or was "
            "moved or deleted during the run. Keep the store on a file system that all nodes share"
        )
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{safe} Free some space"
    if error.errno == errno.EFBIG:
        return f"{safe} Raise the limit on a file's size (ulimit -f) or move the store"
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return f"{safe} Make the store writable from the node {node} or move it"
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return f"{safe} Have the models close their files or raise the limit (ulimit -n)"
    return f"{safe} Check the file system on the node {node}"
