"""The process trees that evaluations have started. None outlives this process, however it ends."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import uuid
from pathlib import Path

from ..support.launchers import childs_environment
from . import guardian


class Children:
    """Keeps the list of running trees, and tells it to a guardian process.

    All their tags begin with this process's `_family`, which finds what finished trees have left.
    """

    def __init__(self) -> None:
        self._pipe: int | None = None
        self.forget()

    def forget(self) -> None:
        """Start afresh. A forked child must, or its parent's guardian would miss that one's end."""
        if self._pipe is not None:
            os.close(self._pipe)
        self._pipe = None
        self._lock = threading.RLock()
        self._family = uuid.uuid4().hex
        self._trees: dict[int, str] = {}  # the tags by leader
        self._tags_in_use: set[str] = set()  # also of trees that are still starting

    def environment(self) -> tuple[dict[str, str], str]:
        """Return a new tree's variables, without those of an MPI launcher, and its tag."""
        with self._lock:
            if self._pipe is None:
                self._start_guardian()
        tag = self._family + uuid.uuid4().hex
        self._tags_in_use.add(tag)
        return {**childs_environment(), guardian.TAG: tag}, tag

    def add(self, leader: int, tag: str) -> None:
        """Note a tree that has been started in a session of its own."""
        self._trees[leader] = tag
        self._tell_guardian(leader)

    def release(self, leader: int) -> None:
        """Forget a leader that has finished, and end what it left running in its group."""
        with contextlib.suppress(OSError):
            os.killpg(leader, 0)  # this fails if nothing is left, and saves the search
            guardian.end_trees([leader], (), ())
        self._drop(leader)

    def end(self, *leaders: int) -> None:
        """End these trees, with every process that they have started."""
        if tags := tuple(filter(None, map(self._trees.get, leaders))):
            guardian.end_trees(leaders, tags, ())
        for leader in leaders:
            self._drop(leader)

    def end_all(self) -> None:
        self.end(*self._trees)

    def end_helpers(self) -> None:
        """End what finished trees have detached. Another thread's running trees are spared."""
        if self._pipe is not None:
            guardian.end_trees([], (self._family,), self._tags_in_use)

    def _drop(self, leader: int) -> None:
        if tag := self._trees.pop(leader, None):
            self._tags_in_use.discard(tag)
            self._tell_guardian(leader)

    def _tell_guardian(self, leader: int) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._pipe, b"%d\n" % leader)  # type: ignore[arg-type]

    def _start_guardian(self) -> None:
        """Start the process that ends our trees once our end of its pipe is closed."""
        import psutil

        variables = {name: value for name, value in os.environ.items() if "LIBRARY" in name}
        variables["PYTHONPATH"] = str(Path(psutil.__file__).parents[1])
        reading, self._pipe = os.pipe()
        self._guardian = subprocess.Popen(
            [sys.executable, "-P", "-S", guardian.__file__, self._family],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            env=variables,
            start_new_session=True,
        )
        self._guardian.returncode = 0  # it is meant to outlive us, so nobody waits for it
        os.close(reading)


def exit_in_words(status: int) -> str:
    """Describe a status as `subprocess` gives it."""
    if status >= 0:
        return f"ended with the exit status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


children = Children()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=children.forget)
