"""Named inputs that are drawn together: by rank correlations, or by the rows of a table."""

import itertools
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..support import checks
from ..support.errors import InputError
from .drawing import is_distribution
from .empirical import Empirical, Pinned
from .maps import NoQuantiles
from .normal import square_root
from .quantiles import quantile_map

PARTS, MOST_LISTED = 16, 21  # of the inputs, that are spared at a time; and pairs in a message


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
        matrix = _possible(self._joined, self.correlations)
        self._factor = square_root(matrix) if self._joined else matrix

    def __getitem__(self, name: str) -> Any:
        return self._given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __or__(self, other: Mapping[str, Any]) -> "Correlated":
        return _merged(self, other)

    def __ror__(self, other: Mapping[str, Any]) -> "Correlated":
        return _merged(other, self)


def _merged(first: Any, second: Any) -> Correlated:
    correlations = getattr(first, "correlations", {}) | getattr(second, "correlations", {})
    return Correlated({**first, **second}, correlations)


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
        rows = [set(laws[name]._rows.tolist()) for name in names]
        if lacking := set.union(*rows) - set.intersection(*rows):
            raise InputError(
                f"The inputs {names} are drawn by the row, but line {min(lacking)} of their file "
                "lacks one of them. Fill it in, delete that row, or give each column a file."
            )
    return [names for names in tables.values() if len(names) > 1]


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
