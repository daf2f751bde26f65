"""Lets `python some/folder` run the application in that very folder, even a renamed copy."""

import importlib
import sys
from pathlib import Path

from bluest import InputError
from bluest.studies import Study, main

from .requirements import SYSTEM_LIBRARIES, missing, require_real_petsc

NEEDED = ("mpi4py", "dolfinx", "petsc4py", "ufl", "basix", "gmsh", "numba")


def launch(main_file: str) -> None:
    folder = Path(main_file).resolve().parent
    sys.modules[__package__].__path__.insert(0, str(folder.parent))
    module = f"{__package__}.{folder.name}.study"
    main(lambda: _load(module))


def _load(module: str) -> Study:
    try:
        importlib.import_module("mpi4py.MPI")
        require_real_petsc()
        return importlib.import_module(module).STUDY
    except ModuleNotFoundError as error:
        if error.name not in NEEDED:
            raise
        raise missing(error.name) from None
    except RuntimeError as error:
        if "MPI library" not in str(error):
            raise
        raise missing("an MPI library") from None
    except OSError as error:
        if "shared object" not in str(error):
            raise
        raise InputError(f"Gmsh needs a system library ({error}). {SYSTEM_LIBRARIES}") from None
