"""What the environment says of the launcher that started this process. It needs no MPI."""

import os

SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
PREFIXES: tuple[str, ...] = (
    "PMI",
    "OMPI_",
    "PRTE_",
    "ORTE_",
    "OPAL_",
    "HYDRA_",
    "HYDI_",
    "MPI_LOCAL",
    "PALS_",
    "ALPS_",
)
PREFIXES += ("MV2_COMM_WORLD", "MPIR_CVAR_CH3_INTERFACE", "SLURM_STEP_NUM_TASKS")
USERS_OWN = ("OMPI_ALLOW_RUN_AS_ROOT", "OPAL_PREFIX")


def _first(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def launched_rank() -> int | None:
    return _first(RANKS)


def launched_size() -> int | None:
    return _first(SIZES)


def is_launchers(name: str) -> bool:
    """Whether a variable would make a child that is built on MPI try to join our job."""
    return name.startswith(PREFIXES) and not name.startswith(USERS_OWN)
