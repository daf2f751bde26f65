"""The elements of an XDMF file, as DOLFINx and meshio write them.

DOLFINx's own reader takes only its own layout, and crashes the process on some others.
"""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from dolfinx import cpp, io

from ..support.errors import InputError
from ..support.launchers import last_words, python_child
from .domain import SHAPES, Block, Elements

OTHER_NAMES = {"polyvertex": "point", "polyline": "interval", "edge": "interval", "wedge": "prism"}
OTHER_NAMES |= {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron"}
OTHER_NAMES |= {"hex": "hexahedron"}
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
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
}
NOT_TAGS = ("gmsh:geometrical",)
READ_DATASET = """import io, sys, h5py, numpy
numpy.save(data := io.BytesIO(), h5py.File(sys.argv[1], "r", locking=False)[sys.argv[2]])
sys.stdout.buffer.write(data.getvalue())"""


def read_xdmf(path: Path) -> Elements:
    """The first grid is the mesh. Whole numbers on the elements of any grid are tags."""
    try:
        return _read(path)
    except (OSError, ValueError, LookupError, TypeError, ElementTree.ParseError) as error:
        raise InputError(f"Cannot read the mesh {path}: {error}.") from None


def _read(path: Path) -> Elements:
    grids = ElementTree.parse(path).findall("Domain/Grid")
    grids = [grid for grid in grids if grid.find("Topology") is not None]
    if not grids or (geometry := grids[0].find("Geometry")) is None:
        raise ValueError("it has no grid with a Topology and a Geometry")
    points = _data(geometry, path).astype(float)
    points = points.reshape(-1, {"XY": 2, "XYZ": 3}[_type(geometry, "XYZ").upper()])
    cells = [block for block, _ in _blocks(grids[0], path)]
    # By dimension and then by name. Another mesh in the same file has nodes of its own.
    found: dict[int, dict[str, list[Block]]] = {}
    for grid in grids:
        for name, block in _tagged(grid, path):
            found.setdefault(block.dimension, {}).setdefault(name, []).append(block)
    tagged = []
    for dimension, named in found.items():
        if len(named) > 1 and "gmsh:physical" not in named:
            raise ValueError(
                f"each of {list(named)} may be its tags of dimension {dimension}. Keep one of "
                "them, or give the geometry as a function that reads the one you mean"
            )
        tagged += named.get("gmsh:physical") or next(iter(named.values()))
    # DOLFINx keeps three coordinates where a file has them, even if the third is always 0.
    solid = len(cells) == 1 and not points[:, 2:].any()
    return Elements(
        points,
        cells,
        tagged,
        cpp.io.perm_vtk,
        fewest_axes=points.shape[1] if solid else 0,
        open_incomplete=partial(_as_dolfinx_reads, path, grids[0]),
    )


def _type(element: Any, default: str = "") -> str:
    return str(element.get(f"{element.tag}Type") or element.get("Type") or default)


def _data(parent: Any, path: Path) -> np.ndarray:
    item = parent.find("DataItem")
    if item is None or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise ValueError(f"its {parent.tag} has no plain DataItem")
    text, kind = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(length) for length in item.get("Dimensions", "-1").split()]
    if kind == "HDF":
        name, _, dataset = text.rpartition(":")
        file = (path.parent / name).absolute()
        return _dataset(file, dataset, file.stat().st_mtime_ns).reshape(shape)
    if kind == "Binary":
        number = (item.get("DataType") or item.get("NumberType", "Float"))[0].lower()
        order = ">" if item.get("Endian") == "Big" else "="
        dtype = np.dtype(f"{order}{number}{item.get('Precision', '4')}")
        file = path.parent / text  # but meshio writes a path from its own working directory
        return np.fromfile(file if file.exists() else path.with_name(file.name), dtype).reshape(
            shape
        )
    return np.array(text.split(), float).reshape(shape)


@lru_cache(maxsize=16)
def _dataset(file: Path, name: str, modified: int) -> np.ndarray:
    """DOLFINx's HDF5 may lack gzip, which meshio uses, and h5py's own cannot share its process."""
    done = python_child("-c", READ_DATASET, file, name)
    if done.returncode:
        raise ValueError(f"h5py cannot give {name} of {file.name} ({last_words(done)})")
    return np.load(BytesIO(done.stdout))


def _blocks(grid: Any, path: Path) -> list[tuple[Block, Any]]:
    """The elements of each kind, with their places in the grid."""
    topology = grid.find("Topology")
    nodes = _data(topology, path).astype(np.int64)
    name, count = re.findall(r"^([a-z]*)_?(\d*)", _type(topology).lower())[0]
    if name == "mixed":
        return _unmixed(nodes.ravel())
    shape = OTHER_NAMES.get(name, name)
    if shape not in SHAPES:
        raise ValueError(f"DOLFINx has no elements of the kind {_type(topology)!r}")
    width = nodes.shape[1] if nodes.ndim == 2 else int(count or SHAPES[shape][1])
    return [(Block(shape, nodes.reshape(-1, width), np.zeros(0)), slice(None))]


def _unmixed(numbers: np.ndarray) -> list[tuple[Block, Any]]:
    starts: dict[int, dict[int, int]] = {}
    listed, start, place = numbers.tolist(), 0, 0
    while start < len(listed):
        if (kind := listed[start]) not in MIXED:
            raise ValueError(f"DOLFINx has no elements of XDMF's kind {kind}")
        start += 2 if kind <= 2 else 1  # points and lines state their count of nodes
        starts.setdefault(kind, {})[place] = start
        start, place = start + MIXED[kind][1], place + 1
    blocks = []
    for kind, own in starts.items():
        shape, count = MIXED[kind]
        nodes = numbers[np.add.outer(list(own.values()), np.arange(count))]
        blocks.append((Block(shape, nodes, np.zeros(0)), list(own)))
    return blocks


def _tagged(grid: Any, path: Path) -> Iterator[tuple[str, Block]]:
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        name = attribute.get("Name", "")
        if _type(attribute, "Scalar") != "Scalar" or name in NOT_TAGS:
            continue
        values = _data(attribute, path).ravel()
        if not (np.all(values == np.round(values)) and np.all(abs(values) < 2**31)):
            continue  # a result, and no tags
        for block, places in _blocks(grid, path):
            if len(tags := values[places].astype(np.int32)) != len(block.nodes):
                raise ValueError(f"its attribute {name!r} has not one value for each element")
            yield name, block._replace(tags=tags)


def _as_dolfinx_reads(path: Path, grid: Any, comm: Any) -> Any:
    """Only this reader of DOLFINx's knows cells that have nodes on their edges alone."""
    if {item.get("Format") for item in grid.iter("DataItem")} != {"HDF"}:
        return None
    with io.XDMFFile(comm, path, "r") as file:
        return file.read_mesh(name=grid.get("Name"))
