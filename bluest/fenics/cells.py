"""What a whole mesh's real cells are like, whatever size was asked for."""

import itertools
from collections.abc import Iterator, Mapping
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
    """Return the number of cells on all ranks."""
    return int(mesh.topology.index_map(mesh.topology.dim).size_global)


def typical_size(mesh: Any) -> float:
    """Return the side of a square or a cube that is as large as the mean cell."""
    [volume] = compile_forms(1 * ufl.dx(mesh))
    size = (fem.assemble_scalar(volume) / count_cells(mesh)) ** (1 / mesh.topology.dim)
    return float(f"{size:.6g}")


def _edges(mesh: Any) -> np.ndarray:
    """Return the nodes of the edges, as cells × edges × the two ends."""
    return mesh.geometry.dofmaps[0][:, basix.topology(mesh.basix_cell())[1]]


def field_spacing(mesh: Any, size: float) -> float:
    """Return the size, or the cells' real length if most are less than half as long."""
    ends = mesh.geometry.x[_edges(mesh)[:: count_cells(mesh) // 100_000 + 1]]
    real = np.median(np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).mean(axis=1))
    return size if real > size / 2 else float(real)


def _same_nodes(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return for each point the number of the other one in its place, or else their count."""
    reach = SAME_PLACE * np.ptp(others, axis=0).max()
    return KDTree(others).query(points, distance_upper_bound=reach)[1]


def is_part(part: Any, mesh: Any, nodes: np.ndarray) -> bool:
    """Return whether a mesh is made of some cells or facets of another, which has these nodes."""
    if part.topology.dim == mesh.topology.dim and count_cells(part) >= count_cells(mesh):
        return False
    return bool(np.all(_same_nodes(part.geometry.x, nodes) < len(nodes)))


def lack_of_refinement(meshes: Mapping[float, Any]) -> str | None:
    """Say why the meshes' differences cannot show the finest one's error, if so. The sizes rise."""
    for (finer, fine), (coarser, coarse) in itertools.pairwise(meshes.items()):
        if (count_cells(fine) / count_cells(coarse)) ** 2 < coarser / finer:
            return (
                "The geometry hardly follows the size, so the mesh error has no bound: it gives "
                f"{_counts(meshes)}. Refine all its parts with the size, or leave out {coarser:g}."
            )
    *finer_meshes, coarsest = meshes.values()
    if not finer_meshes:
        return None
    points = coarsest.geometry.x
    kept = np.sort(_edges(coarsest).reshape(-1, 2))
    for mesh in reversed(finer_meshes):
        own = _same_nodes(mesh.geometry.x, points)[_edges(mesh).reshape(-1, 2)]
        digits = [len(points) + 1, 1]
        kept = kept[np.isin(kept @ digits, np.sort(own) @ digits)]
        if not len(kept):
            return None
    # A short edge of the geometry counts too, since it may be the thickness of a plate or a coat.
    ends = points[kept, : coarsest.geometry.dim]
    start, end = ends[np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).argmax()]
    return (
        f"The meshes are not refined along the edge from {_shown(start)} to {_shown(end)}, which "
        "all of them have, so the mesh error has no bound. Let each number of layers or of nodes "
        "grow as the size shrinks, as in `Layers{Ceil(1 / size)}`. At a short edge or in a thin "
        "part, ask for smaller cells, as in `MeshSize{3, 4} = size / 20`."
    )


def _counts(meshes: Mapping[float, Any]) -> str:
    return ", ".join(f"{count_cells(mesh):,} cells for {size:g}" for size, mesh in meshes.items())


def _shown(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.4g}' for x in point)})"


def open_joints(mesh: Any) -> Iterator[str]:
    """Yield a warning if two nodes are in one place."""
    points = mesh.geometry.x
    if pairs := KDTree(points).query_pairs(SAME_PLACE * np.ptp(points, axis=0).max()):
        place = points[min(pairs)[0], : mesh.geometry.dim]
        yield (
            f"The mesh has two nodes at {_shown(place)}, so its parts are not joined there. Unless "
            "that is a crack or a contact, join them with Coherence or BooleanFragments."
        )


def check_sizes(meshes: Mapping[float, Any]) -> None:
    """Refuse meshes that cannot be those of one shape at these sizes."""
    for fine, coarse in itertools.pairwise(meshes.values()):
        if fine.topology.dim != coarse.topology.dim:
            raise InputError(
                f"The meshes have cells of the dimensions {fine.topology.dim} and "
                f"{coarse.topology.dim}. Each file must hold one whole mesh, with its facets' tags."
            )
        if count_cells(fine) <= count_cells(coarse):
            raise InputError(
                "The geometry ignores the size, or its files are not in the order of the sizes: "
                f"it gives {_counts(meshes)}. A smaller size must give more cells."
            )
