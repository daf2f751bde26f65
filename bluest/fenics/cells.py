"""What a whole mesh's real cells are like, whatever size was asked for."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import KDTree

from ..support.errors import InputError
from .compiler import compile_forms

SAME_PLACE = 1e-8  # of the mesh's extent


def count_cells(mesh: Any) -> int:
    return int(mesh.topology.index_map(mesh.topology.dim).size_global)


def typical_size(mesh: Any) -> float:
    [volume] = compile_forms(1 * ufl.dx(mesh))
    size = (fem.assemble_scalar(volume) / count_cells(mesh)) ** (1 / mesh.topology.dim)
    return float(f"{size:.6g}")


def _edges(mesh: Any) -> np.ndarray:
    """Cells × edges × the two nodes."""
    return mesh.geometry.dofmaps[0][:, basix.topology(mesh.basix_cell())[1]]


def field_spacing(mesh: Any, size: float) -> float:
    """The size, unless most cells are less than half as long."""
    ends = mesh.geometry.x[_edges(mesh)[:: count_cells(mesh) // 100_000 + 1]]
    real = np.median(np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).mean(axis=1))
    return size if real > size / 2 else float(real)


def _same_nodes(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each point, the number of the other one in its place, or else their count."""
    reach = SAME_PLACE * np.ptp(others, axis=0).max()
    return KDTree(others).query(points, distance_upper_bound=reach)[1]


def is_part(part: Any, mesh: Any, nodes: np.ndarray) -> bool:
    """Whether a mesh is made of some cells or facets of another, whose nodes are now these."""
    if part.topology.dim == mesh.topology.dim and count_cells(part) >= count_cells(mesh):
        return False
    return bool(np.all(_same_nodes(part.geometry.x, nodes) < len(nodes)))


def unrefined(meshes: Sequence[Any]) -> Iterator[str]:
    """A warning if all meshes share an edge, as with a fixed number of layers or of nodes."""
    *finer, coarsest = meshes
    points, kept = coarsest.geometry.x, np.sort(_edges(coarsest).reshape(-1, 2))
    for mesh in reversed(finer):
        own = _same_nodes(mesh.geometry.x, points)[_edges(mesh).reshape(-1, 2)]
        digits = [len(points) + 1, 1]
        kept = kept[np.isin(kept @ digits, np.sort(own) @ digits)]
        if not len(kept):
            return
    if finer:
        ends = points[kept, : coarsest.geometry.dim]
        start, end = ends[np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).argmax()]
        start, end = (", ".join(f"{x:.4g}" for x in point) for point in (start, end))
        yield (
            f"The meshes are not refined along the edge from ({start}) to ({end}), which all of "
            "them have, so the mesh error leaves out the error in that direction. The cause may be "
            "a fixed number of layers or of nodes, or a part that is thinner than the cells."
        )


def unglued(mesh: Any) -> Iterator[str]:
    """A warning if two nodes are in one place."""
    points = mesh.geometry.x
    for first, _ in KDTree(points).query_pairs(SAME_PLACE * np.ptp(points, axis=0).max()):
        place = ", ".join(f"{x:.4g}" for x in points[first, : mesh.geometry.dim])
        yield (
            f"The mesh has two nodes at ({place}), so its parts are not joined there. Unless that "
            "is a crack or a contact, join them with Coherence or BooleanFragments."
        )
        return


def check_sizes(meshes: Mapping[float, Any]) -> Iterator[str]:
    """Refuse meshes that cannot be those of one shape at these sizes, and warn of doubtful ones."""
    for (finer, fine), (coarser, coarse) in itertools.pairwise(meshes.items()):
        if fine.topology.dim != coarse.topology.dim:
            raise InputError(
                f"The meshes have cells of the dimensions {fine.topology.dim} and "
                f"{coarse.topology.dim}. Each file must hold one whole mesh, with its facets' tags."
            )
        many, few = count_cells(fine), count_cells(coarse)
        counts = f"it gives {many:,} cells for {finer:g}, and {few:,} for {coarser:g}"
        if many <= few:
            raise InputError(
                f"The geometry ignores the size, or its files are not in the order of the sizes: "
                f"{counts}. A smaller size must give more cells."
            )
        if (many / few) ** 2 < coarser / finer:
            yield f"The geometry hardly follows the size: {counts}. Its mesh error is unsure."
