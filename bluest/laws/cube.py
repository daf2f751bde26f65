"""The map from the unit cube to all the laws of a sampler."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .drawing import assemble, laws_of, together
from .first_map import first_quantile_map
from .maps import NoQuantiles
from .quantiles import quantile_map

FIRST_MAP, LATEST_MAP = 1, 2
Cube = tuple[Callable[[np.ndarray], Any], int]


def from_cube(draw: Any, version: int = LATEST_MAP) -> Cube | str:
    """A map from the unit cube to the law of `draw`, and its dimension; or why there is none."""
    joint = together(draw)
    if joint is not None:
        return joint._from_cube, joint._dimension
    if not laws_of(draw):
        return "it is a function of a random generator"
    return _from_cube(draw, version)


@functools.lru_cache(maxsize=8)  # every model asks, in every round
def _from_cube(draw: Any, version: int) -> Cube | str:
    build = first_quantile_map if version == FIRST_MAP else quantile_map
    maps = {}
    for name, law in laws_of(draw).items():
        try:
            maps[name] = build(law)
        except NoQuantiles as reason:
            return f"for {name}, {reason}"
    ends = np.cumsum([each.size for each in maps.values()])

    def transform(points: np.ndarray) -> Any:
        values = []
        for name, part in zip(maps, np.split(points, ends, axis=1)):
            try:
                values.append(maps[name](part))
            except NoQuantiles as reason:
                raise ValueError(f"for {name}, {reason}; ask for points='random'") from None
        return assemble(draw, values)

    return transform, int(ends[-1])
