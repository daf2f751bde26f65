"""Named inputs that are drawn together: by rank correlations, or by the rows of a table."""

import itertools
import numbers
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..support import checks
from ..support.errors import InputError
from .drawing import NoQuantiles, is_distribution
from .empirical import Empirical, Pinned
from .factors import Declaration
from .quantiles import EDGE, QuantileMap, quantile_map, square_root

MOST_ROWS = 1 << 17  # of a table, that surrogates list
MOST_VALUES = 1 << 12  # of a single column, that surrogates list


def is_input(given: Any) -> bool:
    return isinstance(given, numbers.Real) or is_distribution(given)


class Correlated(Mapping[str, Any]):
    """Named inputs, some of which go together. It takes the place of their mapping.

    Each keeps its own law, and a Gaussian copula joins them. `|` adds further inputs.

    Args:
        inputs: By name, a distribution, `Measured` values, a `RandomField` or a plain number.
        correlations: By a pair of names, Spearman's rank correlation. Other pairs have none.
    """

    def __init__(
        self, inputs: Mapping[str, Any], correlations: Mapping[tuple[str, str], float]
    ) -> None:
        if not (isinstance(inputs, Mapping) and all(map(is_input, inputs.values()))):
            raise InputError("The inputs of Correlated must map names to distributions or numbers.")
        self._given = dict(inputs)
        self._laws = {
            name: law if is_distribution(law) else Pinned(law, f"The input {name!r}")
            for name, law in inputs.items()
        }
        self.correlations = _checked(correlations, list(inputs))
        paired = set(itertools.chain(*self.correlations))
        self._joined = [name for name in inputs if name in paired]
        for name in self._joined:
            _require_ranks(name, self._laws[name])
        self._tables = _tables_in(self._laws, self._joined)
        self._factor = square_root(_of_normals(self._joined, self.correlations))

    def __getitem__(self, name: str) -> Any:
        return self._given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __or__(self, other: Mapping[str, Any]) -> "Correlated":
        return Correlated({**self, **other}, self.correlations | getattr(other, "correlations", {}))

    def __ror__(self, other: Mapping[str, Any]) -> "Correlated":
        return Correlated({**other, **self}, self.correlations)


class JointMap:
    """The map from the unit cube to all laws, which take its coordinates in their own order.

    The columns of a table share one coordinate, and a plain number takes none. `refused` says why a
    law has no map, and such a law is left out.
    """

    def __init__(self, inputs: Correlated) -> None:
        self._inputs = inputs
        self._leaders = {key: key for key in inputs}  # whose coordinates each input takes
        self._free: list[Any] = []  # columns of tables, whose own values a located point may hold
        columns = {}
        for keys in inputs._tables:
            leader = next((key for key in keys if key in inputs._joined), keys[0])
            order = np.lexsort([inputs[key].values for key in (*keys, leader)])
            for key in keys:
                self._leaders[key] = leader
                columns[key] = inputs[key]._quantile_map(order)
            if leader not in inputs._joined and len(order) <= MOST_ROWS:
                self._free += keys
        self._maps: dict[Any, QuantileMap] = {}
        self._coordinates: dict[Any, slice] = {}
        self.refused: dict[Any, NoQuantiles] = {}
        self.dimension = 0
        for key, law in inputs._laws.items():
            try:
                self._maps[key] = found = columns.get(key) or quantile_map(law)
            except NoQuantiles as reason:
                self.refused[key] = reason
                continue
            leader = self._leaders[key]
            if leader not in self._coordinates and not isinstance(law, Pinned):
                self._coordinates[leader] = slice(self.dimension, self.dimension + found.size)
                self.dimension += found.size

    def __call__(self, points: np.ndarray) -> dict[Any, np.ndarray]:
        """Return the inputs at these points (samples × dimension)."""
        levels = {key: points[:, own] for key, own in self._coordinates.items()}
        if joined := self._inputs._joined:
            normals = ndtri(np.hstack([levels[key] for key in joined]))
            mixed = ndtr(normals @ self._inputs._factor.T)
            levels.update(zip(joined, np.clip(mixed, EDGE, 1 - EDGE).T))
        middle = np.full(len(points), 0.5)
        values = {
            key: found(levels.get(self._leaders[key], middle)) for key, found in self._maps.items()
        }
        return values | dict(zip(self._free, points[:, self.dimension :].T))

    def declaration(self) -> Declaration:
        """Return which coordinates each number of the inputs follows from, and by which law."""
        laws = self._inputs._laws
        tables = self._inputs._tables
        keys = [key for key, found in self._maps.items() for _ in range(found.size)]
        measured = [key for key in laws if isinstance(laws[key], Empirical)]
        jumps: list[float] = []
        for key in measured:
            count = len(laws[key].values)
            if count <= (MOST_ROWS if key in sum(tables, []) else MOST_VALUES):
                jumps.extend(np.arange(1, count) / count)
        return Declaration(
            owners=list(map(str, keys)),
            loadings=np.vstack(list(map(self._loadings, laws))),
            quantiles=lambda levels: np.hstack([m.quantiles(levels) for m in self._maps.values()]),
            discrete=[entry for entry, key in enumerate(keys) if self._maps[key].dtype.kind == "i"],
            pinned=[str(key) for key in laws if isinstance(laws[key], Pinned)],
            measured=list(map(keys.index, measured)),
            tables=[list(map(keys.index, each)) for each in tables],
            free=list(map(keys.index, self._free)),
            jumps=jumps,
        )

    def _loadings(self, key: Any) -> np.ndarray:
        """Return the weights of the coordinates' normal scores in those of one input's entries."""
        found = self._maps[key]
        leader = self._leaders[key]
        joined = self._inputs._joined
        loadings = np.zeros((found.size, self.dimension))
        if leader in joined:
            for other, weight in zip(joined, self._inputs._factor[joined.index(leader)]):
                loadings[:, self._coordinates[other]] = weight
        elif leader in self._coordinates:
            mixing = np.eye(found.size) if found.loadings is None else found.loadings
            loadings[:, self._coordinates[leader]] = mixing
        return loadings


