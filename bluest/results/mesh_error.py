"""How far the finest model's answer may be from the limit of ever finer meshes."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class MeshError:
    """The `bound` on the distance to the `limit`, which is the value as the mesh size goes to 0.

    `order` is the observed order of convergence. It and the limit are None unless the meshes
    converge regularly. The bound is infinite if they do not converge. For a field, it is on the
    norm.
    """

    bound: float
    order: float | None = None
    limit: Any = None
