"""Messages between ranks. Without a launcher or a communicator, mpi4py is never imported.

Waiting is by polling with short sleeps: MPI libraries spin, which would starve the working ranks
wherever there are more ranks than cores.
"""

import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ..evaluation.team import Team
from ..support import checks
from ..support.errors import BluestError, InputError

T = TypeVar("T")
LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
TEAM_PATIENCE = 10.0  # seconds that a failed rank waits for the rest of its team

# Communicators are few and lazy models hold theirs, so each is split once and then kept.
_split: list[tuple[Any, int, Any, Any, Any]] = []


def _mpi() -> Any:
    from mpi4py import MPI

    return MPI


def wait(ready: Callable[[], Any], patience: float = float("inf")) -> bool:
    began = time.perf_counter()
    while not ready():
        waited = time.perf_counter() - began
        if waited > patience:
            return False
        time.sleep(0 if waited < 2e-4 else min(waited / 10, 0.01))
    return True


def abort(message: str, status: int = 1) -> None:
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.2)  # lets the launcher forward the message
    _mpi().COMM_WORLD.Abort(status)


def _default_communicator() -> Any:
    sizes = [os.environ.get(name, "") for name in LAUNCHER_SIZES]
    launched = next((int(size) for size in sizes if size.isdigit()), 1)
    if launched == 1 and "PMIX_RANK" not in os.environ and "mpi4py.MPI" not in sys.modules:
        return None
    try:
        mpi = _mpi()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"An MPI launcher started this process, but mpi4py does not load ({error}), so every "
            "rank would repeat the same run. Install it with: pip install mpi4py"
        ) from None
    if launched > 1 and mpi.COMM_WORLD.size == 1:
        raise InputError(
            f"The launcher started {launched} processes, but MPI sees only 1, so each would repeat "
            f"the same run. Use the mpirun that belongs to mpi4py's library, {mpi.get_vendor()[0]}."
        )
    return mpi.COMM_WORLD if mpi.Is_initialized() and not mpi.Is_finalized() else None


class RankTeam(Team):
    """The ranks that evaluate one sample together. Only the leader talks to other teams."""

    def __init__(self, for_models: Any, private: Any) -> None:
        self._for_models, self._private = for_models, private
        self.size, self.leads = private.size, private.rank == 0

    def communicator(self) -> Any:
        return self._for_models

    def announce(self, order: Any) -> None:
        if self.leads:
            wait(self._private.Ibarrier().Test)
            self._private.bcast(order)

    def next_order(self) -> Any:
        wait(self._private.Ibarrier().Test)
        return self._private.bcast(None)

    def abort(self, message: str) -> None:
        abort(
            f"bluest.ModelError: {message}\nIts team is still inside the model, so the job is "
            "ended. A store keeps the finished samples."
        )

    def first_fault(self, fault: Any, message: str) -> Any:
        """The first fault in the team, on all its ranks.

        If the others never arrive, they are stuck in a collective call of the model that this
        rank has left. Only ending the job can free them.
        """
        if not wait(self._private.Ibarrier().Test, TEAM_PATIENCE if fault else float("inf")):
            self.abort(message)
        return next(filter(None, self._private.allgather(fault)), None)


class World:
    """The ranks of a run, in teams. Team 0's leader is the root."""

    def __init__(self, comm: Any = None, team_size: int = 1) -> None:
        comm = _default_communicator() if comm is None else comm
        if comm is not None and not hasattr(comm, "Split"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        team_size = checks.whole(team_size, "team_size", 1)
        if self.size % team_size:
            raise InputError(
                f"{self.size} rank(s) cannot form teams of {team_size}. Start a multiple of "
                f"{team_size} with mpirun -n."
            )
        self.is_root, self.teams, self._team_size = (
            self.rank == 0,
            self.size // team_size,
            team_size,
        )
        self.team = Team()
        self._comm: Any = None
        self._sending: list[Any] = []
        if self.size > 1:
            self._comm, self.team = self._divide(comm)

    def _divide(self, comm: Any) -> tuple[Any, Team]:
        for parent, size, private, *team in _split:
            if parent and parent == comm and size == self._team_size:
                return private, RankTeam(*team) if size > 1 else Team()
        wait(comm.Ibarrier().Test)
        for_models = comm.Split(self.rank // self._team_size) if self._team_size > 1 else None
        _split.append(
            (comm, self._team_size, comm.Dup(), for_models, for_models and for_models.Dup())
        )
        return self._divide(comm)

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on the root only; every rank gets its value or its error."""
        if self._comm is None:
            return action()
        value: Any = None
        failure, sent = None, None
        try:
            value = action() if self.is_root else None
        except BaseException as error:
            failure, sent = error, portable(error)
        wait(self._comm.Ibarrier().Test)
        value, sent = self._comm.bcast((value, sent))
        if sent is not None:
            raise failure or sent
        return value

    def send(self, team: int, message: Any) -> None:
        """Never blocks: the receiver may be deep in a long sample."""
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.isend(message, team * self._team_size))

    def receive(self) -> tuple[int, Any] | None:
        """A waiting message and the team that it came from, if there is one."""
        if self._comm is None:
            return None
        status = _mpi().Status()
        # A probe may only move a message closer, so a miss is tried once more.
        found = self._comm.improbe(status=status) or self._comm.improbe(status=status)
        return (status.source // self._team_size, found.recv()) if found else None

    def finish_sending(self) -> None:
        wait(lambda: all(request.Test() for request in self._sending))
        self._sending.clear()

    def abort(self) -> None:
        if self._comm is not None:
            self._comm.Abort(1)


def on_root(action: Callable[[], T], *, comm: Any = None) -> T:
    """Do something on rank 0 only, such as printing. Every rank gets its value or its error.

    Args:
        action: A function with no arguments.
        comm: The mpi4py communicator whose ranks all make this call; by default all ranks.
    """
    return World(comm).on_root(action)


def portable(error: BaseException) -> BaseException:
    """An error that is sure to arrive on another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return BluestError(f"{type(error).__name__}: {error}")
