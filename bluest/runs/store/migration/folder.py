"""Reads an older store's files as runs, and replaces them by a journal."""

import contextlib
import hashlib
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ....inputs.samplers import inputs_of
from ....problem import Problem
from ....support.errors import InputError, StoreError
from ...design import Design, Stream
from ...identity import Identity
from ...rows import Record
from ...runs import Runs, Saved
from .. import changes, records
from ..journal import SUFFIX, encode_entry, encode_record, spans_of
from .designs import OldDesign
from .frames import entries_in, record_in, stream_named, unlisted_failures

HEX = "[0-9a-f]"
JOURNALS = [f"samples/{HEX * 32}.{kind}" for kind in ("runs", "journal")]
JOURNALS += [f"samples/{HEX * 24}.{kind}" for kind in ("points", "imported")]
MIGRATED = f"migrated{SUFFIX}"
REQUESTS = f"requests/*-{HEX * 16}.json"


def identity_of(content: dict[str, Any]) -> Identity:
    """Return an older store's identity, which has no digests until its runs are verified."""
    models = {**content["models"], **content.get("added", {})}
    return Identity(
        content["seed"],
        content["outputs"],
        content["inner_products"],
        laws={},
        sampler={},
        models=models,
        began_with=list(content["models"]),
        versions=dict.fromkeys(models, ""),
        shift=content.get("shift", 0),
    )


def read(path: Path, identity: Identity, content: dict[str, Any], problem: Problem | None) -> Runs:
    """Read an older store. With its `problem`, check the laws and fill in missing inputs."""
    frames, points = defaultdict[str, list[records.Frame]](list), {}
    for file in (file for pattern in JOURNALS for file in sorted(path.glob(pattern))):
        for frame in records.read(file):
            if frame.header["kind"] == "points":
                points[file.stem] = frame.arrays()[0]
            else:
                frames[frame.header["stream"]].append(frame)
    by_design = defaultdict[Design, list[Saved]](list)
    for name, own in frames.items():
        stream = stream_named(name, identity, points)
        by_design[stream.design] += _saved(stream, own, len(identity.scalars))
    if problem:
        _require_same_measurements(content.get("measured", {}), problem, path)
        identity.laws = inputs_of(problem.sampler).record()
    designs = [
        OldDesign(own, identity.seed, content, problem, path) for own in by_design.values() if own
    ]
    runs = Runs(identity, [saved for design in designs for saved in design.translated()])
    runs.checkpoint = points | {d.digest: d.points for d in runs.designs if d.points is not None}
    for file in path.glob(REQUESTS):
        with contextlib.suppress(InputError, ValueError, KeyError):  # it can be decided again
            runs.checkpoint |= entries_in(file, runs)
    if not problem and content.get("older_runs", True):
        runs.notices.append("The table lacks the inputs of runs that an earlier version made.")
    return runs


def _saved(stream: Stream, frames: list[records.Frame], scalars: int) -> list[Saved]:
    versions, found = [""] * len(stream.models), []
    for frame in frames:
        read = partial(record_in, frame, stream)
        found.append(Saved(stream, versions, spans_of(read()), read))
    if stream.design.shared:
        failures = unlisted_failures(frames, found, stream, scalars)
        found.append(Saved(stream, versions, spans_of(failures), lambda: failures))
    return [saved for saved in found if saved.spans]


def _require_same_measurements(stored: dict[str, str], problem: Problem, path: Path) -> None:
    present = {
        name: hashlib.sha256(np.sort(law.values).astype("<f8").tobytes()).hexdigest()[:16]
        for name, law in inputs_of(problem.sampler).measured.items()
    }
    for name, _ in sorted(stored.items() ^ present.items()):
        raise changes.other_laws(name, path, "Its measured values are others.")


def write(runs: Runs, folder: Path) -> None:
    """Write the translated runs as a journal in this folder, and check that it can be read."""
    path = folder / MIGRATED
    path.unlink(missing_ok=True)
    try:
        records.append(path, _frames(runs))
    except OSError:
        path.unlink(missing_ok=True)  # the disk may be full
        raise
    if sum(frame.size for frame in records.read(path)) != path.stat().st_size:
        raise StoreError(f"{path} cannot be read back. The older files are left as they were.")
    runs.identity.sizes[path.name] = path.stat().st_size


def _frames(runs: Runs) -> Iterator[bytes]:
    for key, value in runs.checkpoint.items():
        yield encode_entry(key, value, 0)
    for saved in chain(*runs.saved.values()):
        record = saved.read()
        if record.sums:  # a frame has either rows or sums
            yield encode_record(Record(record.stream, record.rows), saved.versions)
            record = record._replace(rows=())
        yield encode_record(record, saved.versions)


def remove_older_files(store: Path, identity: Identity) -> None:
    """Remove what is left of them, which a kill may have cut short."""
    if MIGRATED not in identity.sizes:
        return
    for path in [path for pattern in (*JOURNALS, REQUESTS) for path in store.glob(pattern)]:
        path.unlink()
    for folder in ("samples", "requests"):
        with contextlib.suppress(OSError):  # it is absent, or has files of the user's
            (store / folder).rmdir()
