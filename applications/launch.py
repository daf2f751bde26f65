"""Lets `python some/folder` run the application in that very folder, even a renamed copy."""

import importlib
import sys
from pathlib import Path

from bluest import InputError
from bluest.studies import Study, main

NEEDED = ("mpi4py", "dolfinx", "petsc4py", "ufl", "basix", "gmsh", "numba")
WITHOUT_DOLFINX = (
    "The applications need {}. Install bluest with the extra [fenics], or with [applications] "
    "beside your own DOLFINx 0.11."
)
WITHOUT_GL = (
    "Gmsh needs a system library ({}). On Debian or Ubuntu: sudo apt-get install libglu1-mesa "
    "libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
)


def launch(main_file: str) -> None:
    folder = Path(main_file).resolve().parent
    sys.modules[__package__].__path__.insert(0, str(folder.parent))
    module = f"{__package__}.{folder.name}.study"
    main(lambda: _load(module))


def _load(module: str) -> Study:
    try:
        importlib.import_module("mpi4py.MPI")
        return importlib.import_module(module).STUDY
    except ModuleNotFoundError as error:
        if error.name not in NEEDED:
            raise
        raise InputError(WITHOUT_DOLFINX.format(error.name)) from None
    except RuntimeError as error:
        if "MPI library" not in str(error):
            raise
        raise InputError(WITHOUT_DOLFINX.format("an MPI library")) from None
    except OSError as error:
        if "shared object" not in str(error):
            raise
        raise InputError(WITHOUT_GL.format(error)) from None
