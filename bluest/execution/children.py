"""The process trees that evaluations have started. None outlives this process, however it ends."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import uuid

from ..support.launchers import childs_environment
from . import guardian


class Children:
    """A tree's tag begins with this process's `_family`, which finds what finished trees left."""

    def __init__(self) -> None:
        self._pipe: int | None = None
        self.forget()

    def environment(self) -> tuple[dict[str, str], str]:
        """For a new tree: its variables, without those of an MPI launcher, and its tag."""
        tag = f"{self._family}{next(self._numbers)}."
        self._starting.add(tag)
        self._tell("")
        return {**childs_environment(), guardian.TAG: tag}, tag

    def add(self, leader: int, tag: str) -> None:
        self._trees[leader] = tag
        self._starting.discard(tag)
        self._tell(f"+{leader}\n")

    def release(self, leader: int) -> None:
        """The leader has finished. What it left running in its group goes too."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, 0)
            guardian.end_trees([leader], [])
        self._drop(leader)

    def end(self, *leaders: int) -> None:
        tags = [tag for tag in map(self._trees.get, leaders) if tag]
        if tags:
            guardian.end_trees(leaders, tags)
        for leader in leaders:
            self._drop(leader)

    def end_all(self) -> None:
        self.end(*self._trees)

    def end_helpers(self) -> None:
        """End what finished trees have detached. Another thread's run keeps its own."""
        if self._pipe is not None:
            guardian.end_trees([], [self._family], [*self._trees.values(), *self._starting])

    def _drop(self, leader: int) -> None:
        if self._trees.pop(leader, None):
            self._tell(f"-{leader}\n")

    def _tell(self, line: str) -> None:
        with self._lock:
            if self._pipe is None:
                reading, self._pipe = os.pipe()
                self._guardian = subprocess.Popen(
                    [sys.executable, "-I", "-S", guardian.__file__, self._family],
                    stdin=reading,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    cwd="/",
                    env={name: value for name, value in os.environ.items() if "LIBRARY" in name},
                    start_new_session=True,
                )
                self._guardian.returncode = 0  # it is meant to outlive us, so nobody waits for it
                os.close(reading)
        with contextlib.suppress(BrokenPipeError):
            os.write(self._pipe, line.encode())

    def forget(self) -> None:
        """In a forked child, these are the parent's, and its guardian must see the parent die."""
        if self._pipe is not None:
            os.close(self._pipe)
        self._trees, self._starting = dict[int, str](), set[str]()
        self._pipe, self._lock = None, threading.RLock()
        self._family, self._numbers = f"{uuid.uuid4().hex}.", itertools.count()


def exit_in_words(status: int) -> str:
    """For a status as `subprocess` gives it."""
    if status >= 0:
        return f"ended with the exit status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


children = Children()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=children.forget)
