"""Ends whole process trees. Run as a script, it ends those of a parent that has died.

It uses only the standard library, so that it starts at once. Each tree has a session of its own
and a tag in its environment, which also finds the members that have left it, as mpirun's ranks do.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Collection, Iterator

TAG = "BLUEST_EVALUATION"
GRACE = 5.0  # seconds between asking and killing, in which srun or mpirun can end remote ranks


def _processes() -> Iterator[tuple[int, int, int, str]]:
    """Each living process, its parent, its session and its tag."""
    if not os.path.isdir("/proc/self"):  # macOS, where the group stands for the session
        with os.popen("ps -A -o pid= -o ppid= -o pgid= -o stat=") as listing:
            rows = [row.split() for row in listing]
        yield from ((int(a), int(b), int(c), "") for a, b, c, stat in rows if stat[0] != "Z")
        return
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            with open(f"/proc/{name}/stat", "rb") as file:
                state, parent, _, session = file.read().rpartition(b")")[2].split()[:4]
            with open(f"/proc/{name}/environ", "rb") as file:
                tag = file.read().partition(f"{TAG}=".encode())[2].partition(b"\0")[0]
            if state != b"Z":
                yield int(name), int(parent), int(session), os.fsdecode(tag)


def _send(pids: Collection[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)


def end_trees(
    leaders: Collection[int], tags: Collection[str], spared: Collection[str] = ()
) -> None:
    """Ask, and then kill. A process belongs if its tag begins with one of `tags`."""

    def living(known: set[int]) -> set[int]:
        return {
            pid
            for pid, parent, session, tag in _processes()
            if tag not in spared
            and (
                tag.startswith(tuple(tags)) or {pid, session} & {*leaders} or {pid, parent} & known
            )
        }

    def stopped(known: set[int]) -> set[int]:
        # Stopped processes start no new ones, and their children stay theirs while we look.
        found = set[int]()
        while more := living(known | found) - found:
            _send(more, signal.SIGSTOP)
            found |= more
        return found

    members = stopped(set())
    _send(members, signal.SIGTERM)
    _send(members, signal.SIGCONT)
    deadline = time.monotonic() + GRACE
    try:
        while members and time.monotonic() < deadline:
            time.sleep(0.005)
            members = living(members)
    finally:  # a second Ctrl-C cuts the wait short
        _send(stopped(members) if members else (), signal.SIGKILL)


if __name__ == "__main__":
    running = set[int]()
    for line in sys.stdin:  # +leader when a tree starts, and -leader when it has ended
        (running.add if line[0] == "+" else running.discard)(abs(int(line)))
    end_trees(running, [sys.argv[1]])
