"""What the ranks of a team do together: they combine values, and they destroy set-ups.

Destroying a solver is a collective call. Python's collector runs at other times on each rank, and
at exit in another order, so that the ranks would wait for each other for ever. So a team's set-ups
are destroyed together and in order, or not at all.
"""

import ctypes
import gc
import weakref
from typing import Any, NamedTuple

from mpi4py import MPI

from petsc4py import PETSc


class _Held(NamedTuple):
    """A set-up that is kept alive, with the model that made it and the ranks that share it."""

    owner: weakref.ref[Any]
    comm: Any
    setup: Any


_held: list[_Held] = []
ctypes.pythonapi.Py_IncRef(ctypes.py_object(_held))  # it outlives the interpreter's clean-up


def summed(value: Any, comm: Any) -> Any:
    """Return the sum of the ranks' values. A single rank makes no call of MPI."""
    return value if comm.size == 1 else comm.allreduce(value)


def on_all_ranks(holds: bool, comm: Any) -> bool:
    """Return whether something holds on every rank. A single rank makes no call of MPI."""
    return holds if comm.size == 1 else all(comm.allgather(holds))


def hold(owner: Any, comm: Any, setup: Any) -> None:
    """Keep a set-up alive until it is released."""
    _held.append(_Held(weakref.ref(owner), comm, setup))


def release(owner: Any, comm: Any) -> None:
    """Destroy this owner's set-up and those whose owners are gone, on all ranks of `comm`."""
    gc.collect()
    for place in reversed(range(len(_held))):
        ours = MPI.Comm.Compare(_held[place].comm, comm) in (MPI.IDENT, MPI.CONGRUENT)
        if ours and on_all_ranks(_held[place].owner() in (None, owner), comm):
            del _held[place]
            gc.collect()
    PETSc.garbage_cleanup(comm)
