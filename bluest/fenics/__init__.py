"""From a weak form and a geometry to a `Problem`, and from a result to ParaView."""

import contextlib
import importlib
import sys
from typing import TYPE_CHECKING, Any

from ..support.cache import cached as cached
from ..support.cache import compiling as compiling
from ..support.errors import InputError

if TYPE_CHECKING:
    from .assembly import problem
    from .compiler import compile_forms
    from .outputs import at
    from .paraview import function, write

__all__ = ["at", "compile_forms", "function", "problem", "write"]
_HOMES = dict(zip(__all__, ("outputs", "compiler", "paraview", "assembly", "paraview")))


def __getattr__(name: str) -> Any:
    """Load DOLFINx on first use. Its wheel needs MPI first, and h5py cannot load after it."""
    if name not in _HOMES:
        raise AttributeError(f"bluest.fenics has no {name!r}, only {', '.join(__all__)}.")
    try:
        importlib.import_module("mpi4py.MPI")
        if "petsc4py.PETSc" not in sys.modules:
            with contextlib.suppress(ImportError):
                importlib.import_module("h5py")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"bluest.fenics needs {error.name}. Install bluest with the extra [fenics], or with "
            "[applications] beside your own DOLFINx 0.11."
        ) from None
