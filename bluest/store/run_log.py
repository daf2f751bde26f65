"""Each run's scalar inputs and outputs, as records of their own beside the sums.

A "runs" record holds the numbers of some samples, their outputs (samples × models × scalars, with
NaN where there is none), and then the columns of their inputs. Its header has the failures.
"""

from collections.abc import Mapping

import numpy as np

from ..evaluation.evaluator import Slice
from ..evaluation.jobs import Job
from ..runs.design import Stream
from ..runs.runs import MOST_LISTED
from . import records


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
        "stream": job.stream.name,
        "start": piece.start,
        "finished": finished,
        "inputs": list(piece.scalars),
        "failures": [[sample, *cause] for sample, cause in piece.causes.items()],
    }
    return records.encode(header, [outputs, *piece.scalars.values()])


def shares(jobs: Mapping[Stream, Job]) -> dict[Stream, int]:
    """By stream, how many of its first samples are logged. The most expensive come first."""
    left, found = MOST_LISTED, {}
    for stream in sorted(jobs, key=lambda stream: (-jobs[stream].cost, stream.name)):
        job = jobs[stream]
        found[stream] = max(left, 0) // len(job.models)
        left -= job.samples * len(job.models)
    return found
