"""Reads a store as `Runs`. `journal.py` writes the records that are told apart here."""

import hashlib
import json
import os
from collections import defaultdict
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..runs import columns
from ..runs.design import Design, Stream
from ..runs.runs import Identity, Memory, Runs
from ..runs.saved import Rows, Saved
from ..runs.sums import Subtrees
from ..runs.tally import Summary
from ..support import checks, files
from ..support.errors import InputError, StoreError
from ..support.files import PathLike
from ..support.ownership import is_ours
from ..support.privacy import without_passwords
from . import older, records
from .records import Record

FILES = JOURNAL, LIST, POINTS, IMPORTS = ".journal", ".runs", ".points", ".imported"  # in samples/
SUMS = ("moments", "blocks")  # the kinds of record that hold them, for a group and for one model


def find_store(folder: PathLike) -> Path:
    """The folder itself, or the store inside a study's output folder."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"This needs a store's folder, not {checks.shown(folder)}. An estimate that ends "
            "within a minute keeps its runs only if you give it a store."
        )
    for path in (Path(folder), Path(folder, "store")):
        if (path / "store.json").exists():
            return path
    raise StoreError(f"{folder} has no store.json, so it is no store and no study's output folder.")


def read_store(folder: PathLike) -> Runs:
    path, named = find_store(folder), cache(Stream.named)
    saved, points = defaultdict[Stream, Saved](Saved), dict[str, Design]()
    for file in sorted((path / "samples").glob("*.*")):
        for record in records.read(file) if file.suffix in FILES else ():
            if record.header["kind"] == "points":
                design = Design.explicit(record.header["purpose"], *record.arrays())
                points[design.digest] = replace(design, grain=record.header["grain"])
            else:
                add_record(saved[named(record.header["stream"])], record)
    found = {
        s._replace(design=points.get(s.design.digest, s.design)): own for s, own in saved.items()
    }
    identity = _identity(path)  # last, since a live run records a new model before its runs
    runs = Runs(identity, found, Requests(path, identity))
    runs.lists.update(points)
    return runs


def _identity(path: Path) -> Identity:
    with files.read_document(path / "store.json", "store") as content:
        content = older.identity(content)
        return Identity(**{each.name: content[each.name] for each in fields(Identity)})


def add_record(saved: Saved, record: Record) -> None:
    header, kind = record.header, record.header["kind"]
    if kind in SUMS:
        saved.sums.append(partial(_summary, record))
    elif kind == "samples":
        saved.kept.append(partial(_kept, record))
    elif kind == "runs":
        saved.listed.append(partial(_listed, record))
    elif kind == "imported":
        saved.listed.append(partial(_imported, record))
    elif kind in ("witnesses", "witness"):
        saved.witnesses.append(partial(_witnesses, record))
    elif kind == "tried":
        saved.tried.append(range(header["start"], header["start"] + header["size"]))


def _summary(record: Record) -> Summary:
    timings, *arrays = record.arrays()
    numbers, values = arrays[5:7] or (np.zeros(0, int), np.zeros((0, 0)))
    if record.header["kind"] == "moments":
        spans, *sums = arrays
        arrays = [*spans.T, *(np.moveaxis(each, -1, 0) for each in sums)]
        arrays = [each[np.argsort(spans[:, 0])] for each in arrays]  # older stores have any order
    trees = tuple(Subtrees(*part) for part in (arrays[:5], arrays[7:]) if part)
    return Summary(trees, numbers, values, timings)


def _kept(record: Record) -> Rows:
    timings, values, succeeded, *leaves = record.arrays()
    drawn = dict(zip(map(tuple, record.header["inputs"]), leaves))
    inputs = columns.of_block({".".join(path) or "input": leaf for path, leaf in drawn.items()})
    numbers = record.header["start"] + np.arange(len(values))
    return Rows(numbers, values, succeeded, {}, inputs, drawn, timings)


def _listed(record: Record) -> Rows:
    header, (outputs, *inputs) = record.header, record.arrays()
    # An earlier release may have stored a password in a cause.
    causes = {k: (place, without_passwords(cause)) for k, place, cause in header["failures"]}
    succeeded = np.arange(len(outputs)) < header["finished"]
    succeeded[[sample - header["start"] for sample in causes]] = False
    numbers = header["start"] + np.arange(len(outputs))
    return Rows(numbers, outputs, succeeded, causes, dict(zip(header["inputs"], inputs)))


def _imported(record: Record) -> Rows:
    numbers, outputs, *inputs = record.arrays()
    inputs_by_name = dict(zip(record.header["inputs"], inputs))
    return Rows(numbers, outputs[:, None].copy(), np.ones(len(numbers), bool), {}, inputs_by_name)


def _witnesses(record: Record) -> Rows:
    numbers, values = older.witnesses(record)
    return Rows(numbers, values, np.ones(len(numbers), bool))


class Requests(Memory):
    """The folder requests/, and the latest results beside it."""

    def __init__(self, path: Path, identity: Identity) -> None:
        super().__init__()
        self._path, self._identity = path, identity

    def _file(self, name: str, key: Any) -> Path:
        digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
        return self._path / "requests" / f"{name}-{digest}.json"

    def recall(self, name: str, key: Any, kind: Any) -> Any:
        """None if it is damaged too, since it can be made again."""
        try:
            return older.load(kind, self._file(name, key), self._identity)
        except InputError:
            return None

    def remember(self, name: str, key: Any, value: Any) -> None:
        path = self._file(name, key)
        with records.writing(self._path):
            if not is_ours(path):  # its name is ours alone, so it is only damaged
                path.unlink(missing_ok=True)
            value.save(path)

    def publish(self, name: str, value: Any) -> None:
        with records.writing(self._path):
            value.save(self._path / f"{name}.json")

    def published(self, name: str, kind: Any) -> Any:
        path = self._path / f"{name}.json"
        return kind.load(path) if path.exists() else None
