"""The elements of a .geo or a .msh file, from Gmsh or from the cache."""

import contextlib
import hashlib
import importlib.util
import json
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dolfinx import cpp

from ..support import cache, files
from ..support.errors import InputError
from ..support.launchers import last_words, python_child
from .domain import Block, Elements

MESHER = Path(__file__).with_name("mesher.py")


class GmshMesh(NamedTuple):
    """A mesh in the cache, with the files that Gmsh read for it if we could tell them."""

    arrays: Path
    read: Iterable[str]
    warnings: Sequence[str]


def gmsh_mesh(source: Path, size: float | None = None, shape: Mapping[str, float] = {}) -> GmshMesh:
    """Return the mesh of a .msh file, or of a .geo file for a size and values of its variables."""
    gmsh: Any = importlib.util.find_spec("gmsh")
    if gmsh is None:
        raise InputError(f"{source} needs Gmsh. Install bluest with the extra [fenics].")
    request = f"{source} {size!r} {shape} {list(map(_digest, [source, MESHER, gmsh.origin]))}"
    name = f"meshes/{hashlib.sha256(os.fsencode(request)).hexdigest()[:24]}"
    folder = cache.root() / name
    mesh = _cached(folder)
    if mesh is None:
        with cache.locked(name):
            return _cached(folder) or _make(source, size, shape, folder)
    if not mesh.read:  # it may be stale
        return _make(source, size, shape, folder)
    return mesh


def read_elements(arrays: Path) -> Elements:
    """Return the elements in a file that the mesher has saved."""
    with np.load(arrays) as file:
        content = dict(file)
    points = content.pop("points")
    groups = json.loads(content.pop("groups").item())
    blocks = [Block(kind.split()[0], rows[:, 1:], rows[:, 0]) for kind, rows in content.items()]
    tagged = [Block(shape, nodes[tags >= 0], tags[tags >= 0]) for shape, nodes, tags in blocks]
    return Elements(points, blocks, tagged, cpp.io.perm_gmsh, groups)


def uncached_elements(source: Path, size: float, shape: Mapping[str, float]) -> Elements:
    """Return the elements of one sample's shape, which is not worth a place in the cache."""
    with tempfile.TemporaryDirectory() as work:
        _run_gmsh(source, size, shape, work)
        return read_elements(Path(work, "mesh.npz"))


def _digest(path: files.PathLike) -> str | None:
    """Return a digest of a file's bytes, or None if it cannot be read."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    return None


def _cached(folder: Path) -> GmshMesh | None:
    """Return a folder's mesh if it is undamaged, and all that Gmsh read for it is unchanged."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        digest, read, warnings = json.loads((folder / "entry.json").read_bytes())
        arrays = folder / f"{digest}.npz"
        if _digest(arrays) == digest and read == {path: _digest(path) for path in read}:
            return GmshMesh(arrays, read, warnings)
    return None


def _make(source: Path, size: float | None, shape: Mapping[str, float], folder: Path) -> GmshMesh:
    """Mesh into a folder of the cache."""
    with cache.writing(), tempfile.TemporaryDirectory(dir=folder) as work:
        report = _run_gmsh(source, size, shape, work)
        # It is named by its content, so that a run under way keeps the mesh that it began with.
        made = Path(work, "mesh.npz")
        digest = _digest(made)
        arrays = made.replace(folder / f"{digest}.npz")
        read = {path: _digest(path) for path in report["read"]}
        entry = json.dumps([digest, read, report["warnings"]])
        files.write_atomically(folder / "entry.json", entry.encode())
    return GmshMesh(arrays, read, report["warnings"])


def _run_gmsh(
    source: Path, size: float | None, shape: Mapping[str, float], work: str
) -> dict[str, Any]:
    """Let the mesher leave `mesh.npz` in the folder `work`, and return its report."""
    done = python_child(MESHER, source, work, json.dumps([size, shape]))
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
