"""Ends the whole job when one rank leaves while the others go on, as they would wait for ever.

Every collective call of ours begins with a roll call, and a rank that ends answers one more.
"""

import atexit
import math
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
ANY_STAYS, ANY_LEAVES, MINUS_FIRST_FAILED = range(3)  # the entries of a roll call's outcome
_watched: list[Any] = []
_failed = False


def wait(ready: Callable[[], Any], patience: float = math.inf) -> bool:
    """Poll until `ready`, or return False after `patience` seconds.

    It sleeps in between. MPI libraries spin, which starves the ranks that have work.
    """
    began = time.perf_counter()
    while not ready():
        waited = time.perf_counter() - began
        if waited > patience:
            return False
        time.sleep(0 if waited < 2e-4 else min(waited / 10, 0.01))
    return True


def abort(message: str, status: int = 1) -> None:
    """Print a message, and end every rank of the job."""
    sys.stdout.flush()
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.2)  # lets the launcher forward the message
    mpi().COMM_WORLD.Abort(status)


def _at_exit(process: int) -> None:
    if os.getpid() == process:
        leave("" if _failed else None, 1)


def watch(comm: Any) -> None:
    """Answer a last roll call on this communicator when the process ends."""
    if not _watched:
        atexit.register(_at_exit, os.getpid())
    _watched.append(comm)


def _answer(comm: Any, *, stays: bool, has_failed: bool = False) -> tuple[Any, np.ndarray]:
    """Answer a roll call, and return its request and the array that will hold the outcome."""
    failed_rank = comm.rank if has_failed else comm.size
    outcome = np.array([stays, not stays, -failed_rank], dtype=np.int64)
    return comm.Iallreduce(mpi().IN_PLACE, outcome, mpi().MAX), outcome


def roll_call(comm: Any) -> None:
    """Wait for all ranks, and end the job if one has left."""
    request, outcome = _answer(comm, stays=True)
    wait(request.Test)
    if outcome[ANY_LEAVES]:
        time.sleep(20 * PATIENCE)  # the rank that left knows why, and ends the job
        abort("bluest: another rank has ended, so the job is ended.")


def leave(failure: str | None, status: int) -> int:
    """Answer the last roll call, and return the status.

    If other ranks go on, the job is ended. Otherwise only one rank prints its `failure`.
    """
    has_failed = failure is not None
    comms = _watched[:] if is_running() else []
    _watched.clear()
    calls = [_answer(comm, stays=False, has_failed=has_failed) for comm in comms]

    def others_go_on() -> bool:
        return any(request.Test() and outcome[ANY_STAYS] for request, outcome in calls)

    def is_decided() -> bool:
        return others_go_on() or all(request.Test() for request, _ in calls)

    if not wait(is_decided, PATIENCE if has_failed else math.inf) or others_go_on():
        how = "failed" if has_failed else "ended"
        cause = f"Rank {mpi().COMM_WORLD.rank} has {how} while others go on, so the job is ended."
        abort(f"{failure}\n{cause}" if failure else cause, status)
    if comms:
        speaks = comms[0].rank == -calls[0][1][MINUS_FIRST_FAILED]
    else:
        speaks = not launchers.launched_rank()
    if failure and speaks:
        print(failure, file=sys.stderr, flush=True)
    return status


def watch_for_failures() -> None:
    """End the job on an uncaught error, or this rank would wait in MPI_Finalize for ever."""
    usual = sys.excepthook
    process = os.getpid()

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
