"""A geometry's mesh for each size."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..support import checks, files
from ..support.errors import InputError
from .cells import typical_size
from .domain import Elements, make_domain
from .gmsh_files import gmsh_mesh
from .xdmf import read_xdmf


class Geometry:
    """`sources` has, by size from the finest on, a function from a communicator to the domain."""

    def __init__(self, given: Any, sizes: Sequence[float] | None) -> None:
        self.identity: Any = given  # for a store's digest
        self.warnings: list[str] = []
        listed = isinstance(given, Sequence) and not isinstance(given, str)
        if isinstance(given, str | os.PathLike) and Path(given).suffix != ".geo":
            given, listed = [given], True
        if sizes is None and not listed:
            raise InputError("Give the sizes of the cells, such as sizes=[0.02, 0.04, 0.08].")
        if sizes is not None:
            sizes = [checks.positive(size, "A size") for size in np.ravel(sizes).tolist()]
        sources: list[Callable[[Any], Any]]
        if listed:
            self.identity, sources = None, list(map(self._mesh_file, given))
            sizes = sizes or [typical_size(source(MPI.COMM_SELF).mesh) for source in sources]
        elif callable(given):
            sources = [partial(_from_function, given, size) for size in sizes or ()]
        else:
            sources = [self._meshed(Path(given), size) for size in sizes or ()]
        if (
            not sizes
            or len({*map("{:.6g}".format, sizes)}) != len(sources)
            or len(sizes) != len(sources)
        ):
            raise InputError(f"Each mesh needs a size of its own, and these are {sizes}.")
        self.sources = dict(sorted(zip(sizes, sources), key=lambda pair: pair[0]))

    def domain(self, size: float, comm: Any) -> Any:
        """It has `mesh`, `facet_tags` and `cell_tags`."""
        domain = self.sources[size](comm)
        dimension = domain.mesh.topology.dim
        domain.mesh.topology.create_connectivity(dimension - 1, dimension)
        return domain

    def _meshed(self, path: Path, size: float) -> Callable[[Any], Any]:
        text = files.read_bytes(path)
        made = gmsh_mesh(path, size)
        self.identity = text + b"".join(
            map(files.read_bytes, filter(os.path.isfile, made.read[1:]))
        )
        self.warnings += made.warnings
        return partial(_from_file, path, made.elements)

    def _mesh_file(self, given: Any) -> Callable[[Any], Any]:
        if not isinstance(given, str | os.PathLike) or Path(given).suffix not in (".msh", ".xdmf"):
            raise InputError(
                f"A geometry is a .geo file, a function, or .msh or .xdmf files; not {given}."
            )
        path = Path(given).absolute()
        if not path.is_file():
            raise InputError(f"The mesh {path} does not exist.")
        if path.suffix == ".msh":
            return partial(_from_file, path, gmsh_mesh(path).elements)
        self.warnings += read_xdmf(path).warnings
        return partial(_from_file, path, partial(read_xdmf, path))


def _from_file(path: Path, read: Callable[[], Elements], comm: Any) -> Any:
    elements = read()
    try:
        return make_domain(elements, comm)
    except (ValueError, RuntimeError) as error:  # the second is DOLFINx's
        raise InputError(f"The mesh of {path} cannot be used: {str(error).rstrip('.')}.") from None


def _from_function(function: Any, size: float, comm: Any) -> Any:
    made = function(comm, size)
    if isinstance(made, mesh.Mesh):
        made = SimpleNamespace(mesh=made, facet_tags=None, cell_tags=None)
    if not isinstance(getattr(made, "mesh", None), mesh.Mesh):
        raise InputError(f"The geometry must return a Mesh or a MeshData, not {made!r:.80}.")
    if made.mesh.comm.size != comm.size:
        raise InputError("The geometry must make its mesh on the `comm` that it is given.")
    return made
