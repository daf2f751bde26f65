"""A folder that keeps a study's finished work. Only the root process claims it.

store.json says whose it is, and runs/ has one journal for each process that ever worked.
"""

import contextlib
import os
import secrets
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import fasteners

from ...problem import Problem
from ...support import files
from ...support.errors import StoreError
from ...support.ownership import require_replaceable
from ..design import IMPORTED
from ..identity import Identity
from ..layout import Layout
from ..rows import Record
from ..runs import Runs
from . import changes, migration, records
from .changes import AFRESH
from .journal import FOLDER, SUFFIX, Journal, encode_record
from .reader import Contents, read_contents

DOCUMENTS = ("store", "status", "statistics", "plan", "estimate", "posterior", "optimum", "run")

_open_here: set[Path] = set()  # file locks do not keep out the process that holds them
_opening = threading.Lock()


def fresh_seed() -> int:
    return secrets.randbits(48)  # small enough for any JSON reader


def is_in_use(path: Path) -> bool:
    """Tell whether a live run holds the store's lock, without taking that lock."""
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


def runs_of(problem: Problem, path: Path, trusted: Collection[str]) -> Runs:
    """Return a store's runs for a question, if they are whole and are this problem's."""
    contents = read_contents(path, problem)
    contents.require_whole()
    changes.compare(contents.runs.bind(problem), path, trusted)
    return contents.runs


class Store:
    identity: Identity

    def __init__(self, path: files.PathLike) -> None:
        self.path = Path(path).absolute()  # a model may change the working directory
        self.journals = self.path / FOLDER
        self._intact: dict[str, int] = {}  # the bytes of each journal that was there before
        self._serial, self._is_older = 0, False
        self._stale: list[Path] = []  # the journals of a study that never had a successful run

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the store's lock. The system drops it when its process dies, even by a kill."""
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

    def claim(
        self,
        problem: Problem,
        seed: int | None,
        trusted: Collection[str],
        *,
        importing: bool = False,
    ) -> Runs:
        """Return the runs, once it is sure that they are this problem's. Nothing is written yet."""
        contents = self._contents(problem)
        if contents is None:
            self.identity = Identity.of(problem, fresh_seed() if seed is None else seed)
            self._stale = list(self.journals.glob(f"{'[0-9a-f]' * 32}{SUFFIX}"))
            return Runs(self.identity).bind(problem)
        if not importing:  # all other runs can be made again
            contents.require_whole(IMPORTED)
        runs, self._intact, self._serial, self._is_older = contents
        self.identity = runs.identity
        changes.compare(runs.bind(problem), self.path, trusted)
        if seed not in (None, runs.seed):
            if any(design.kind != IMPORTED for design in runs.designs) or runs.checkpoint:
                raise StoreError(
                    f"The store {self.path} has the seed {runs.seed}, not {seed}. {AFRESH}"
                )
            self.identity.seed = seed
        return runs

    def _contents(self, problem: Problem) -> Contents | None:
        """Return None if no run has ever succeeded here, so that there is nothing to protect."""
        if not (self.path / "store.json").exists():
            if any(self.path.glob(f"*/*{SUFFIX}")):
                raise StoreError(
                    f"{self.path} has no store.json, so its runs cannot be read. Restore that file "
                    "from a copy, or use another store."
                )
            return None
        contents = read_contents(self.path, problem)
        is_used = contents.runs.identity.sizes or any(
            map(contents.runs.has_run, contents.runs.identity.models)
        )
        return contents if is_used else None

    def require_same_models(self, problem: Problem) -> None:
        """Refuse other models than it began with, which a fixed plan's sums cannot follow."""
        if list(problem.names) != self.identity.began_with:
            raise StoreError(
                f"The store {self.path} belongs to another problem: its models are "
                f"{self.identity.began_with}, not {list(problem.names)}. Only an adaptive "
                f"estimate can change its models. {AFRESH}"
            )

    def accept(self, runs: Runs) -> None:
        """Record that the runs are those of the present problem, and migrate an older store."""
        with records.writing(self.path):
            if self._is_older:
                migration.write(runs, self.journals)
            for path in self._stale:
                path.unlink()
        self.write("identity", self.write_identity)
        if self._is_older:
            runs.hold(chain(*read_contents(self.path).runs.saved.values()))
        with records.writing(self.path):
            migration.remove_older_files(self.path, self.identity)

    def write(self, name: str, action: Callable[[], object]) -> None:
        """Do what writes the file of this name."""
        with records.writing(self.path):
            action()

    def write_identity(self) -> None:
        files.write_document(self.path / "store.json", "store", vars(self.identity))

    def publish(self, name: str, result: Any) -> None:
        """Save a result for the user."""
        self.write(name, partial(result.save, self.path / f"{name}.json"))

    def journal(self, layout: Layout) -> Journal:
        """Return a new journal for this process."""
        return Journal(self.path, layout, self._serial)

    def save_imports(self, imported: Sequence[Record]) -> None:
        """Save them in a journal of their own, so that the same import repairs it."""
        digest = imported[0].stream.design.digest
        path = self.journals / f"{IMPORTED}-{digest}{SUFFIX}"
        self.identity.set_aside = [each for each in self.identity.set_aside if each != digest]
        frames = [frame.framed() for frame in records.read(path)] if path.exists() else []
        for record in imported:
            frames.append(encode_record(record, [self.identity.versions[record.stream.models[0]]]))
        self.write(path.name, partial(files.write_atomically, path, b"".join(frames)))
        self.identity.sizes[path.name] = sum(map(len, frames))
        self.write("identity", self.write_identity)

    @property
    def folder(self) -> Path | None:
        """The folder from which the call can resume, if there is one."""
        return self.path

    def succeed(self) -> None:
        """Note the journals' sizes, so that any later loss can be told from the work of a kill."""
        journals = sorted(self.journals.glob(f"*{SUFFIX}"))
        self.identity.sizes = {p.name: self._intact.get(p.name, p.stat().st_size) for p in journals}
        self.write("identity", self.write_identity)
