"""The older stores' eight kinds of frame as records, and their requests as a checkpoint."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....support import files
from ....support.privacy import without_passwords
from ... import columns
from ...design import CLOSED, SOBOL, Design, Stream
from ...identity import Identity
from ...rows import Record, Rows
from ...runs import Runs, Saved
from ...sums import Subtrees, is_within, stretches
from ..records import Frame

SCRAMBLINGS = "sobol"  # the kind of design whose slices were 16 independent Sobol sequences
LONG = 256  # samples of a stretch with failures, of which no sums at all may have been saved


def stream_named(name: str, identity: Identity, points: Mapping[str, np.ndarray]) -> Stream:
    purpose, *names = json.loads(name)
    models = tuple(sorted(names, key=list(identity.models).index))
    if isinstance(purpose, str):
        return Stream.of_group(purpose, models)
    kind, grain, group, *further = purpose
    digest = "".join(word for word in further if isinstance(word, str) and word != "thin")
    shift = sum(word for word in further if isinstance(word, int))
    design = Design(kind, tuple(group), grain, "thin" in further, digest, shift, points.get(digest))
    return Stream(design, models)


def record_in(frame: Frame, stream: Stream) -> Record:
    header, (first, *rest) = frame.header, frame.arrays() or [np.zeros(0)]
    match header["kind"]:
        case "moments":
            spans, *sums = rest
            trees = Subtrees(*spans.T, *(np.moveaxis(each, -1, 0) for each in sums))
            return Record(stream, (), [trees.take(np.argsort(trees.starts))], first)
        case "blocks":
            rows = [Rows.of(rest[5], rest[6])] if len(rest[5]) else []
            return Record(
                stream, rows, [Subtrees(*own) for own in (rest[:5], rest[7:]) if own], first
            )
        case "witness":
            return Record(stream, _rows(np.array([header["start"]]), first[None]))
        case "witnesses":
            return Record(stream, _rows(first, rest[0]))
        case "runs":
            numbers, inputs = (
                header["start"] + np.arange(len(first)),
                dict(zip(header["inputs"], rest)),
            )
            return Record(stream, _rows(numbers, first, inputs, header["failures"]))
        case "imported":
            rows = [Rows.of(first, np.nan_to_num(rest[0]), dict(zip(header["inputs"], rest[1:])))]
            return Record(stream, [rows[0].take(np.argsort(first))])
        case "samples":
            values, succeeded, *leaves = rest
            drawn = dict(zip(map(json.dumps, header["inputs"]), leaves))
            named = {".".join(path) or "input": own for path, own in zip(header["inputs"], leaves)}
            numbers = header["start"] + np.arange(len(values))
            failures = [(n, 0, "it or its group failed") for n in numbers[~succeeded].tolist()]
            rows = _rows(numbers, values, columns.of_block(named), failures)
            return Record(stream, rows, (), first, bool(drawn) or "outputs", drawn)
    return Record(stream)


def _rows(
    numbers: np.ndarray,
    values: np.ndarray,
    inputs: Mapping[str, np.ndarray] = {},
    failures: Sequence[Any] = (),
) -> list[Rows]:
    """Split samples × models × width by model. Each failure has a sample, a place and a cause."""
    found = []
    for place, own in enumerate(values.swapaxes(0, 1)):
        causes = [
            (n, without_passwords(cause)) for n, culprit, cause in failures if culprit == place
        ]
        failed = np.isin(numbers, [number for number, _ in causes])
        skipped = np.isin(numbers, [number for number, culprit, _ in failures if culprit < place])
        given = {name: each[:, place] if each.ndim > 1 else each for name, each in inputs.items()}
        rows = Rows(numbers, np.where(failed[:, None], np.nan, own), failed, given, causes)
        found.append(rows.take(failed | (~skipped & np.isfinite(own).all(axis=1))))
    return found


def unlisted_failures(
    frames: Sequence[Frame], others: Sequence[Saved], stream: Stream, scalars: int
) -> Record:
    """Return the failures that only a "tried" frame tells of.

    Such a frame marks a stretch in which every sample that is not saved has failed.
    """
    known = stretches(*np.reshape([s for each in others for s in each.spans], (-1, 2)).T)
    found = [np.zeros(0, int)]
    for header in (frame.header for frame in frames if frame.header["kind"] == "tried"):
        numbers = header["start"] + np.arange(header["size"])
        if len(gaps := numbers[~is_within(numbers, known)]) < max(len(numbers), LONG):
            found.append(gaps)
    failed = np.unique(np.concatenate(found))
    causes = [(number, "its cause was not recorded") for number in failed.tolist()]
    return Record(
        stream, [Rows(failed, np.full((len(failed), scalars), np.nan), failed >= 0, {}, causes)]
    )


def entries_in(file: Path, runs: Runs) -> dict[str, Any]:
    """Return the entry of an estimate's rounds or of its search. A plan is simply made again."""
    content = json.loads(files.read_bytes(file))
    if content["format"] == "bluest-search":
        batches = [
            {**b, "draws": [list(d.values()) for d in b["draws"]]} for b in content["batches"]
        ]
        return {"search": {"batches": batches}}
    keys = [design.key for design in runs.designs if file.stem in _file_names(design)]
    if not keys:
        return {}
    if "steps" in content:  # version 1 has every round's counts, and the models by their places
        names, last = runs.identity.began_with, content["steps"][-1]
        content = {
            "order": [names[model] for model in content["order"]],
            "chain": [names[model] for model in last["chain"]],
            "costs": dict(zip(names, content["costs"])),
            **dict.fromkeys(("finished", "counts"), dict(zip(names, last["counts"]))),
        }
    label, state = runs.identity.label, dict[str, Any]()
    for key in ("order", "chain", "retained"):
        state[key] = list(map(label, content.get(key, ())))
    for key in ("costs", "finished", "counts"):
        state[key] = {label(name): value for name, value in content[key].items()}
    state["probes"] = [(label(name), sample) for name, sample in content.get("probes", ())]
    return dict.fromkeys(keys, state)


def _file_names(design: Design) -> list[str]:
    """Return what the file of the rounds on such a design may have been called."""
    kinds = (SCRAMBLINGS, SOBOL) if design.kind == CLOSED else (design.kind,)
    keys = (
        json.dumps([kind, bool(design.group), "thin" if design.thin else None]) for kind in kinds
    )
    return [f"course-{hashlib.sha256(key.encode()).hexdigest()[:16]}" for key in keys]
