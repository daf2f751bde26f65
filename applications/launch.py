"""Lets `python some/folder` run the application in that very folder, even a renamed copy."""

import importlib
import sys
from pathlib import Path

from .command import main

WITHOUT_DOLFINX = (
    "error: the applications need {}, which is not installed. Install bluest with the extra "
    "[fenics], or with [applications] beside your own DOLFINx 0.11."
)


def launch(main_file: str) -> None:
    folder = Path(main_file).resolve().parent
    package = sys.modules[__package__]
    package.__path__.insert(0, str(folder.parent))
    try:
        study = importlib.import_module(f"{__package__}.{folder.name}.study").STUDY
    except ModuleNotFoundError as error:
        if error.name not in ("dolfinx", "petsc4py", "ufl", "basix", "gmsh", "numba"):
            raise
        print(WITHOUT_DOLFINX.format(error.name), file=sys.stderr)
        sys.exit(2)
    main(study)
