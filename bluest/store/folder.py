"""A folder that keeps a study's finished work. Only the root process claims it.

store.json says whose it is, samples/ has one journal for each process that ever worked, and
requests/ remembers the measured costs and the plans.
"""

import contextlib
import hashlib
import json
import os
import secrets
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import fasteners
import numpy as np

from ..runs.design import Design, Stream
from ..runs.imported import IMPORTED
from ..runs.runs import Identity, Runs
from ..runs.saved import Listing, stacked
from ..support import files
from ..support.errors import StoreError
from ..support.ownership import require_replaceable
from ..values.layout import Layout
from ..values.problem import Problem
from . import records
from .journal import Journal
from .older import AFRESH
from .reader import IMPORTS, JOURNAL, LIST, POINTS, Requests, read_store

DOCUMENTS = ("store", "status", "statistics", "plan", "estimate", "run")  # each is a JSON file
HEX = "[0-9a-f]"
_open_here: set[Path] = set()  # file locks do not keep out the process that holds them
_opening = threading.Lock()


def fresh_seed() -> int:
    return secrets.randbits(48)  # small enough for any JSON reader


def is_in_use(path: Path) -> bool:
    """It only asks about the lock, and so cannot keep a run from taking it."""
    with _opening:  # to close the file would drop a lock that this process holds
        if path.resolve() in _open_here:
            return True
        try:
            with open(path / "lock", "rb") as file:
                os.lockf(file.fileno(), os.F_TEST, 0)
        except FileNotFoundError:
            return False
        except (BlockingIOError, PermissionError):
            return True
    return False


def runs_of(problem: Problem, path: Path) -> Runs:
    """A store's runs, if they are this problem's. Models may have come and gone."""
    runs = read_store(path).bind(problem)
    ours, known = Identity.of(problem, runs.seed), runs.identity.all_models
    if known.keys() & ours.models.keys():
        known = {name: known.get(name, own) for name, own in ours.models.items()}
    stored, foreign = replace(runs.identity, models=known), f"The store {path} belongs to another"
    for key in ("models", "outputs", "inner_products"):
        now, then = (json.dumps(getattr(side, key)) for side in (ours, stored))
        if now != then:
            raise StoreError(
                f"{foreign} problem: its {key} are {then:.300}, not {now:.300}. {AFRESH}"
            )
    for name, _ in sorted(ours.measured.items() ^ stored.measured.items()):
        raise StoreError(
            f"{foreign} problem: the measured values of {name!r} have changed. {AFRESH}"
        )
    return runs


