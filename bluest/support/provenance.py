"""What a report says of a run: its title, and the command and the versions that repeat it."""

import contextlib
import platform
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self

from . import files

PACKAGES = (
    "bluest",
    "numpy",
    "scipy",
    "clarabel",
    "mpi4py",
    "dolfinx",
    "petsc4py",
    "numba",
    "gmsh",
)


@dataclass(frozen=True)
class Provenance:
    command: str
    versions: Mapping[str, str]
    title: str = ""

    @classmethod
    def here(cls, ranks: int, title: str = "") -> Self:
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        program, *arguments = sys.orig_argv or ["python"]
        versions = {"python": platform.python_version()}
        for name in PACKAGES:
            with contextlib.suppress(metadata.PackageNotFoundError):
                if module := sys.modules.get(name):
                    versions[name] = getattr(module, "__version__", None) or metadata.version(name)
        command = shlex.join([*launcher, Path(program).name, *arguments])
        return cls(command.encode(errors="replace").decode(), versions, title)

    def save(self, path: files.PathLike) -> None:
        files.write_document(path, "run", vars(self))

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "run") as content:
            title = str(content.get("title") or "")
            return cls(str(content["command"]), dict(content["versions"]), title)
