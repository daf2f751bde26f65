"""A geometry's mesh for each size, made once."""

import contextlib
import hashlib
import os
import re
import threading
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io, mesh

from ..support import checks, files
from ..support.cache import cached
from ..support.errors import InputError
from .compiler import compile_forms

MOST_CELLS = 1e8  # that we ask of Gmsh
_gmsh_lock = threading.RLock()


class Geometry:
    """`sources` has, by size from the finest on, a file or a function of a communicator."""

    def __init__(self, given: Any, sizes: Sequence[float] | None) -> None:
        self.identity: Any = given  # for a store's digest
        listed = isinstance(given, Sequence) and not isinstance(given, str)
        if isinstance(given, str | os.PathLike) and Path(given).suffix != ".geo":
            given, listed = [given], True
        if sizes is None and not listed:
            raise InputError("Give the sizes of the cells, such as sizes=[0.02, 0.04, 0.08].")
        if sizes is not None:
            sizes = [checks.positive(size, "A size") for size in np.ravel(sizes).tolist()]
        sources: list[Any]
        if listed:
            self.identity, sources = None, [_mesh_file(path) for path in given]
            sizes = sizes or [_typical_size(_read(path, MPI.COMM_SELF).mesh) for path in sources]
        elif callable(given):
            sources = [partial(_from_function, given, size) for size in sizes or ()]
        else:
            self.identity = _recipe(Path(given))
            sources = [_meshed(Path(given), self.identity, size) for size in sizes or ()]
        if (
            not sizes
            or len({*map("{:.6g}".format, sizes)}) != len(sources)
            or len(sizes) != len(sources)
        ):
            raise InputError(f"Each mesh needs a size of its own, and these are {sizes}.")
        self.sources = dict(sorted(zip(sizes, sources), key=lambda pair: pair[0]))

    def domain(self, size: float, comm: Any) -> Any:
        """It has `mesh`, `facet_tags` and `cell_tags`."""
        source = self.sources[size]
        domain = source(comm) if callable(source) else _read(source, comm)
        dimension = domain.mesh.topology.dim
        domain.mesh.topology.create_connectivity(dimension - 1, dimension)
        return domain


def cells_of(domain: Any) -> int:
    topology = domain.mesh.topology
    return int(topology.index_map(topology.dim).size_global)


def _typical_size(own: Any) -> float:
    [volume] = compile_forms(1 * ufl.dx(own))
    cells = cells_of(SimpleNamespace(mesh=own))
    return float(f"{(fem.assemble_scalar(volume) / cells) ** (1 / own.topology.dim):.6g}")


def _from_function(function: Any, size: float, comm: Any) -> Any:
    made = function(comm, size)
    if isinstance(made, mesh.Mesh):
        made = SimpleNamespace(mesh=made, facet_tags=None, cell_tags=None)
    if not isinstance(getattr(made, "mesh", None), mesh.Mesh):
        raise InputError(f"The geometry must return a Mesh or a MeshData, not {made!r:.80}.")
    if made.mesh.comm.size != comm.size:
        raise InputError("The geometry must make its mesh on the `comm` that it is given.")
    return made


def _mesh_file(path: files.PathLike) -> Path:
    if Path(path).suffix not in (".msh", ".xdmf"):
        raise InputError(
            f"A geometry is a .geo file, a function, or .msh or .xdmf files; not {path}."
        )
    if not Path(path).is_file():
        raise InputError(f"The mesh {Path(path).absolute()} does not exist.")
    return Path(path).absolute()


def _read(path: Path, comm: Any) -> Any:
    if path.suffix == ".xdmf":
        return _read_xdmf(path, comm)
    with _gmsh(path) as gmsh:
        gmsh.merge(str(path))  # on every rank, so that a fault stops them all
        dimension, nodes = gmsh.model.getDimension(), gmsh.model.mesh.getNodes()[1]
        if not gmsh.model.getPhysicalGroups(dimension):
            gmsh.model.addPhysicalGroup(
                dimension, [t for _, t in gmsh.model.getEntities(dimension)]
            )
        used = np.flatnonzero(nodes.reshape(-1, 3).any(axis=0))
        return io.gmsh.model_to_mesh(gmsh.model, comm, 0, gdim=max(dimension, used[-1] + 1))


def _read_xdmf(path: Path, comm: Any) -> Any:
    """The first grid is the mesh, and any others are tags of its cells or its facets."""
    from xml.etree import ElementTree

    first, *others = (grid.get("Name") for grid in ElementTree.parse(path).findall("Domain/Grid"))
    with io.XDMFFile(comm, path, "r") as file:
        own = file.read_mesh(name=first)
        dimension = own.topology.dim
        own.topology.create_connectivity(dimension - 1, dimension)
        tags = {each.dim: each for each in (file.read_meshtags(own, name) for name in others)}
    return SimpleNamespace(
        mesh=own, facet_tags=tags.get(dimension - 1), cell_tags=tags.get(dimension)
    )


def _recipe(path: Path) -> bytes:
    """The file's content, with that of the files which it names."""
    content = files.read_bytes(path)
    named = re.findall(rb'(?:Include|Merge|ShapeFromFile)[\s(]*"([^"\n]+)"', content)
    others = [path.parent / os.fsdecode(name) for name in named]
    return content + b"".join(_recipe(each) for each in others if each.is_file() and each != path)


def _meshed(path: Path, recipe: bytes, size: float) -> Path:
    import gmsh

    digest = hashlib.sha256(f"{size!r} {gmsh.__version__}".encode() + recipe).hexdigest()[:16]
    graded = re.search(rb"\bsize\b", re.sub(rb"//.*", b"", recipe)) is not None
    return cached(f"meshes/{digest}.msh", partial(_generate, path, size, graded))


def _generate(geometry: Path, size: float, graded: bool, path: Path) -> None:
    with _gmsh(geometry) as gmsh:
        gmsh.parser.setNumber("size", [size])
        gmsh.merge(str(geometry))
        dimension = gmsh.model.getDimension()
        if dimension < 1:
            raise InputError(f"{geometry} has no curve, surface or volume to mesh.")
        sides = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
        if np.prod(np.sort(sides)[-dimension:] / size) > MOST_CELLS:
            raise InputError(f"The size {size:g} would give {geometry} over {MOST_CELLS:g} cells.")
        if not graded:
            gmsh.option.setNumber("Mesh.MeshSizeMin", size)
            gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        if not gmsh.model.getPhysicalGroups(dimension):  # else Gmsh would save only the boundary
            gmsh.model.addPhysicalGroup(
                dimension, [t for _, t in gmsh.model.getEntities(dimension)]
            )
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))


@contextlib.contextmanager
def _gmsh(path: Path) -> Iterator[Any]:
    import gmsh

    with _gmsh_lock:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            yield gmsh
        except Exception as error:
            if type(error) is not Exception:  # Gmsh raises nothing more specific
                raise
            raise InputError(f"Gmsh cannot use {path}: {error}.") from None
        finally:
            gmsh.finalize()
