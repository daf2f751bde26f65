"""The processes that evaluate one sample together. Here it is one; an engine may bring more."""

from typing import Any

from ..support.errors import InputError


class Team:
    size, leads = 1, True

    def communicator(self) -> Any:
        """What a `parallel` model is given."""
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError("A parallel model needs mpi4py: pip install mpi4py") from None
        return MPI.COMM_SELF

    def announce(self, order: Any) -> None:
        """The leader tells the others what to evaluate next; None dismisses them."""

    def next_order(self) -> Any:
        """What the leader announces."""

    def abort(self, message: str) -> None:
        """End the job, because the team is stuck inside a model."""

    def first_fault(self, fault: Any, message: str) -> Any:
        """The first fault in the team, on all its processes."""
        return fault
