"""The process trees that evaluations have started. None outlives this process, however it ends."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import uuid

from ..support.launchers import is_launchers
from . import guardian


class Children:
    def __init__(self) -> None:
        self._trees: dict[int, str] = {}
        self._pipe: int | None = None
        self._lock = threading.RLock()

    def environment(self) -> tuple[dict[str, str], str]:
        """For a new tree: its variables, without those of an MPI launcher, and its tag."""
        tag = uuid.uuid4().hex
        variables = {name: value for name, value in os.environ.items() if not is_launchers(name)}
        return {**variables, guardian.TAG: tag}, tag

    def add(self, leader: int, tag: str) -> None:
        self._trees[leader] = tag
        self._tell(f"{leader} {tag}\n")

    def release(self, leader: int) -> None:
        """The leader has finished. What it left running in its group goes too."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
        self._trees.pop(leader, None)
        self._tell(f"{leader}\n")

    def end(self, leader: int) -> None:
        if tag := self._trees.get(leader):
            guardian.end_tree(leader, tag)
            self.release(leader)

    def end_all(self) -> None:
        for leader in list(self._trees):
            self.end(leader)

    def _tell(self, line: str) -> None:
        with self._lock:
            if self._pipe is None:
                reading, self._pipe = os.pipe()
                self._guardian = subprocess.Popen(
                    [sys.executable, "-I", "-S", guardian.__file__],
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
        self._trees, self._pipe, self._lock = {}, None, threading.RLock()


def exit_in_words(status: int) -> str:
    """For a status as `subprocess` gives it."""
    if status >= 0:
        return f"ended with the exit status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


children = Children()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=children.forget)
