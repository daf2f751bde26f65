"""A geometry's mesh for each size."""

import contextlib
import copy
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..support import checks, files
from ..support.errors import InputError
from ..support.fingerprint import Parts, file_digest, short_digest
from .cells import typical_size
from .domain import Elements, make_domain
from .gmsh_files import gmsh_elements, gmsh_mesh
from .xdmf import read_xdmf


class Geometry:
    """`shape` has the typical value of each input that it depends on. `sizes` rise."""

    def __init__(
        self, given: Any, sizes: Sequence[float] | None, shape: Mapping[str, float] = {}
    ) -> None:
        self._digests: dict[float, Any] = {}  # by size, of the files that its mesh came from
        self.warnings, self.shape = list[str](), shape
        listed = isinstance(given, Sequence) and not isinstance(given, str)
        if isinstance(given, str | os.PathLike) and Path(given).suffix != ".geo":
            given, listed = [given], True
        self._given = given if listed or callable(given) else Path(given).absolute()
        if sizes is None and not listed:
            raise InputError("Give the sizes of the cells, such as sizes=[0.02, 0.04, 0.08].")
        if listed and shape:
            raise InputError("A random shape needs a .geo file or a function, and not meshes.")
        if sizes is not None:
            sizes = [checks.positive(size, "A size") for size in np.ravel(sizes).tolist()]
        sources: list[Callable[[Any], Any]]
        if listed:
            sources = list(map(self._mesh_file, given))
            sizes = sizes or [typical_size(source(MPI.COMM_SELF).mesh) for source in sources]
        elif callable(given):
            sources = [partial(_from_function, given, size, shape) for size in sizes or ()]
        else:
            sources = [self._meshed(Path(given), size) for size in sizes or ()]
        if (
            not sizes
            or len({*map("{:.6g}".format, sizes)}) != len(sources)
            or len(sizes) != len(sources)
        ):
            raise InputError(f"Each mesh needs a size of its own, and these are {sizes}.")
        self.sizes, self._sources = sorted(sizes), dict(zip(sizes, sources))

    def parts(self, size: float) -> Parts:
        """Yield what decides the mesh of this size, for a store's digest."""
        if callable(self._given):
            yield "geometry", self._given
        elif size in self._digests:
            yield "its geometry", self._digests[size]

    def at(self, size: float) -> "Geometry":
        """One that has this size."""
        if size not in self.sizes and isinstance(self._given, Sequence):
            raise InputError(f"The meshes have the sizes {self.sizes}, and not {size:g}.")
        return self if size in self.sizes else Geometry(self._given, [size], self.shape)

    def is_like(self, other: "Geometry") -> bool:
        return bool(self._given == other._given)

    def domain(self, size: float, comm: Any, given: Mapping[str, Any] | None = None) -> Any:
        """It has `mesh`, `facet_tags`, `cell_tags` and `size`. Its shape is the one `given`."""
        shape = {name: float(given[name]) for name in self.shape} if given else {}
        if not shape:
            domain = self._sources[size](comm)
        elif callable(self._given):
            domain = _from_function(self._given, size, shape, comm)
        else:
            domain = _from_file(self._given, partial(gmsh_elements, self._given, size, shape), comm)
        if isinstance(self._given, Sequence) and comm.size == 1:  # HDF5's bytes do not repeat
            tags = [each.values for each in (domain.cell_tags, domain.facet_tags) if each]
            self._digests[size] = short_digest([domain.mesh.geometry.x, *tags])
        dimension = domain.mesh.topology.dim
        domain.mesh.topology.create_connectivity(dimension - 1, dimension)
        return _with_size(domain, size)

    def require_shape_to_matter(self, trials: Sequence[Mapping[str, Any]]) -> None:
        """A file that gives a variable a value of its own would ignore the input in silence."""
        for name, usual in self.shape.items():
            others = sorted(
                {float(given[name]) for given in trials} - {usual}, key=lambda x: abs(x - usual)
            )
            usual_nodes = self.domain(self.sizes[-1], MPI.COMM_SELF).mesh.geometry.x
            for other in others[len(others) // 2 :][:1]:
                try:
                    made = self.domain(self.sizes[-1], MPI.COMM_SELF, {**self.shape, name: other})
                except Exception:  # then it matters; a sample that meets this reports it
                    break
                if np.array_equal(made.mesh.geometry.x, usual_nodes):
                    raise InputError(
                        f"The mesh does not change with {name!r}. A .geo file must not set it, "
                        f"except as a default: DefineConstant[{name} = {usual:.3g}];"
                    )

    def _meshed(self, path: Path, size: float) -> Callable[[Any], Any]:
        files.read_bytes(path)  # which names the cause if it cannot be read
        made = gmsh_mesh(path, size, self.shape)
        read = filter(Path.is_file, [path, *map(Path, made.read[1:])])
        self._digests[size] = set(map(file_digest, read))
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
        return partial(_from_file, path, partial(read_xdmf, path))


def _from_file(path: Path, read: Callable[[], Elements], comm: Any) -> Any:
    elements = read()
    try:
        return make_domain(elements, comm)
    except (ValueError, RuntimeError) as error:  # the second is DOLFINx's
        raise InputError(f"The mesh of {path} cannot be used: {str(error).rstrip('.')}.") from None


def _from_function(function: Any, size: float, shape: Mapping[str, float], comm: Any) -> Any:
    try:
        with contextlib.suppress(ValueError):  # compiled functions may have no signature
            inspect.signature(function).bind(comm, size, **shape)
    except TypeError as error:
        wanted = ", ".join(["comm", "size", *shape])
        raise InputError(f"The geometry's function must take ({wanted}): {error}.") from None
    made = function(comm, size, **shape)
    if isinstance(made, mesh.Mesh):
        made = SimpleNamespace(mesh=made, facet_tags=None, cell_tags=None)
    if not isinstance(getattr(made, "mesh", None), mesh.Mesh):
        raise InputError(f"The geometry must return a Mesh or a MeshData, not {made!r:.80}.")
    if made.mesh.comm.size != comm.size:
        raise InputError("The geometry must make its mesh on the `comm` that it is given.")
    return made


def _with_size(domain: Any, size: float) -> Any:
    """It stays of its own kind, which may be a named tuple."""
    if hasattr(domain, "size"):
        return domain
    if isinstance(domain, tuple):
        return _sized(type(domain), size)._make(domain)
    object.__setattr__(domain := copy.copy(domain), "size", size)
    return domain


@cache
def _sized(kind: type, size: float) -> Any:
    return type(kind.__name__, (kind,), {"size": size})
