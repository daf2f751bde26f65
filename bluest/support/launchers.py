"""What the environment says of the launcher that started this process. It needs no MPI."""

import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Iterator

INDEPENDENT = "BLUEST_INDEPENDENT"
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANKS = (
    *("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PMI_ID", "MV2_COMM_WORLD_RANK"),
    *("ALPS_APP_PE", "PALS_RANKID", "FLUX_TASK_RANK", "JSM_NAMESPACE_RANK", "SLURM_PROCID"),
)
# What launchers set to tie a process to its job. Settings such as OMPI_MCA_btl are the user's.
LAUNCHERS_OWN = re.compile(
    r"PMI_(RANK|SIZE|ID|FD|PORT|JOBID|HOSTNAME|SPAWNED|KVSNAME|SHARED_SECRET)$"
    r"|PMI_(LOCAL|UNIVERSE|CONTROL|PROCESS)_"
    r"|PMIX_(?!MCA_|PREFIX|INSTALL_PREFIX|DEBUG)"
    r"|OMPI_(COMM_WORLD|WORLD|UNIVERSE|NUM_APP|APP_CTX|FIRST_RANKS|FILE_LOCATION|COMMAND|ARGV)"
    r"|OMPI_(TOOL_NAME|VERSION|LIBDIR_LOC|MCA_PREFIXES)$"
    r"|OMPI_MCA_(ess|pmix$|initial_wdir|num_procs|cpu_type|mpi_oversubscribe|shmem_RUNTIME)"
    r"|OMPI_MCA_orte_(ess|hnp|local|launch$|app|num|precondition|job|top|bound|cpu|applied|peer)"
    r"|PRTE_(LAUNCHED|SHARED_FS)|OPAL_USER_PARAMS_GIVEN|HYDI_|MPI_LOCAL(NRANKS|RANKID)"
    r"|PALS_(RANKID|LOCAL_|NODEID|APID|APINFO|SPOOL_DIR|FD|DEPTH)|ALPS_APP_|MV2_COMM_WORLD"
    r"|MPIR_CVAR_CH3_INTERFACE|SLURM_STEP_NUM_TASKS|SLURM_CPU_BIND"
)
# Our ranks hold all of the job's processors, so a step of a solver's has to share them. And an
# mpirun is to start its ranks beside ours, where it would fill the job's first node.
INSIDE_SLURM = {
    "SLURM_OVERLAP": "1",
    "HYDRA_RMK": "user",
    "HYDRA_LAUNCHER": "fork",
    **dict.fromkeys(("PRTE_MCA_ras", "PRTE_MCA_plm", "OMPI_MCA_ras", "OMPI_MCA_plm"), "^slurm"),
}


def is_independent() -> bool:
    """Tell whether the user has said that each process runs a study of its own."""
    return os.environ.get(INDEPENDENT, "").lower() not in ("", "0", "false", "no")


def _first(names: tuple[str, ...]) -> int | None:
    """Return the number in the first of these variables that holds one."""
    if is_independent():
        return None
    values = (os.environ.get(name, "") for name in names)
    return next(map(int, filter(str.isdigit, values)), None)


def launched_rank() -> int:
    return _first(RANKS) or 0


def launched_size() -> int | None:
    return _first(SIZES)


def may_be_one_of_many() -> bool:
    """Tell whether a launcher has started other ranks too, or does not say."""
    if (launched_size() or 1) > 1 or launched_rank():
        return True
    # Slurm's own variables come last, and are left out. It gives the rank 0 even to a plain batch
    # script, and the size 1 to a step in which another launcher starts many ranks.
    return _first(SIZES[:-1]) is None and _first(RANKS[:-1]) is not None


def _changes() -> tuple[list[str], dict[str, str]]:
    """Return the variables to hide from a child and those to add, if there is a launcher."""
    if not any(name in os.environ for name in (*RANKS[:-1], *SIZES, "SLURM_STEP_ID")):
        return [], {}
    added = INSIDE_SLURM if "SLURM_JOB_ID" in os.environ else {}
    hidden = list(filter(LAUNCHERS_OWN.match, os.environ))
    return hidden, {name: value for name, value in added.items() if name not in os.environ}


def childs_environment() -> dict[str, str]:
    """Return our variables, without those that would make a child try to join our MPI job."""
    hidden, added = _changes()
    variables = {**os.environ, **added}
    for name in hidden:
        del variables[name]
    return variables


@contextlib.contextmanager
def hidden_from_children() -> Iterator[None]:
    """Hide the launcher from child processes. A model still finds its rank in `os.environ`."""
    names, added = _changes()
    hidden = {name: os.environ[name] for name in names}
    for name in hidden:
        if "RANK" not in name or name == "PMIX_RANK":  # Open MPI takes that one for a launch
            del os.environ[name]
        os.unsetenv(name)
    os.environ.update(added)
    try:
        yield
    finally:
        os.environ.update(hidden)
        for name in added:
            os.environ.pop(name, None)


def python_child(*arguments: str | os.PathLike[str]) -> subprocess.CompletedProcess[bytes]:
    """Run this Python with this path in a process of its own, and keep what it prints."""
    return subprocess.run(
        [sys.executable, "-P", *arguments],
        env=childs_environment() | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )


def last_words(done: subprocess.CompletedProcess[bytes]) -> str:
    """Return the last line that a child has written to its standard error."""
    return done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "no message"
