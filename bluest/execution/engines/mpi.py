"""The ranks of a run, their teams, and the messages between them."""

import functools
import math
import pickle
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ...support import checks
from ...support.errors import BluestError, InputError
from ..team import Team
from .launch import default_communicator, mpi
from .leaving import abort, roll_call, wait, watch

T = TypeVar("T")
TEAM_PATIENCE = 10.0  # seconds that a failed rank waits for the rest of its team


class RankTeam(Team):
    """The ranks that evaluate one sample together. Only the leader talks to other teams."""

    def __init__(self, for_models: Any) -> None:
        self.size = for_models.size
        self.leads = for_models.rank == 0
        self._for_models = for_models
        self._private = for_models.Dup()

    def communicator(self) -> Any:
        return self._for_models

    def broadcast(self, order: Any) -> Any:
        wait(self._private.Ibarrier().Test)
        return self._private.bcast(order)

    def abort(self, message: str) -> None:
        abort(
            f"bluest.ModelError: {message}\nIts team is still inside the model, so the job is "
            "ended. A store keeps the finished samples."
        )

    def first_fault(self, fault: Any, message: str) -> Any:
        """Return the first fault in the team, on all its ranks.

        If the others never arrive, they are stuck in a collective call of the model that this
        rank has left. Only ending the job can free them.
        """
        if not wait(self._private.Ibarrier().Test, TEAM_PATIENCE if fault else math.inf):
            self.abort(message)
        return next(filter(None, self._private.allgather(fault)), None)


class _Communicators:
    """Our copies of a user's communicator, and its teams by their size.

    MPI has few communicators and lazy models hold theirs, so these are made once, and are then
    kept as an attribute of the user's.
    """

    def __init__(self, comm: Any) -> None:
        wait(comm.Ibarrier().Test)
        self.for_messages = comm.Dup()
        self.for_roll_calls = comm.Dup()
        self.teams = {1: Team()}
        watch(self.for_roll_calls)


@functools.cache
def _attribute_key() -> int:
    return mpi().Comm.Create_keyval()


class World:
    """The ranks of a run, in teams. Team 0's leader is the root."""

    def __init__(self, comm: Any = None, team_size: int = 1, *, alone: bool = False) -> None:
        if alone:
            comm = None
        elif comm is None:
            comm = default_communicator()
        elif not hasattr(comm, "Split"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
        self.size: int = getattr(comm, "size", 1)
        self.rank: int = getattr(comm, "rank", 0)
        self.is_root = self.rank == 0
        team_size = checks.whole(team_size, "team_size", 1)
        if self.size % team_size:
            raise InputError(
                f"{self.size} rank(s) cannot form teams of {team_size}. Start a multiple of "
                f"{team_size} with mpirun -n."
            )
        self.teams = self.size // team_size
        self.team = Team()
        self._sending: list[Any] = []
        self._arriving = defaultdict[int, deque[Any]](deque)  # by the rank that sends them
        if self.size > 1:
            own = comm.Get_attr(_attribute_key()) or _Communicators(comm)
            comm.Set_attr(_attribute_key(), own)
            self._comm = own.for_messages
            self._roll = own.for_roll_calls
            if team_size not in own.teams:
                roll_call(self._roll)
                own.teams[team_size] = RankTeam(comm.Split(self.rank // team_size))
            self.team = own.teams[team_size]

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on the root only. Every rank gets its value or its error."""
        if self.size == 1:
            return action()
        if not self.is_root:
            value, error = self._broadcast(None)
            if error:
                raise error
            return value
        try:
            value = action()
        except BaseException as error:
            self._broadcast((None, portable(error)))
            raise
        self._broadcast((value, None))
        return value

    def _broadcast(self, message: Any) -> Any:
        roll_call(self._roll)
        return self._comm.bcast(message)

    def send(self, team: int, message: Any) -> None:
        """Send without blocking, since the receiver may be deep in a long sample."""
        self._sending.append(self._comm.isend(message, team * self.team.size))
        self._all_sent()

    def receive(self) -> tuple[int, Any] | None:
        """Return a message that has arrived whole, with the team that sent it. It never blocks."""
        if self.size == 1:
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
                return source // self.team.size, message
        return self.receive() if found else None

    def messages(self, seconds: float) -> Iterator[tuple[int, Any]]:
        """Yield the messages that arrive, and spend up to so long on those that are under way.

        Without shared memory, a long message moves only while both of its ends are calling MPI.
        """
        deadline = time.perf_counter() + seconds
        while True:
            yield from iter(self.receive, None)
            if (self._all_sent() and not self._arriving) or time.perf_counter() > deadline:
                return
            time.sleep(0)

    def finish_sending(self) -> None:
        wait(self._all_sent)

    def _all_sent(self) -> bool:
        self._sending = [request for request in self._sending if not request.Test()]
        return not self._sending


def on_root(action: Callable[[], T], *, comm: Any = None) -> T:
    """Do something on rank 0 only, such as printing. Every rank gets its value or its error.

    Args:
        action: A function with no arguments.
        comm: The mpi4py communicator whose ranks all make this call; by default all ranks.
    """
    return World(comm).on_root(action)


def portable(error: BaseException) -> BaseException:
    """Return an error that is sure to arrive on another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return BluestError(f"{type(error).__name__}: {error}")
