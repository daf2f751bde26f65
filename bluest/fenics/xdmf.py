"""Reads XDMF files, as DOLFINx and meshio write them.

DOLFINx reads its own HDF5 files, after our checks. Its reader crashes the process on other layouts
and cannot inflate meshio's data, so we take those files' elements from their XML.
"""

import importlib.util
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from dolfinx import cpp, io
from dolfinx.io.gmsh import MeshData

from ..support.launchers import last_words, python_child
from .domain import SHAPES, Block, Elements, make_domain

OTHER_NAMES = {"polyvertex": "point", "polyline": "interval", "edge": "interval", "wedge": "prism"}
MIXED = {  # XDMF's number for each kind of element, with its shape and its count of nodes
    1: ("point", 1),
    2: ("interval", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    38: ("tetrahedron", 10),
}
READ_DATASET = """import io, sys, h5py, numpy
numpy.save(data := io.BytesIO(), h5py.File(sys.argv[1], "r", locking=False)[sys.argv[2]])
sys.stdout.buffer.write(data.getvalue())"""


def read_xdmf(path: Path, comm: Any) -> MeshData:
    """Return the mesh in a file's first grid, with the tags of all its grids."""
    grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
    if not grids or grids[0].find("Geometry") is None:
        raise ValueError("it has no grid with a Topology and a Geometry")
    if grids[0].get("GridType") == "Uniform" and grids[0].findall("*/DataItem[@Format='HDF']"):
        return _read_with_dolfinx(path, grids, comm)
    geometry = grids[0].find("Geometry")
    points = _data(geometry, path).astype(float).reshape(-1, len(_type(geometry, "XYZ")))
    cells = _blocks(grids[0], path)
    tagged = _one_per_dimension(each for grid in grids for each in _tagged_blocks(grid, path))
    elements = Elements(points, cells, list(itertools.chain(*tagged.values())), cpp.io.perm_vtk)
    if len(cells) == 1 and not points[:, 2:].any():  # DOLFINx would keep a third coordinate of 0
        elements = elements._replace(fewest_axes=points.shape[1])
    return make_domain(elements, comm)


def _read_with_dolfinx(path: Path, grids: list[Any], comm: Any) -> MeshData:
    """Read one of DOLFINx's own files, and refuse what its reader would get wrong in silence."""
    named = grids[0].findtext("Topology/DataItem", "").strip().rpartition(":")[0]
    if Path(named) != Path(f"{path.stem}.h5"):
        raise ValueError(
            f"its data are in {named}, but DOLFINx looks for them in {path.stem}.h5. Give the file "
            "the name that it was written with"
        )
    candidates = []
    with io.XDMFFile(comm, path, "r") as file:
        mesh = file.read_mesh(name=grids[0].get("Name"), max_facet_to_cell_links=None)
        for dimension in range(mesh.topology.dim):
            mesh.topology.create_connectivity(dimension, mesh.topology.dim)
        for grid in grids:
            if grid is not grids[0] and grid.find("Geometry") is not None:
                break  # a further mesh, and then its tags
            for name, _ in _attributes(grid):
                tags = file.read_meshtags(mesh, grid.get("Name"), name)
                owned = np.sum(tags.indices < mesh.topology.index_map(tags.dim).size_local)
                if comm.allreduce(owned) != int(grid.find("Topology").attrib["NumberOfElements"]):
                    raise ValueError(
                        f"its tags {name!r} have an entity twice, or one that the mesh lacks. "
                        "Give each entity one tag, or use a .msh file"
                    )
                candidates.append((tags.dim, name, tags))
    chosen = _one_per_dimension(candidates)
    return MeshData(mesh, *(chosen.get(mesh.topology.dim - k, [None])[0] for k in range(4)), {})


def _one_per_dimension(candidates: Iterable[tuple[int, str, Any]]) -> dict[int, list[Any]]:
    """Return the tags of each dimension, from those of all attributes with dimension and name."""
    found: dict[int, Any] = {}
    for dimension, name, tags in candidates:
        found.setdefault(dimension, defaultdict(list))[name].append(tags)
    for dimension, named in found.items():
        if len(named) > 1 and "gmsh:physical" not in named:
            raise ValueError(
                f"each of {list(named)} may be its tags of dimension {dimension}. Keep one of "
                "them, or give the geometry as a function that reads the one you mean"
            )
        found[dimension] = named.get("gmsh:physical") or named.popitem()[1]
    return found


def _attributes(grid: Any) -> Iterator[tuple[str, Any]]:
    """Yield the name and the element of each attribute that may be tags."""
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        if _type(attribute, "Scalar") == "Scalar" and attribute.get("Name") != "gmsh:geometrical":
            yield attribute.get("Name"), attribute


def _type(element: Any, default: str = "") -> str:
    """Return an element's type, which XDMF's versions give under two names."""
    return element.get(f"{element.tag}Type") or element.get("Type", default)


def _data(parent: Any, path: Path) -> np.ndarray:
    """Return the array of a Geometry, a Topology or an Attribute."""
    item = parent.find("DataItem[@Dimensions]")
    if item is None or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise ValueError(f"its {parent.tag} has no plain DataItem")
    text = (item.text or "").strip()
    if item.get("Format") == "HDF":
        name, _, dataset = text.rpartition(":")
        file = path.parent / name
        values = _dataset(file, dataset, file.stat().st_mtime_ns)
    elif item.get("Format") == "Binary":  # meshio puts it beside the file, in the native order
        kind = item.attrib["DataType"][0].lower() + item.attrib["Precision"]
        values = np.fromfile(path.with_name(Path(text).name), kind)
    else:
        values = np.array(text.split(), float)
    return values.reshape(list(map(int, item.get("Dimensions").split())))


@lru_cache(maxsize=16)
def _dataset(file: Path, name: str, modified: int) -> np.ndarray:
    """Read an HDF5 dataset in another process, since h5py cannot load after DOLFINx's wheel."""
    if importlib.util.find_spec("h5py") is None:
        raise ValueError("its data need h5py. Install bluest with the extra [hdf5]")
    done = python_child("-c", READ_DATASET, file, name)
    if done.returncode:
        raise ValueError(f"h5py cannot give {name} of {file.name} ({last_words(done)})")
    return np.load(BytesIO(done.stdout))


def _blocks(grid: Any, path: Path) -> list[Block]:
    """Return a grid's elements of each kind. Each element's tag is its place in the grid."""
    topology = grid.find("Topology")
    nodes = _data(topology, path).astype(np.int64)
    name = _type(topology).lower().partition("_")[0]
    if name == "mixed":
        return _unmixed(iter(nodes.ravel().tolist()))
    shape = OTHER_NAMES.get(name, name)
    if shape not in SHAPES or nodes.ndim != 2:
        raise ValueError(f"its Topology of the kind {name!r} is no table of DOLFINx's elements")
    return [Block(shape, nodes, np.arange(len(nodes)))]


def _unmixed(numbers: Iterator[int]) -> list[Block]:
    """Sort a mixed topology, in which each element's kind comes before its nodes, into blocks."""
    rows = defaultdict(list)
    for place, kind in enumerate(numbers):
        if kind not in MIXED:
            raise ValueError(f"DOLFINx has no elements of XDMF's kind {kind}")
        if kind <= 2:  # points and lines state their count of nodes
            next(numbers, None)
        rows[kind].append([place, *itertools.islice(numbers, MIXED[kind][1])])
    tables = {kind: np.array(each) for kind, each in rows.items()}
    return [Block(MIXED[kind][0], table[:, 1:], table[:, 0]) for kind, table in tables.items()]


def _tagged_blocks(grid: Any, path: Path) -> Iterator[tuple[int, str, Block]]:
    """Yield a grid's blocks with each attribute of whole numbers, after the dimension and name."""
    for name, attribute in _attributes(grid):
        values = _data(attribute, path).ravel()
        if not np.all((values == np.round(values)) & (abs(values) < 2**31)):
            continue  # it is a result
        blocks = _blocks(grid, path)
        if len(values) != sum(len(block.nodes) for block in blocks):
            raise ValueError(f"its attribute {name!r} has not one value for each element")
        for block in blocks:
            yield block.dimension, name, block._replace(tags=values[block.tags])
