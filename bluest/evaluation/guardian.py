"""Ends whole process trees. Run as a script, it ends those of a parent that has died.

It uses only the standard library, so that it starts at once. Each tree has a session of its own
and a tag in its environment, which also finds the members that have left it, as mpirun's ranks do.
"""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator

TAG = "BLUEST_EVALUATION"


def _processes(tag: str) -> Iterator[tuple[int, int, int, bool]]:
    """Each living process, its parent, its session, and whether it has the tag. Linux only."""
    for name in filter(str.isdigit, os.listdir("/proc") if os.path.isdir("/proc") else ()):
        with contextlib.suppress(OSError):
            with open(f"/proc/{name}/stat", "rb") as file:
                state, parent, _, session = file.read().rpartition(b")")[2].split()[:4]
            with open(f"/proc/{name}/environ", "rb") as file:
                tagged = f"{TAG}={tag}\0".encode() in file.read()
            if state != b"Z":
                yield int(name), int(parent), int(session), tagged


def _send(pid: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)


def end_tree(leader: int, tag: str) -> None:
    members = set[int]()
    # Stopped processes start no new ones, and their children stay theirs while we look.
    while more := {
        pid
        for pid, parent, session, tagged in _processes(tag)
        if (tagged or leader in (pid, session) or parent in members) and pid not in members
    }:
        members |= more
        for pid in more:
            _send(pid, signal.SIGSTOP)
    for pid in (-leader, *members):
        _send(pid, signal.SIGKILL)


if __name__ == "__main__":
    trees = {}
    for line in sys.stdin:  # a leader with its tag when it starts, and alone when it has ended
        leader, _, tag = line.strip().partition(" ")
        trees[leader] = tag
        if not tag:
            del trees[leader]
    for leader, tag in trees.items():
        end_tree(int(leader), tag)
