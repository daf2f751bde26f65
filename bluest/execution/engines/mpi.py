"""The ranks of a run, their teams, and the messages between them."""

import pickle
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, TypeVar

from ...support import checks
from ...support.errors import BluestError, InputError
from ..team import Team
from .launch import default_communicator, mpi
from .leaving import abort, roll_call, wait, watch

T = TypeVar("T")
TEAM_PATIENCE = 10.0  # seconds that a failed rank waits for the rest of its team

# Communicators are few and lazy models hold theirs, so each is split once and then kept.
_split: list[tuple[Any, int, Any, Any, Any]] = []
_roll_calls: list[tuple[Any, Any]] = []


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

    def __init__(self, comm: Any = None, team_size: int = 1, *, alone: bool = False) -> None:
        comm = default_communicator() if comm is None and not alone else comm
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
        self._arriving = defaultdict[int, deque[Any]](deque)
        if self.size > 1:
            self._roll = _roll_call_of(comm)
            self._comm, self.team = self._divide(comm)

    def _divide(self, comm: Any) -> tuple[Any, Team]:
        for parent, size, private, *team in _split:
            if parent and parent == comm and size == self._team_size:
                return private, RankTeam(*team) if size > 1 else Team()
        roll_call(self._roll)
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
        roll_call(self._roll)
        value, sent = self._comm.bcast((value, sent))
        if sent is not None:
            raise failure or sent
        return value

    def send(self, team: int, message: Any) -> None:
        """Never blocks: the receiver may be deep in a long sample."""
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.isend(message, team * self._team_size))

    def receive(self) -> tuple[int, Any] | None:
        """A message that has arrived whole, and the team that it came from. It never blocks.

        Without shared memory, a long message moves only while its sender is calling MPI too.
        """
        if self._comm is None:
            return None
        status = mpi().Status()
        # A probe may only move a message closer, so a miss is tried once more.
        if found := self._comm.improbe(status=status) or self._comm.improbe(status=status):
            self._arriving[status.source].append(found.irecv())
        for source, requests in self._arriving.items():
            done, message = requests[0].test()
            if done:
                requests.popleft()
                if not requests:
                    del self._arriving[source]
                return source // self._team_size, message
        return self.receive() if found else None

    def push(self, seconds: float) -> tuple[int, Any] | None:
        """Spend up to so long on the messages that are under way, and give one that arrives."""
        deadline, receiving = time.perf_counter() + seconds, bool(self._arriving)
        while (self._sending or self._arriving) and time.perf_counter() < deadline:
            self._sending = [request for request in self._sending if not request.Test()]
            if receiving and (arrived := self.receive()):
                return arrived
            time.sleep(0)
        return None

    def finish_sending(self) -> None:
        wait(lambda: all(request.Test() for request in self._sending))
        self._sending.clear()


def _roll_call_of(comm: Any) -> Any:
    if not any(parent and parent == comm for parent, _ in _roll_calls):
        wait(comm.Ibarrier().Test)
        _roll_calls.append((comm, comm.Dup()))
        watch(_roll_calls[-1][1])
    return next(own for parent, own in _roll_calls if parent and parent == comm)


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