def _require_ranks(name: str, law: Any) -> None:
    if isinstance(law, Pinned):
        raise InputError(f"{name!r} is a plain number, so it can have no correlation.")
    try:
        shape = quantile_map(law).shape
    except NoQuantiles as reason:
        raise InputError(f"{name!r} cannot be drawn with the others: {reason}.") from None
    if shape:
        raise InputError(f"{name!r} is more than one number, so it has no rank.")


def _tables_in(laws: Mapping[str, Any], joined: list[str]) -> list[list[str]]:
    """Return, for each table that gives several inputs, their names."""
    tables: dict[object, list[str]] = {}
    for name, law in laws.items():
        if isinstance(law, Empirical) and law._table:
            tables.setdefault(law._table, []).append(name)
    for names in tables.values():
        paired = [name for name in names if name in joined]
        if len(paired) > 1:
            raise InputError(
                f"{paired[0]!r} and {paired[1]!r} are columns of one table, and are drawn by "
                "the row. So only one of them can be given a correlation."
            )
        rows = [set(laws[name]._rows) for name in names]
        if lacking := set.union(*rows) - set.intersection(*rows):
            raise InputError(
                f"The inputs {names} are drawn by the row, but line {min(lacking)} of their file "
                "lacks one of them. Fill it in, delete that row, or give each column a file."
            )
    return [names for names in tables.values() if len(names) > 1]


def _checked(correlations: Any, names: list[str]) -> dict[tuple[str, str], float]:
    """Return the correlations, with each pair in the order of the inputs."""
    if not isinstance(correlations, Mapping):
        raise InputError("correlations must map pairs to numbers, as in {('E', 'yield'): 0.6}.")
    found = {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"A correlation needs a pair of two different inputs, not {pair!r}.")
        first, second = sorted(pair, key=lambda name: checks.position(name, names, "input"))
        if abs(checks.number(value, f"The correlation of {pair}")) > 1:
            raise InputError(f"The correlation of {pair} must lie from −1 to 1, not {value}.")
        if (first, second) in found:
            raise InputError(f"The correlation of {pair} is given twice.")
        found[first, second] = float(value)
    return found


def _of_normals(names: list[str], ranks: Mapping[tuple[str, str], float]) -> np.ndarray:
    """Return the normals' correlations, which are 2 sin(π r / 6) for a rank correlation r."""
    matrix = np.eye(len(names))
    for pair, rank in ranks.items():
        i, j = map(names.index, pair)
        matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rank / 6)
    if not _is_impossible(matrix):
        return matrix
    # The culprits weigh most in the combination of inputs whose variance would be negative.
    order = np.argsort(-abs(np.linalg.eigh(matrix).eigenvectors[:, 0]))
    matrix = matrix[np.ix_(order, order)]
    count = next(k for k in range(2, len(names) + 1) if _is_impossible(matrix[:k, :k]))
    pairs = itertools.combinations([names[k] for k in sorted(order[:count])], 2)
    listed = "; ".join(
        f"{a!r} and {b!r}: {ranks.get((a, b), '0, as none is given')}" for a, b in pairs
    )
    raise InputError(
        f"These rank correlations cannot hold together. {textwrap.shorten(listed, 800)}. "
        "Weaken or add some."
    )


def _is_impossible(matrix: np.ndarray) -> bool:
    return any(np.linalg.eigvalsh(matrix) < -1e-12)
