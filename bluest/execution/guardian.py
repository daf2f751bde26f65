"""Ends whole process trees. Run as a script, it ends those of a parent that has died.

Each tree has a session of its own, whose leader is the tree's first process. It also has a tag in
its environment, which finds the members that have left the session, as mpirun's ranks do.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Collection

TAG = "BLUEST_EVALUATION"
GRACE = 5.0  # seconds between asking and killing, in which srun or mpirun can end remote ranks


def end_trees(leaders: Collection[int], tags: tuple[str, ...], spared: Collection[str]) -> None:
    """Ask the members of these trees to end, and kill those that are left after a while.

    A process is a member if its tag begins with one of `tags`, unless that tag is `spared`.
    """
    import psutil

    def living(known: set[int]) -> set[int]:
        """Return the living members, among them the `known` ones and their children."""
        found = set()
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                tag = process.environ().get(TAG, "")
                is_related = pid in known or process.ppid() in known or os.getsid(pid) in leaders
                is_member = is_related or tag.startswith(tags)
                if is_member and tag not in spared and process.status() != psutil.STATUS_ZOMBIE:
                    found.add(pid)
        return found

    def stop(known: set[int]) -> set[int]:
        """Stop all members, so that they start no new ones and lose no children while we look."""
        stopped = set[int]()
        while more := living(known | stopped) - stopped:
            _send(more, signal.SIGSTOP)
            stopped |= more
        return stopped

    members = stop(set(leaders))
    _send(members, signal.SIGTERM)
    _send(members, signal.SIGCONT)
    deadline = time.monotonic() + GRACE
    try:
        while members and time.monotonic() < deadline:
            time.sleep(0.005)
            members = living(members)
    finally:  # a second Ctrl-C cuts the wait short
        if members:
            _send(stop(members), signal.SIGKILL)


def _send(pids: Collection[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(OSError):
            os.kill(pid, number)


if __name__ == "__main__":
    running = set[int]()
    for line in sys.stdin:  # the parent names a leader when its tree starts, and when it has ended
        running ^= {int(line)}
    end_trees(running, (sys.argv[1],), ())
