"""Ends the whole job when one rank leaves while the others go on, as they would wait for ever.

Every collective call of ours begins with a roll call, and a rank that ends answers one more.
"""

import atexit
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...support import launchers
from .launch import is_running, mpi

PATIENCE = 3.0  # seconds that a rank which has failed waits for the others to fail too
_watched: list[Any] = []
_failed = False


def wait(ready: Callable[[], Any], patience: float = float("inf")) -> bool:
    """Polls with short sleeps. MPI libraries spin, which starves the ranks that have work."""
    began = time.perf_counter()
    while not ready():
        waited = time.perf_counter() - began
        if waited > patience:
            return False
        time.sleep(0 if waited < 2e-4 else min(waited / 10, 0.01))
    return True


def abort(message: str, status: int = 1) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.2)  # lets the launcher forward the message
    mpi().COMM_WORLD.Abort(status)


def _at_exit(process: int) -> None:
    if os.getpid() == process:
        leave("" if _failed else None, 1)


def watch(comm: Any) -> None:
    if not _watched:
        atexit.register(_at_exit, os.getpid())
    _watched.append(comm)


def _call(comm: Any, *, staying: bool, failed: bool = False) -> tuple[Any, np.ndarray]:
    """The request, and then whether any rank stays, any leaves, and minus the first to fail."""
    answers = np.array(
        [staying, not staying, -(comm.rank if failed else comm.size)], dtype=np.int64
    )
    return comm.Iallreduce(mpi().IN_PLACE, answers, mpi().MAX), answers


def roll_call(comm: Any) -> None:
    request, answers = _call(comm, staying=True)
    wait(request.Test)
    if answers[1]:
        time.sleep(20 * PATIENCE)  # the rank that left knows why, and ends the job
        abort("bluest: another rank has ended, so the job is ended.")


def leave(failure: str | None, status: int) -> None:
    """The last roll call. One rank prints the `failure`, and if others go on, the job is ended."""
    failed, comms = failure is not None, _watched[:] if is_running() else []
    _watched.clear()
    calls = [_call(comm, staying=False, failed=failed) for comm in comms]
    all_answered = wait(
        lambda: (
            all(done := [request.Test() for request, _ in calls])
            or any(over and answers[0] for over, (_, answers) in zip(done, calls))
        ),
        PATIENCE if failed else float("inf"),
    )
    if not all_answered or any(answers[0] for _, answers in calls):
        how = "failed" if failed else "ended"
        cause = f"Rank {mpi().COMM_WORLD.rank} has {how} while others go on, so the job is ended."
        abort(f"{failure}\n{cause}" if failure else cause, status or 1)
    first = comms[0].rank == -calls[0][1][2] if comms else not launchers.launched_rank()
    if failure and first:
        print(failure, file=sys.stderr, flush=True)


def watch_for_failures() -> None:
    """An uncaught error would leave this rank waiting in MPI_Finalize, and the others for it."""
    usual, process = sys.excepthook, os.getpid()

    def hook(*error: Any) -> None:
        global _failed
        usual(*error)
        _failed = True
        if _watched or os.getpid() != process or hasattr(sys, "ps1") or launchers.is_independent():
            return
        # A launcher may wait for a rank that exits before MPI starts, but not for a killed one.
        if not is_running():
            if "mpi4py.MPI" not in sys.modules and launchers.launched_size() != 1:
                sys.stdout.flush()
                time.sleep(0.5)  # lets the others print their own errors
                atexit._run_exitfuncs()
                os.kill(process, signal.SIGKILL)
        elif mpi().COMM_WORLD.size > 1:
            time.sleep(0.5)
            abort(f"Rank {mpi().COMM_WORLD.rank} has failed, so the job is ended.")

    if launchers.may_be_one_of_many():
        sys.excepthook = hook
