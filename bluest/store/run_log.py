"""Each run's scalar inputs and outputs, as records of their own beside the sums.

A "runs" record holds the numbers of some samples, their outputs (samples × models × scalars, with
NaN where there is none), and then the columns of their inputs. Its header has the failures.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..evaluation.evaluator import Slice
from ..evaluation.jobs import Job
from . import records

MOST_RUNS = 1 << 20
SUFFIX = ".runs"


def encode(job: Job, piece: Slice, scalars: int) -> bytes:
    """The slice's samples up to the job's share of the limit, and the failure that ended it."""
    if not piece.logged:
        return b""
    outputs = np.full((piece.logged, len(job.models), scalars), np.nan)
    finished = min(piece.logged, len(piece.values))
    outputs[:finished] = piece.values[:finished, :, :scalars]
    for sample, (place, _) in piece.causes.items():
        outputs[sample - piece.start : sample - piece.start + 1, place:] = np.nan
    header = {
        "kind": "runs",
        "stream": job.stream,
        "start": piece.start,
        "finished": finished,
        "inputs": list(piece.scalars),
        "failures": [[sample, *cause] for sample, cause in piece.causes.items()],
    }
    return records.encode(header, [outputs, *piece.scalars.values()])


def read(store: Path) -> Iterator[records.Record]:
    for path in sorted((store / "samples").glob(f"*{SUFFIX}")):
        yield from records.read(path)


def successes(record: records.Record) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of a record's samples in which no model failed, and their outputs."""
    header, (outputs, *_) = record
    failed = [sample - header["start"] for sample, _, _ in header["failures"]]
    rows = np.setdiff1d(np.arange(header["finished"]), failed)
    return header["start"] + rows, outputs[rows]


def shares(jobs: Mapping[str, Job]) -> dict[str, int]:
    """By stream, how many of its first samples are logged. The most expensive come first."""
    left, found = MOST_RUNS, {}
    for stream in sorted(jobs, key=lambda stream: (-jobs[stream].cost, stream)):
        job = jobs[stream]
        found[stream] = max(left, 0) // len(job.models)
        left -= job.samples * len(job.models)
    return found
