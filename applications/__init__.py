"""The paper's three applications, and the command line that they and your own studies share."""

import contextlib

from bluest.studies import Context, Preset, Study, main

from .cache import compile_forms

__all__ = ["Context", "Preset", "Study", "compile_forms", "main"]

# DOLFINx's wheel finds MPI only if it is loaded already. `launch` reports it if it is missing.
with contextlib.suppress(ImportError, RuntimeError):
    import mpi4py.MPI  # noqa: F401
