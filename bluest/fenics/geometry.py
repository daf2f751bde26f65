"""A geometry's mesh for each size."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..support import checks
from ..support.errors import InputError
from ..support.fingerprint import file_digest, short_digest
from .cells import typical_size
from .domain import make_domain
from .gmsh_files import gmsh_mesh, read_elements, uncached_elements
from .xdmf import read_xdmf

MESH_FILES = (".msh", ".xdmf")


def geometries(given: Any, sizes: Any, shape: Mapping[str, float]) -> list["Geometry"]:
    """Return the user's geometry at each of the sizes, from the finest to the coarsest."""
    if isinstance(given, str) or not isinstance(given, Sequence):
        given = [given] * np.size(sizes)
    sizes = [None] * len(given) if sizes is None else np.ravel(sizes).tolist()
    if not sizes or len(sizes) != len(given):
        raise InputError(f"Each mesh needs a size of its own, and these are {sizes}.")
    made = [Geometry(source, size, shape) for source, size in zip(given, sizes)]
    names = [f"{each.size:g}" for each in made]
    if len(set(names)) < len(names):
        raise InputError(f"Each mesh needs a size of its own, and these are {', '.join(names)}.")
    return sorted(made, key=lambda each: each.size)


class Geometry:
    """A geometry at one size, which makes its mesh on any communicator.

    Args:
        source: A function, or the path of a .geo, .msh or .xdmf file.
        size: Of the cells. That of a .msh or .xdmf file can be measured.
        shape: The typical value of each input that the geometry depends on.
    """

    def __init__(self, source: Any, size: Any, shape: Mapping[str, float] = {}) -> None:
        self.source = source if callable(source) else _checked_path(source)
        self.shape = shape
        self.warnings: Sequence[str] = ()
        self._suffix = None if callable(source) else self.source.suffix
        self.is_mesh_file = self._suffix in MESH_FILES
        if self.is_mesh_file and shape:
            raise InputError("A random shape needs a .geo file or a function, and not meshes.")
        if size is None and not self.is_mesh_file:
            raise InputError("Give the sizes of the cells, such as sizes=[0.02, 0.04, 0.08].")
        self.size: Any = None if size is None else checks.positive(size, "A size")
        if self._suffix == ".msh":
            self._arrays = gmsh_mesh(self.source).arrays
        elif self._suffix == ".geo":
            self._arrays, read, self.warnings = gmsh_mesh(self.source, self.size, shape)
            paths = filter(Path.is_file, [self.source, *map(Path, read)])
            self._digests = set(map(file_digest, paths))
        if size is None:
            self.size = typical_size(self.domain(MPI.COMM_SELF).mesh)

    def digest_part(self, domain: Any) -> tuple[str, Any]:
        """Return what decides the mesh, for a store's digest. `domain` is whole on this rank."""
        if self.is_mesh_file:  # HDF5's bytes do not repeat
            tags = [
                (each.indices, each.values)
                for each in (domain.cell_tags, domain.facet_tags)
                if each
            ]
            return "its geometry", short_digest([domain.mesh.geometry.x, *tags])
        if callable(self.source):
            return "geometry", self.source
        return "its geometry", self._digests

    def domain(self, comm: Any, given: Mapping[str, Any] | None = None) -> SimpleNamespace:
        """Return the mesh with its tags and its size, in the shape that is `given` or typical."""
        shape = {name: float(given[name]) for name in self.shape} if given else self.shape
        if callable(self.source):
            parts = _parts_of(self.source(comm, self.size, **shape), comm)
        else:
            parts = self._read(comm, shape)._asdict()
        topology = parts["mesh"].topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        return SimpleNamespace(**{"size": self.size, **parts})

    def _read(self, comm: Any, shape: Mapping[str, float]) -> Any:
        """Return the MeshData of a file."""
        try:
            if self._suffix == ".xdmf":
                return read_xdmf(self.source, comm)
            if shape == self.shape:
                return make_domain(read_elements(self._arrays), comm)
            return make_domain(uncached_elements(self.source, self.size, shape), comm)
        except InputError:
            raise
        except (ValueError, RuntimeError, OSError, SyntaxError, LookupError) as error:
            cause = str(error).rstrip(".")
            raise InputError(f"The mesh of {self.source} cannot be used: {cause}.") from None

    def require_shape_to_matter(self, trials: Sequence[Mapping[str, Any]]) -> None:
        """Refuse a geometry that ignores an input, as a file does that sets the variable itself."""
        for name, usual in self.shape.items():
            others = {float(given[name]) for given in trials} - {usual}
            if not others:  # it is a plain number
                continue
            try:
                other = self.domain(MPI.COMM_SELF, {**self.shape, name: max(others)})
            except Exception:  # then it matters; a sample that meets this reports it
                continue
            if np.array_equal(other.mesh.geometry.x, self.domain(MPI.COMM_SELF).mesh.geometry.x):
                raise InputError(
                    f"The mesh does not change with {name!r}. A .geo file must not set it, "
                    f"except as a default: DefineConstant[{name} = {usual:.3g}];"
                )


def _checked_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or Path(given).suffix not in (".geo", *MESH_FILES):
        raise InputError(
            f"A geometry is a .geo file, a function, or .msh or .xdmf files; not {given}."
        )
    if not Path(given).is_file():
        raise InputError(f"The geometry {given} does not exist.")
    return Path(given).absolute()


def _parts_of(made: Any, comm: Any) -> dict[str, Any]:
    """Return the mesh and the tags that a geometry's function has made, by name."""
    if isinstance(made, mesh.Mesh):
        made = SimpleNamespace(mesh=made, facet_tags=None, cell_tags=None)
    if not isinstance(getattr(made, "mesh", None), mesh.Mesh):
        raise InputError(f"The geometry must return a Mesh or a MeshData, not {made!r:.80}.")
    if made.mesh.comm.size != comm.size:
        raise InputError("The geometry must make its mesh on the `comm` that it is given.")
    return {name: getattr(made, name) for name in dir(made) if not name.startswith("_")}