class Store:
    identity: Identity

    def __init__(self, path: files.PathLike, digests: Sequence[str]) -> None:
        """`digests` are of the code and files as they are now: the whole, and then each model's."""
        self._digests = list(digests)
        self.path = Path(path).absolute()  # a model may change the working directory
        self.journals = self.path / "samples"
        self._new: dict[str, list[str]] = {}  # the models that it has not seen, and their outputs

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process dies, so a killed run leaves none behind."""
        busy = StoreError(f"The store {self.path} is in use by a live run. Wait, or use another.")
        with records.writing(self.path):
            documents = (self.path / f"{name}.json" for name in DOCUMENTS)
            require_replaceable(*documents, error=StoreError)
            self.journals.mkdir(parents=True, exist_ok=True)
        resolved = self.path.resolve()
        with _opening:
            if resolved in _open_here:
                raise busy
            _open_here.add(resolved)
        try:
            lock = fasteners.InterProcessLock(self.path / "lock")
            try:
                # A moment's wait, for the processes of a run that has just been killed.
                held = lock.acquire(timeout=1)
            except (OSError, threading.ThreadError) as error:
                raise StoreError(
                    f"Cannot lock the store {self.path} ({error}). Put it in a folder that you can "
                    "write to, on a file system with locks."
                ) from None
            if not held:
                raise busy
            try:
                yield
            finally:
                lock.release()
        finally:
            _open_here.discard(resolved)

    def claim(self, problem: Problem, seed: int | None) -> Runs:
        """Check that the store is this study's, or make it so; and give its runs."""
        if not (sampled := any(self.journals.glob(f"*{JOURNAL}"))):  # so no seed to protect
            stale = [f"requests/{kind}-{HEX * 16}.json" for kind in ("course", "search")]
            stale.append(f"samples/{HEX * 32}{LIST}")
            for path in (path for pattern in stale for path in self.path.glob(pattern)):
                path.unlink()
        if not sampled and not any(self.journals.glob(f"*{IMPORTS}")):
            self.identity = Identity.of(problem, fresh_seed() if seed is None else seed)
            self.accept()
            return Runs(self.identity, {}, Requests(self.path, self.identity))
        if not (self.path / "store.json").exists():
            raise StoreError(f"{self.path} has no store.json, so it is no store that can be read.")
        runs = runs_of(problem, self.path)
        if not sampled and seed is not None:
            runs.seed = runs.identity.seed = seed
        self.identity, known = runs.identity, runs.identity.all_models
        self._new = {n: own for n, own in Identity.of(problem, 0).models.items() if n not in known}
        if seed not in (None, runs.seed):
            raise StoreError(
                f"The store {self.path} has the seed {runs.seed}, not {seed}. {AFRESH}"
            )
        return runs

    def require_same_models(self, problem: Problem) -> None:
        """Refuse other models than it began with, which a fixed plan's sums cannot follow."""
        if problem.names != tuple(self.identity.models):
            raise StoreError(
                f"The store {self.path} belongs to another problem: its models are "
                f"{list(self.identity.models)}, not {list(problem.names)}. Only an adaptive "
                f"estimate can change its models. {AFRESH}"
            )

    def journal(self, layout: Layout, keep: bool) -> Journal:
        """Return a new journal for this process."""
        return Journal(self.journals, layout, keep)

    @property
    def folder(self) -> Path | None:
        """The folder from which the call can resume, if there is one."""
        return self.path

    def succeed(self) -> None:
        """Note that the call has its result. A store that the user named always stays."""

    @property
    def changed(self) -> bool:
        """Whether the code of any model with stored runs seems to be another."""
        whole, *each = self._digests
        seen = {digest for digest in each if digest.rpartition(":")[0] not in self._new}
        return (
            bool(self.identity.digests)
            and whole not in self.identity.digests
            and bool(seen - {*self.identity.digests})
        )

    def accept(self) -> None:
        """Record that the samples here are those of the problem as it is now."""
        present = {digest.rpartition(":")[0] for digest in self._digests}
        others = [d for d in self.identity.digests if d.rpartition(":")[0] not in present]
        self.identity.digests = [*self._digests, *others]
        self.identity.added.update(self._new)
        with records.writing(self.path):
            files.write_document(self.path / "store.json", "store", vars(self.identity))

    def runs_so_far(self, problem: Problem) -> Runs:
        """Without claiming it. A store that has no runs yet is no problem's."""
        if any(path.suffix in (JOURNAL, IMPORTS) for path in self.journals.glob("*")):
            return runs_of(problem, self.path)
        return Runs(Identity.of(problem, fresh_seed())).bind(problem)

    def save_imports(self, problem: Problem, listings: Mapping[str, Listing]) -> None:
        """By model. Runs at equal inputs get equal sample numbers."""
        runs, whole = (
            self.runs_so_far(problem),
            stacked(list(listings.values()), Layout(problem).scalars),
        )
        inputs = {n: c.astype(str) if c.dtype == object else c for n, c in whole.inputs.items()}
        digest = hashlib.sha256(records.encode({}, [whole.outputs, *inputs.values()])).hexdigest()[
            :24
        ]
        rows, known = list(zip(*(c.tolist() for c in inputs.values()))), dict[Any, int]()
        numbers, parts, start = np.array([known.setdefault(row, len(known)) for row in rows]), [], 0
        for model, listing in listings.items():
            own, stream = (
                slice(start, start := start + len(listing.numbers)),
                Stream(Design(IMPORTED, (), 1, False, digest), (model,)),
            )
            header = {"kind": "imported", "stream": stream.name, "inputs": list(inputs)}
            arrays = [numbers, whole.outputs, *inputs.values()]
            parts.append(records.encode(header, [each[own] for each in arrays]))
        identity, ours = runs.identity, Identity.of(problem, 0).models
        identity.added.update({n: ours[n] for n in listings if n not in identity.all_models})
        # With the old study's seed, the samples would be its very points, and look predicted.
        if not (identity.shift or any(stream.design.in_cube for stream in runs.saved)):
            identity.shift = int(digest[:12], 16)
        with records.writing(self.path):
            files.write_document(self.path / "store.json", "store", vars(identity))
            files.write_atomically(self.journals / f"{digest}{IMPORTS}", b"".join(parts))

    def save_points(self, design: Design) -> None:
        """Before any of its runs, which mean nothing without them."""
        assert design.points is not None
        header = {"kind": "points", "purpose": design.kind, "grain": design.grain}
        content = records.encode(header, [design.points])
        with records.writing(self.path):
            files.write_atomically(self.journals / f"{design.digest}{POINTS}", content)
