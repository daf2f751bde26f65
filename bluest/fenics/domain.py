"""From a file's nodes and elements to a DOLFINx mesh with its tags, all of it checked."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import default_real_type, mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup

SHAPES = {  # the dimension, and the count of nodes for the orders 1, 2 and 3
    "point": (0, 1),
    "interval": (1, 2, 3, 4),
    "triangle": (2, 3, 6, 10),
    "quadrilateral": (2, 4, 9, 16),
    "tetrahedron": (3, 4, 10, 20),
    "hexahedron": (3, 8, 27, 64),
    "prism": (3, 6, 18),
    "pyramid": (3, 5, 14),
}
ROUNDING = 1e-10  # of a coordinate, relative to the mesh's extent


class Block(NamedTuple):
    """Elements of one shape, with a row of nodes for each. The corners come first."""

    shape: str
    nodes: np.ndarray
    tags: np.ndarray

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : SHAPES[self.shape][1]]


class Elements(NamedTuple):
    """What a mesh file holds.

    Attributes:
        points: The coordinates of the nodes.
        blocks: All elements. Those of the highest dimension are the cells.
        tagged: The elements that have a tag, once for each tag.
        reordering: DOLFINx's permutation of a cell's nodes for this kind of file.
        groups: The name, the dimension and the tag of each physical group.
        fewest_axes: The number of coordinates to keep, even if the last ones are always 0.
    """

    points: np.ndarray
    blocks: Sequence[Block]
    tagged: Sequence[Block]
    reordering: Callable[[Any, int], Any]
    groups: Sequence[tuple[str, int, int]] = ()
    fewest_axes: int = 0


def make_domain(elements: Elements, comm: Any) -> MeshData:
    """Return the mesh and its tags. All ranks have all elements, and raise any ValueError alike."""
    # A sum of its corners' random keys names an element, whatever their order.
    keys = np.random.default_rng(0).integers(2**64, size=len(elements.points), dtype=np.uint64)
    cells = _checked_cells(elements, keys)
    own = _mesh(elements, cells, comm)
    groups = {name: PhysicalGroup(dimension, tag) for name, dimension, tag in elements.groups}
    tags = [_tags(own, cells.dimension - k, elements.tagged, keys) for k in range(4)]
    return MeshData(own, *tags, groups)


def _checked_cells(elements: Elements, keys: np.ndarray) -> Block:
    """Return the cells, and refuse those on which DOLFINx would crash or go wrong."""
    blocks = [block for block in elements.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if not dimension:
        raise ValueError("it has no cells")
    cells, *others = (block for block in blocks if block.dimension == dimension)
    if others:
        kinds = (f"{b.shape} cells of {b.nodes.shape[1]} nodes" for b in (cells, *others))
        raise ValueError(
            f"it mixes {' and '.join(kinds)}, and DOLFINx needs one kind. Recombine all surfaces "
            "or none; Mesh.SubdivisionAlgorithm = 1 leaves only quadrilaterals"
        )
    if cells.nodes.shape[1] not in SHAPES[cells.shape][1:]:
        raise ValueError(
            f"DOLFINx cannot take its {cells.shape} cells of {cells.nodes.shape[1]} nodes. Use "
            "complete elements of an order up to 3 (Mesh.SecondOrderIncomplete = 0)"
        )
    for block in (cells, *elements.tagged):
        if np.any((block.nodes < 0) | (block.nodes >= len(elements.points))):
            raise ValueError("an element has a node that the file lacks")
    if not np.isfinite(elements.points).all():
        raise ValueError("a node's coordinate is not finite")
    if np.any(np.diff(np.sort(cells.nodes), axis=1) == 0):
        raise ValueError("a cell has the same node twice")
    if len(np.unique(keys[cells.corners].sum(axis=1))) < len(cells.nodes):
        raise ValueError("it has some cells twice, or in two physical groups. Give each one tag")
    return cells


def _mesh(elements: Elements, cells: Block, comm: Any) -> Any:
    """Return the mesh of the cells, without the last coordinates if they are always 0."""
    used = elements.points[np.unique(cells.nodes)]
    is_spanned = abs(used).max(axis=0) > ROUNDING * np.ptp(used, axis=0).max()
    axes = len(np.trim_zeros(is_spanned, "b"))
    if axes < cells.dimension:
        raise ValueError(f"its {cells.shape} cells are flat")
    axes = max(axes, elements.fewest_axes)
    width = cells.nodes.shape[1]
    order = SHAPES[cells.shape].index(width, 1)
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element(
        "P", cells.shape, order, variant, shape=(axes,), dtype=default_real_type
    )
    nodes = cells.nodes[:, elements.reordering(mesh.to_type(cells.shape), width)]
    points = elements.points[:, :axes]
    if comm.rank:
        nodes = nodes[:0]
        points = points[:0]
    links = 2 if axes == cells.dimension else None  # shells and frames may branch
    partitioner = None
    if comm.size > 1:  # integrals over interior facets need the cells on both sides
        partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, links)
    return mesh.create_mesh(comm, nodes, ufl.Mesh(element), points, partitioner, links)


def _tags(own: Any, dimension: int, tagged: Sequence[Block], keys: np.ndarray) -> Any:
    """Return the tags of one dimension, or None. An entity is listed once for each of its groups.

    DOLFINx's own readers keep only one group of an entity, and abort on one that the mesh lacks.
    """
    blocks = [block for block in tagged if block.dimension == dimension and len(block.nodes)]
    if not blocks or (dimension == 2 and own.topology.cell_name() in ("prism", "pyramid")):
        return None  # DOLFINx cannot tag facets of two shapes
    wanted = np.concatenate([keys[block.corners].sum(axis=1) for block in blocks])
    values = np.concatenate([block.tags for block in blocks]).astype(np.int32)
    names = keys[blocks[0]._replace(nodes=_nodes_in_the_file(own, dimension)).corners].sum(axis=1)
    order = np.argsort(names)
    here = np.isin(wanted, names)
    if not (anywhere := own.comm.allreduce(here.astype(int)) > 0).all():
        raise ValueError(
            f"its group of dimension {dimension} with the tag {values[~anywhere][0]} is not all "
            "part of the mesh. Curves and surfaces must share their points with the cells: use "
            "Coherence, BooleanFragments or `Curve{…} In Surface{…}`, or take it out of the group"
        )
    entities = order[np.searchsorted(names[order], wanted[here])]
    entities, values = np.unique([entities, values[here]], axis=1).astype(np.int32)
    tags = mesh.meshtags(own, dimension, entities.copy(), values.copy())
    tags.name = f"{('cell', 'facet', 'ridge', 'peak')[own.topology.dim - dimension]}_tags"
    return tags


def _nodes_in_the_file(own: Any, dimension: int) -> np.ndarray:
    """Return the file's numbers of the nodes of this rank's entities, with the corners first."""
    own.topology.create_connectivity(dimension, own.topology.dim)
    own.topology.create_connectivity(own.topology.dim, dimension)
    index = own.topology.index_map(dimension)
    entities = np.arange(index.size_local + index.num_ghosts, dtype=np.int32)
    return own.geometry.input_global_indices[mesh.entities_to_geometry(own, dimension, entities)]
