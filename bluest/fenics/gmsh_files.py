"""The elements of a .geo or a .msh file, from Gmsh or from the cache."""

import contextlib
import hashlib
import importlib.util
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import cpp

from ..support import cache, files
from ..support.errors import InputError
from ..support.launchers import last_words, python_child
from .domain import Block, Elements

MESHER = Path(__file__).with_name("mesher.py")


@dataclass(frozen=True)
class GmshMesh:
    """`arrays` is a file of the cache. `read` lists the files that the mesh depends on."""

    arrays: Path
    read: tuple[str, ...]
    warnings: tuple[str, ...]

    def elements(self) -> Elements:
        with np.load(self.arrays) as content:
            described = json.loads(content["described"].item())
            rows = [(shape, content[kind]) for kind, shape in described["shapes"].items()]
            points = content["points"]
        blocks = [Block(shape.replace("line", "interval"), r[:, 1:], r[:, 0]) for shape, r in rows]
        tagged = [block.only(block.tags >= 0) for block in blocks]
        return Elements(points, blocks, tagged, cpp.io.perm_gmsh, described["groups"])


def gmsh_mesh(source: Path, size: float | None = None, shape: Mapping[str, float] = {}) -> GmshMesh:
    """The mesh of a .geo file for a size and values of its variables, or that of a .msh file."""
    gmsh = importlib.util.find_spec("gmsh")
    if gmsh is None:
        raise InputError(f"{source} needs Gmsh. Install bluest with the extra [fenics].")
    source = source.absolute()
    request = f"{source} {size!r} {shape} {_digests([source, MESHER, gmsh.origin])}"
    name = f"meshes/{hashlib.sha256(os.fsencode(request)).hexdigest()[:24]}"
    folder = cache.root() / name
    entry = _entry(folder)
    if entry is None:
        with cache.locked(name):
            entry = _entry(folder) or _made(source, size, shape, folder)
    elif not entry["read"]:  # we could not tell what Gmsh read, so the mesh may be stale
        entry = _made(source, size, shape, folder)
    return GmshMesh(folder / entry["arrays"], tuple(entry["read"]), tuple(entry["warnings"]))


def gmsh_elements(source: Path, size: float, shape: Mapping[str, float]) -> Elements:
    """For one sample, and so not worth a place in the cache."""
    with tempfile.TemporaryDirectory() as work:
        _run_gmsh(source, size, shape, work)
        return GmshMesh(Path(work, "mesh.npz"), (), ()).elements()


def _digests(paths: Any) -> dict[str, str | None]:
    found: dict[str, str | None] = dict.fromkeys(map(str, paths))
    for path in found:
        with contextlib.suppress(OSError), open(path, "rb") as file:
            found[path] = hashlib.file_digest(file, "sha256").hexdigest()[:24]
    return found


def _entry(folder: Path) -> dict[str, Any] | None:
    """None unless the mesh is undamaged, and all that Gmsh read for it is unchanged."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads((folder / "entry.json").read_bytes())
        arrays = folder / entry["arrays"]
        due = {**entry["read"], str(arrays): arrays.stem}
        return entry if _digests(due) == due else None
    return None


def _made(
    source: Path, size: float | None, shape: Mapping[str, float], folder: Path
) -> dict[str, Any]:
    with cache.writing(), tempfile.TemporaryDirectory(dir=folder) as work:
        report = _run_gmsh(source, size, shape, work)
        # Named by content, so that a run which is under way keeps the mesh that it began with.
        [(made, digest)] = _digests([Path(work, "mesh.npz")]).items()
        Path(made).replace(folder / f"{digest}.npz")
        entry = {**report, "read": _digests(report["read"]), "arrays": f"{digest}.npz"}
        files.write_atomically(folder / "entry.json", json.dumps(entry).encode())
    return entry


def _run_gmsh(
    source: Path, size: float | None, shape: Mapping[str, float], work: str
) -> dict[str, Any]:
    done = python_child(MESHER, source, work, *([repr(size), json.dumps(shape)] if size else []))
    try:
        report = json.loads(done.stdout.splitlines()[-1])
    except (IndexError, ValueError):
        crash = f"it stopped with the status {done.returncode} ({last_words(done)})"
        report = {"error": crash if done.returncode else "the file ends Gmsh. Delete its `Exit`"}
    if report.get("unwritable"):
        raise OSError(report["error"])
    if "error" in report:
        at = f" at the size {size:g}" if size else ""
        raise InputError(f"Gmsh cannot use {source}{at}: {report['error'].rstrip('.')}.")
    return report
