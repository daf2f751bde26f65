"""Finds the ranks that a launcher has started, and refuses N silent copies of one run."""

import os
import sys
from typing import Any

from ...support import launchers
from ...support.errors import InputError

WAY_OUT = (
    f"If each process is meant to run an independent study, set {launchers.INDEPENDENT}=1 or pass "
    "comm=MPI.COMM_SELF."
)


def mpi() -> Any:
    """Return mpi4py's module, whose import starts MPI."""
    from mpi4py import MPI

    return MPI


def is_running() -> bool:
    return "mpi4py.MPI" in sys.modules and mpi().Is_initialized() and not mpi().Is_finalized()


def default_communicator() -> Any:
    """Return all ranks, or None in a serial run. Without a launcher, MPI is never started."""
    if launchers.is_independent() or _serves_a_pool():
        return None
    if launchers.may_be_one_of_many():
        try:
            mpi()
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"An MPI launcher started this process, but mpi4py does not load ({error}), so "
                f"every rank would repeat the same run. Install it with: pip install mpi4py\n"
                + WAY_OUT
            ) from None
        size = launchers.launched_size() or 1
        rank = launchers.launched_rank()
        if is_running() and mpi().COMM_WORLD.size == 1 and (size > 1 or rank):
            started = f"{size} processes" if size > 1 else f"this process as rank {rank}"
            remedy = f"Use the mpirun that belongs to mpi4py's library, {mpi().get_vendor()[0]}."
            if "SLURM_PROCID" in os.environ:
                remedy += " With srun, give --mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI."
            raise InputError(
                f"The launcher started {started}, but MPI sees only 1, so each would repeat the "
                f"same run. {remedy} {WAY_OUT}"
            )
    return mpi().COMM_WORLD if is_running() else None


def _serves_a_pool() -> bool:
    """Tell whether the other ranks are an executor's, as under `python -m mpi4py.futures`."""
    modules = (sys.modules.get(f"mpi4py.futures.{name}") for name in ("_core", "_lib"))
    return any(getattr(module, "SharedPool", None) is not None for module in modules)
