"""The processes that evaluate one sample together. Here it is one; an engine may bring more."""

from typing import Any

from ..support.errors import InputError


class Team:
    size = 1
    leads = True

    def communicator(self) -> Any:
        """Return the communicator that a `parallel` model is given."""
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError("A parallel model needs mpi4py: pip install mpi4py") from None
        return MPI.COMM_SELF

    def broadcast(self, order: Any) -> Any:
        """Return the leader's order on all its processes. None dismisses the others."""

    def abort(self, message: str) -> None:
        """End the job, because the team is stuck inside a model."""

    def first_fault(self, fault: Any, message: str) -> Any:
        """Return the first fault in a team of several processes, on all of them."""
