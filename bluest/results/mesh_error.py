"""How far the finest model's answer may be from the limit of ever finer meshes."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from ..support.schemas import ReadAs, Value


def _infinite_if_null(bound: float | None) -> float:
    return math.inf if bound is None else bound


@dataclass(frozen=True)
class MeshError:
    """The `bound` on the distance to the `limit`, which is the value as the mesh size goes to 0.

    `order` is the observed order of convergence. It and the limit are None unless the meshes
    converge regularly. The bound is infinite if they do not converge. For a field, it is on the
    norm.
    """

    bound: Annotated[float, ReadAs(float | None, _infinite_if_null)]
    order: float | None = None
    limit: Value | None = None

    def _content(self) -> dict[str, Any]:
        """Return what a file holds of it. JSON has no infinity."""
        return {**vars(self), "bound": None if self.bound == math.inf else self.bound}
