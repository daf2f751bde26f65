"""Named inputs that are drawn together: by rank correlations, or by the rows of a table."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..support import checks
from ..support.errors import InputError
from .drawing import is_distribution, tables_in
from .maps import NoQuantiles, QuantileMap
from .normal import square_root
from .quantiles import quantile_map

EDGE = 2.0**-53
PARTS, MOST_LISTED = 16, 21  # of the inputs, that are spared at a time; and pairs in a message


class Correlated(Mapping[str, Any]):
    """Named inputs, some of which go together. It takes the place of their mapping.

    Each keeps its own law, and a Gaussian copula joins them.

    Args:
        inputs: By name, a `scipy.stats` distribution, `Measured` values or a `RandomField`.
        correlations: By a pair of names, Spearman's rank correlation. Other pairs have none.
    """

    def __init__(
        self, inputs: Mapping[str, Any], correlations: Mapping[tuple[str, str], float]
    ) -> None:
        if not (isinstance(inputs, Mapping) and all(map(is_distribution, inputs.values()))):
            raise InputError("The inputs of Correlated must map names to distributions.")
        self._laws = dict(inputs)
        self.correlations = _checked(correlations, list(inputs))
        self._fingerprinted = [self._laws, self.correlations]
        paired = set(itertools.chain(*self.correlations))
        self._joined = [name for name in inputs if name in paired]
        self._leaders = self._leaders_of_tables()
        for name in self._joined:
            if self._maps[name].shape:
                raise InputError(f"{name!r} is more than one number, so it has no rank.")
        matrix = _possible(self._joined, self.correlations)
        self._factor = square_root(matrix) if self._joined else matrix

    def __getitem__(self, name: str) -> Any:
        return self._laws[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._laws)

    def __len__(self) -> int:
        return len(self._laws)

    def __reduce__(self) -> tuple[Any, ...]:
        return Correlated, (self._laws, self.correlations)

    def _leaders_of_tables(self) -> dict[str, str]:
        """For each input, the one whose uniform number it takes: itself, or a table's column."""
        leaders = {name: name for name in self}
        for names in tables_in(self._laws):
            joined = [name for name in names if name in self._joined]
            if len(joined) > 1:
                raise InputError(
                    f"{joined[0]!r} and {joined[1]!r} are columns of one file, and are drawn by "
                    "the row. So only one of them can be given a correlation."
                )
            rows = [set(self[name]._rows.tolist()) for name in names]
            for line in sorted(set.union(*rows) - set.intersection(*rows)):
                raise InputError(
                    f"The inputs {names} are drawn by the row, but line {line} of their file lacks "
                    "one of them. Fill it in, delete that row, or give each column a file."
                )
            leaders.update(dict.fromkeys(names, (joined or names)[0]))
        return leaders

    @cached_property
    def _maps(self) -> dict[str, QuantileMap]:
        maps = {}
        for name, leader in self._leaders.items():
            columns = [other for other in self if self._leaders[other] == leader]
            if len(columns) > 1:
                order = np.lexsort([self[each].values for each in (*columns, leader)])
                maps[name] = self[name]._quantile_map(order)
                continue
            try:
                maps[name] = quantile_map(self[name])
            except NoQuantiles as reason:
                raise InputError(f"{name!r} cannot be drawn with the others: {reason}.") from None
        return maps

    @property
    def _dimension(self) -> int:
        return sum(self._maps[name].size for name in set(self._leaders.values()))

    def _from_cube(self, points: np.ndarray, *, random: bool = False) -> dict[str, np.ndarray]:
        leaders = list(dict.fromkeys(self._leaders.values()))
        ends = np.cumsum([self._maps[name].size for name in leaders])
        uniform = dict(zip(leaders, np.split(points, ends, axis=1)))
        if self._joined:
            normals = ndtri(np.hstack([uniform[name] for name in self._joined]))
            mixed = ndtr(normals[:, : self._factor.shape[1]] @ self._factor.T)
            uniform.update(zip(self._joined, np.clip(mixed, EDGE, 1 - EDGE).T))
        return {
            name: self._maps[name](uniform[self._leaders[name]], random=random) for name in self
        }


def _checked(correlations: Any, names: list[str]) -> dict[tuple[str, str], float]:
    if not isinstance(correlations, Mapping):
        raise InputError("correlations must map pairs to numbers, as in {('E', 'yield'): 0.6}.")
    found = {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"A correlation needs a pair of two different inputs, not {pair!r}.")
        first, second = sorted(checks.position(name, names, "input") for name in pair)
        if abs(checks.number(value, f"The correlation of {pair}")) > 1:
            raise InputError(f"The correlation of {pair} must lie from −1 to 1, not {value}.")
        if (names[first], names[second]) in found:
            raise InputError(f"The correlation of {pair} is given twice.")
        found[names[first], names[second]] = float(value)
    return found


def _possible(names: list[str], ranks: Mapping[tuple[str, str], float]) -> np.ndarray:
    """The correlations of the normals, which are 2 sin(π r / 6) for a rank correlation r."""

    def matrix(chosen: list[str]) -> np.ndarray:
        found, places = np.eye(len(chosen)), {name: k for k, name in enumerate(chosen)}
        for (a, b), rank in ranks.items():
            if a in places and b in places:
                i, j = places[a], places[b]
                found[i, j] = found[j, i] = 2 * np.sin(np.pi * rank / 6)
        return found

    def impossible(chosen: list[str]) -> bool:
        return bool(np.linalg.eigvalsh(matrix(chosen)).min(initial=0) < -1e-12)

    if not impossible(names):
        return matrix(names)
    while True:  # of up to 2 × PARTS inputs, it leaves a set from which none can be spared
        before, width = names, max(len(names) // PARTS, 1)
        for start in range(0, len(before), width):
            spared = set(before[start : start + width])
            fewer = [name for name in names if name not in spared]
            names = fewer if impossible(fewer) else names
        if width == 1 or len(names) > len(before) / 2:
            break
    pairs = list(itertools.combinations(names, 2))
    if len(pairs) > MOST_LISTED:
        raise InputError(
            f"The rank correlations among {len(names)} inputs cannot hold together: "
            f"{checks.shown(names)}. Weaken or add some."
        )
    listed = "; ".join(
        f"{a!r} and {b!r}: {ranks.get((a, b), '0, as none is given')}" for a, b in pairs
    )
    raise InputError(f"These rank correlations cannot hold together. {listed}. Weaken or add some.")
