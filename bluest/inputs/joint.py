"""The map from the unit cube to all of a problem's laws, and what they declare of it."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .copula import Correlated
from .empirical import Empirical, Pinned
from .factors import Declaration
from .maps import EDGE, NoQuantiles, QuantileMap
from .quantiles import quantile_map

MOST_ROWS, MOST_VALUES = 1 << 17, 1 << 12  # of a table, and of one column, that surrogates list


class JointMap:
    """Gives each law the next coordinates, in the order of the inputs.

    The columns of a table share one, and a plain number takes none. `refused` says why a law has
    no map, and such a law is left out.
    """

    def __init__(self, inputs: Correlated) -> None:
        self._laws, self._joined, self._factor = inputs._laws, inputs._joined, inputs._factor
        self._tables = inputs._tables
        self._leaders = {key: key for key in inputs}  # whose coordinates each input takes
        orders: dict[Any, np.ndarray] = {}
        for keys in self._tables:
            leader = next((key for key in keys if key in self._joined), keys[0])
            order = np.lexsort([self._laws[key].values for key in (*keys, leader)])
            self._leaders |= dict.fromkeys(keys, leader)
            orders |= dict.fromkeys(keys, order)
        self.maps, self.refused = dict[Any, QuantileMap](), dict[Any, NoQuantiles]()
        self._coordinates, self.dimension = dict[Any, slice](), 0
        for key, law in self._laws.items():
            try:
                found = law._quantile_map(orders[key]) if key in orders else quantile_map(law)
            except NoQuantiles as reason:
                self.refused[key] = reason
                continue
            self.maps[key], leader = found, self._leaders[key]
            if leader not in self._coordinates and not isinstance(law, Pinned):
                self._coordinates[leader] = slice(self.dimension, self.dimension + found.size)
                self.dimension += found.size
        # Tables outside the copula, whose columns a located point may hold the own values of.
        self._free = [
            keys
            for keys in self._tables
            if set(keys).isdisjoint(self._joined) and len(orders[keys[0]]) <= MOST_ROWS
        ]

    def __call__(self, points: np.ndarray) -> dict[Any, np.ndarray]:
        levels = {key: points[:, own] for key, own in self._coordinates.items()}
        if self._joined:
            normals = ndtri(np.hstack([levels[key] for key in self._joined]))
            mixed = ndtr(normals[:, : self._factor.shape[1]] @ self._factor.T)
            levels.update(zip(self._joined, np.clip(mixed, EDGE, 1 - EDGE).T))
        values, middle = {}, np.full(len(points), 0.5)
        for key, found in self.maps.items():
            try:
                values[key] = found(levels.get(self._leaders[key], middle))
            except NoQuantiles as reason:
                raise ValueError(f"for the input {key!r}, {reason}") from None
        return values | dict(zip(sum(self._free, []), points[:, self.dimension :].T))

    def declaration(self) -> Declaration:
        """Return which coordinates each number of the inputs follows from, and by which law."""
        keys = [key for key, found in self.maps.items() for _ in range(found.size)]
        first = {key: keys.index(key) for key in self.maps}
        copula = [self._coordinates[key].start for key in self._joined][: self._factor.shape[1]]
        loadings, jumps = np.zeros((len(keys), self.dimension)), [np.zeros(0)]
        for key, found in self.maps.items():
            own, leader = loadings[first[key] :][: found.size], self._leaders[key]
            if leader in self._joined:
                own[0, copula] = self._factor[self._joined.index(leader)]
            elif leader in self._coordinates:
                mixing = np.eye(found.size) if found.loadings is None else found.loadings
                own[:, self._coordinates[leader]] = mixing
        in_tables = sum(self._tables, [])
        measured = [key for key, law in self._laws.items() if isinstance(law, Empirical)]
        for key in measured:
            count = len(self._laws[key].values)
            if count <= (MOST_ROWS if key in in_tables else MOST_VALUES):
                jumps.append(np.arange(1, count) / count)
        return Declaration(
            owners=list(map(str, keys)),
            loadings=loadings,
            quantiles=lambda levels: np.hstack([m.quantiles(levels) for m in self.maps.values()]),
            discrete=[entry for entry, key in enumerate(keys) if self.maps[key].discrete],
            pinned=[str(key) for key in measured if isinstance(self._laws[key], Pinned)],
            measured=[first[key] for key in measured],
            tables=[[first[key] for key in each] for each in self._tables],
            free=[first[key] for key in sum(self._free, [])],
            jumps=np.concatenate(jumps),
        )
