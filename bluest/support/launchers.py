"""What the environment says of the launcher that started this process. It needs no MPI."""

import contextlib
import os
from collections.abc import Iterator

INDEPENDENT = "BLUEST_INDEPENDENT"
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANKS = (
    *("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PMI_ID", "MV2_COMM_WORLD_RANK"),
    *("ALPS_APP_PE", "PALS_RANKID", "FLUX_TASK_RANK", "JSM_NAMESPACE_RANK", "SLURM_PROCID"),
)
PREFIXES = (
    *("PMI", "OMPI_", "PRTE_", "ORTE_", "OPAL_", "HYDRA_", "HYDI_", "MPI_LOCAL", "PALS_", "ALPS_"),
    *("MV2_COMM_WORLD", "MPIR_CVAR_CH3_INTERFACE", "SLURM_STEP_NUM_TASKS"),
)
USERS_OWN = ("OMPI_ALLOW_RUN_AS_ROOT", "OPAL_PREFIX")


def is_independent() -> bool:
    """Whether the user has said that each process runs a study of its own."""
    return os.environ.get(INDEPENDENT, "").lower() not in ("", "0", "false", "no")


def _first(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names if not is_independent())
    return next((int(value) for value in values if value.isdigit()), None)


def launched_rank() -> int:
    return _first(RANKS) or 0


def launched_size() -> int | None:
    return _first(SIZES)


def may_be_one_of_many() -> bool:
    """Some launchers give no size. Slurm gives the rank 0 even to a plain batch script."""
    if (size := launched_size()) is not None and size > 1 or launched_rank():
        return True
    sized = _first(SIZES[:-1]) is not None  # a launcher inside a step of one task gives no size
    return not sized and _first(RANKS[:-1]) is not None


def is_launchers(name: str) -> bool:
    """Whether a variable would make a child that is built on MPI try to join our job."""
    return name.startswith(PREFIXES) and not name.startswith(USERS_OWN)


@contextlib.contextmanager
def hidden_from_children() -> Iterator[None]:
    """A model may still read its rank from `os.environ`; a child inherits none of this."""
    hidden = {name: value for name, value in os.environ.items() if is_launchers(name)}
    for name in hidden:
        if "RANK" not in name or name == "PMIX_RANK":  # Open MPI takes that one for a launch
            del os.environ[name]
        os.unsetenv(name)
    try:
        yield
    finally:
        os.environ.update(hidden)
