"""The store of a call that names none. Its folder is made once there is work worth saving.

Until then each write waits in memory. A write that fails ends the saving, and not the call.
"""

import contextlib
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..runs.design import Design
from ..runs.runs import Identity, Memory
from ..support.errors import BluestError
from ..values.layout import Layout
from . import records
from .folder import Store
from .journal import Entry, Journal
from .reader import Requests

WORTH_SAVING = 1.0  # seconds of solves
WORTH_KEEPING = 60.0  # seconds of a call that has succeeded


class DefaultStore(Store):
    """Each rank has a copy, since any of them may be the first to finish a long solve."""

    def __init__(self, identity: Identity, digests: Sequence[str]) -> None:
        name = f"{time.strftime('%Y-%m-%d-%H%M%S')}-{secrets.token_hex(4)}"
        super().__init__(Path("runs", name), digests)
        self.identity, self.is_root = identity, False
        self.solve_seconds, self.is_open, self.has_ended = 0.0, False, False
        self._began, self._had_parent = time.monotonic(), self.path.parent.exists()
        self._waiting: dict[str, Callable[[], object]] = {}
        self._lock = contextlib.ExitStack()

    def write(self, name: str, action: Callable[[], object]) -> None:
        """Write now, or once the folder is made. A later write of this name takes its place."""
        if self.has_ended:
            return
        self._waiting.pop(name, None)
        self._waiting[name] = action
        try:
            if self.is_open or self.solve_seconds > WORTH_SAVING or self.path.exists():
                self._open()
                while self._waiting:
                    self._waiting.pop(next(iter(self._waiting)))()
        except (BluestError, OSError) as error:
            self.has_ended = True
            if self.is_root or self.is_open:  # the root speaks for all if there is no folder
                cause = str(error).partition(". ")[0].rstrip(".")
                _say(f"{cause}. The call goes on without saving. Give store= a folder to save in.")

    def _open(self) -> None:
        if self.is_open:
            return
        if self.is_root:
            self._lock.enter_context(self.locked())
        with records.writing(self.path):
            self.journals.mkdir(parents=True, exist_ok=True)
        super().accept()
        self.is_open = True
        if self.is_root:
            _say(
                f"Saving the solves in {self.path}. To resume, make the same call with that folder "
                "as its store. It is removed if the call succeeds within a minute."
            )

    def accept(self) -> None:
        """Do nothing, since the folder is new and gets its identity when it is made."""

    def save_points(self, design: Design) -> None:
        self.write(design.digest, partial(super().save_points, design))

    def journal(self, layout: Layout, keep: bool) -> Journal:
        return _WaitingJournal(self, layout)

    def memory(self) -> Memory:
        return _WaitingMemory(self)

    @property
    def folder(self) -> Path | None:
        return self.path if self.is_open else None

    def succeed(self) -> None:
        if time.monotonic() >= self._began + WORTH_KEEPING:
            return
        self.is_open, self.has_ended = False, True
        self.unlock()
        shutil.rmtree(self.path, ignore_errors=True)
        if not self._had_parent:
            with contextlib.suppress(OSError):  # it is absent, or another call is using it
                self.path.parent.rmdir()

    def unlock(self) -> None:
        self._lock.close()


class _WaitingJournal(Journal):
    def __init__(self, store: DefaultStore, layout: Layout) -> None:
        super().__init__(store.journals, layout, keep=False)
        self._store = store

    def count(self, seconds: float) -> None:
        self._store.solve_seconds += seconds

    def add(self, entry: Entry) -> None:
        if not self._store.has_ended:
            super().add(entry)

    def save(self, *, if_due: bool = False) -> None:
        self._store.write("journal", partial(super().save, if_due=if_due))


class _WaitingMemory(Memory):
    def __init__(self, store: DefaultStore) -> None:
        super().__init__()
        self._store, self._files = store, Requests(store.path, store.identity)

    def remember(self, name: str, key: Any, value: Any) -> None:
        super().remember(name, key, value)
        self._store.write(repr([name, key]), partial(self._files.remember, name, key, value))

    def publish(self, name: str, value: Any) -> None:
        self._store.write(name, partial(self._files.publish, name, value))


def _say(notice: str) -> None:
    print(notice, file=sys.stderr, flush=True)
