"""The store of a call that names none. Its folder is made once there is work worth saving.

Until then each write waits in memory. A write that fails ends the saving, and not the call.
"""

import contextlib
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from ...support.errors import BluestError
from ..identity import Identity
from ..layout import Layout
from ..rows import Record
from ..runs import Runs
from . import records
from .folder import Store
from .journal import Journal

WORTH_SAVING = 1.0  # seconds of solves
WORTH_KEEPING = 60.0  # seconds of a call that has succeeded


class DefaultStore(Store):
    """Each rank has a copy, since any of them may be the first to finish a long solve."""

    def __init__(self, identity: Identity) -> None:
        name = f"{time.strftime('%Y-%m-%d-%H%M%S')}-{secrets.token_hex(4)}"
        super().__init__(Path("runs", name))
        self.identity, self.is_root = identity, False
        self.solve_seconds, self.is_open, self.has_ended = 0.0, False, False
        self._began, self._had_parent = time.monotonic(), self.path.parent.exists()
        self._waiting: dict[str, Callable[[], object]] = {}
        self._lock = contextlib.ExitStack()

    def write(self, name: str, action: Callable[[], object]) -> None:
        """Write now, or once the folder is made. A later write of this name takes its place."""
        if self.has_ended:
            return
        self._waiting[name] = action
        try:
            if self.is_open or self.solve_seconds > WORTH_SAVING or self.path.exists():
                self._open()
                while self._waiting:
                    self._waiting.popitem()[1]()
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
            self.write_identity()
        self.is_open = True
        if self.is_root:
            _say(
                f"Saving the solves in {self.path}. To resume, make the same call with that folder "
                "as its store. It is removed if the call succeeds within a minute."
            )

    def accept(self, runs: Runs) -> None:
        """Do nothing, since the folder is new and gets its identity when it is made."""

    def journal(self, layout: Layout) -> Journal:
        return _WaitingJournal(self, layout)

    @property
    def folder(self) -> Path | None:
        return self.path if self.is_open else None

    def succeed(self) -> None:
        if time.monotonic() >= self._began + WORTH_KEEPING:
            return super().succeed()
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
        super().__init__(store.path, layout, 0)
        self._owner = store

    def add(self, finished: Iterable[Record], versions: Sequence[str], seconds: float) -> None:
        self._owner.solve_seconds += seconds
        if not self._owner.has_ended:
            super().add(finished, versions, seconds)

    def save(self, *, if_due: bool = False) -> None:
        self._owner.write("journal", partial(super().save, if_due=if_due))


def _say(notice: str) -> None:
    print(notice, file=sys.stderr, flush=True)
