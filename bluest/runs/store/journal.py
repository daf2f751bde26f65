"""The one append-only file of each process. It has records of runs, and the root's checkpoint."""

import errno
import socket
import time
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...support import files
from ...support.errors import StoreError
from ..design import Design, Stream
from ..layout import Layout
from ..rows import Record, Rows
from ..sums import Subtrees, stretches
from ..tally import Tally
from . import records
from .records import Frame

FOLDER, SUFFIX = "runs", ".journal"
SAVE_EVERY = 1.0  # seconds
MOST_WAITING = 1 << 20  # bytes of rows, so that saving them takes no memory to speak of
COMPACT_ABOVE = 8 << 20  # bytes of sums


def spans_of(record: Record) -> list[tuple[int, int]]:
    """Return the first sample and the length of each stretch that a record has."""
    if record.sums:
        spans = [record.sums[0][:2]]
    else:
        spans = [(rows.numbers, np.ones_like(rows.numbers)) for rows in record.rows]
    found = stretches(*np.hstack(spans)) if spans else []
    return [(each.start, len(each)) for each in found]


def encode_record(record: Record, versions: Sequence[str]) -> bytes:
    """Return its frame, which is empty if it has no runs."""
    if not (spans := spans_of(record)):
        return b""
    own = record.stream.design
    design = [own.kind, own.group, own.grain, own.thin, own.digest, own.shift]
    header = {"design": design, "models": record.stream.models, "versions": versions}
    return records.encode({**header, "spans": spans, "summed": bool(record.sums)}, record[1:])


def stream_of(frame: Frame) -> Stream:
    kind, group, *rest = frame.header["design"]
    return Stream(Design(kind, tuple(group), *rest), tuple(frame.header["models"]))


def decode_record(stream: Stream, frame: Frame) -> Record:
    rows, sums, *rest = frame.content()
    return Record(stream, list(map(Rows._make, rows)), list(map(Subtrees._make, sums)), *rest)


def encode_entry(key: str, value: Any, serial: int) -> bytes:
    """Return the frame of an entry of the checkpoint. That with the highest `serial` holds."""
    return records.encode({"key": key, "serial": serial}, value)


class Journal:
    """Saves about once a second. Rows are appended as they are, and sums are merged first."""

    def __init__(self, store: Path, layout: Layout, serial: int) -> None:
        """Begin a journal whose entries follow the store's latest, which has this `serial`."""
        self._store, self._path = store, store / FOLDER / f"{uuid.uuid4().hex}{SUFFIX}"
        self._layout, self._serial = layout, serial
        self._frames = bytearray()
        self._sums: dict[tuple[Stream, tuple[str, ...]], Tally] = {}
        self._saved_at, self._broken = time.monotonic(), False
        self._uncompacted, self._compacted = 0, 0  # bytes of sums, and of the whole file

    def add(self, finished: Iterable[Record], versions: Sequence[str], seconds: float) -> None:
        """Take records of these versions of the models, whose solves took so many seconds."""
        for record in finished:
            if record.sums:
                key = record.stream, tuple(versions)
                self._sums.setdefault(key, Tally(record.stream, self._layout)).add(record)
            else:
                self._frames += encode_record(record, versions)

    def remember(self, key: str, value: Any) -> None:
        """Save an entry of the checkpoint at once, since later runs may follow from it."""
        self._serial += 1
        self._frames += encode_entry(key, value, self._serial)
        self.save()

    def save(self, *, if_due: bool = False) -> None:
        early = time.monotonic() < self._saved_at + SAVE_EVERY and len(self._frames) < MOST_WAITING
        if self._broken or (if_due and early):
            return
        self._saved_at, sums = time.monotonic(), self._merged_sums()
        frames, self._frames = self._frames, bytearray()
        try:
            if frames or sums:  # the rows come first, so that no kill leaves a sum without them
                records.append(self._path, [bytes(frames), sums])
            self._uncompacted += len(sums)
            if self._uncompacted > COMPACT_ABOVE + self._compacted:
                self._compact()
        except OSError as error:
            self._broken = True  # nothing may follow a torn frame
            raise StoreError(
                f"Cannot write to the store {self._store}: {error.strerror}. "
                f"{_advice(error)}, and run the same command again."
            ) from None

    def _merged_sums(self) -> bytes:
        """Return the frames of the sums that wait, and forget those."""
        waiting, self._sums = self._sums, {}
        return b"".join(encode_record(t.record(), versions) for (_, versions), t in waiting.items())

    def _compact(self) -> None:
        """Merge the file's sums, which for a large field would otherwise fill the disk."""
        others = []
        for frame in records.read(self._path):
            if frame.header.get("summed"):
                self.add([decode_record(stream_of(frame), frame)], frame.header["versions"], 0)
            else:
                others.append(frame.framed())
        content = b"".join([*others, self._merged_sums()])
        files.write_atomically(self._path, content)
        self._uncompacted, self._compacted = 0, len(content)


def _advice(error: OSError) -> str:
    """Return the remedy for a failed write."""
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
