"""Each run's scalar inputs and outputs, as records of their own beside the sums.

A "runs" record holds the numbers of some samples, their outputs (samples × models × scalars, with
NaN where there is none), and then the columns of their inputs. Its header has the failures.
"""

import numpy as np

from ..evaluation.evaluator import Slice
from ..evaluation.jobs import Job
from ..support.privacy import without_passwords
from . import records


def encode(job: Job, piece: Slice, scalars: int) -> bytes:
    """The slice's samples up to the job's share of the limit, and the failure that ended it."""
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
        "failures": [
            [sample, place, without_passwords(cause)]
            for sample, (place, cause) in piece.causes.items()
        ],
    }
    return records.encode(header, [outputs, *piece.scalars.values()])
