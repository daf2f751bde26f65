"""A sampler's independent sources of variation, found by trying its map from the unit cube.

Each uniform number is a *factor*. It belongs to one named input, and drives a variable that a
polynomial can be written in: the input's own value where that suits, and else a normal score.
"""

import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

MOST_NUMBERS = 1024  # uniform ones for a sample; and entries of an input that are looked at
MOST_FACTORS = 128  # that get polynomials; each input's first ones go first
NODES, MOST_NODES = 4096, 1 << 15
EDGE = 1e-12  # how near to 0 and 1 a uniform number is tried
LONG_TAIL = 6  # a kurtosis beyond which powers of the value itself converge badly
Transform = Callable[[np.ndarray], Any]


class Factor(NamedTuple):
    coordinate: int
    input: int  # its place among the names
    entries: np.ndarray  # those that it moves
    alone: bool  # whether no other coordinate moves any of them
    variables: np.ndarray  # nodes × one or more; between the nodes they are taken to be linear


class Factors(NamedTuple):
    names: tuple[str, ...]  # of the inputs, which are independent of each other
    nodes: np.ndarray  # from 0 to 1
    factors: tuple[Factor, ...]
    transform: Transform
    dimension: int


def factors_of(transform: Transform, dimension: int, sizes: tuple[int, ...] = ()) -> Factors | str:
    """Or why there are none. `sizes` tell how many columns of a plain array each input has."""
    if dimension > MOST_NUMBERS:
        return f"it takes {dimension:,} random numbers, and the most is {MOST_NUMBERS:,}"
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return _factors(transform, dimension, sizes)
    except Exception as error:  # a transform can be anyone's code, and sampling may still work
        return f"trying it raised {type(error).__name__}: {error}"


def _factors(transform: Transform, dimension: int, sizes: tuple[int, ...]) -> Factors | str:
    _, owners = entries_of(transform(np.full((2, dimension), 0.5)))
    if not owners:
        return "it gives neither numbers nor text"
    if sizes:
        owners = [str(k) for k, size in enumerate(sizes) for _ in range(size)]
    moves = _dependence(transform, dimension)
    names, inputs = _inputs(moves, owners)
    moved = {k: np.flatnonzero(moves[k]) for k in _first_of_each(inputs)}
    alone = {k: entries for k, entries in moved.items() if moves[:, entries].sum() == len(entries)}
    nodes, table = _table(transform, dimension, _joined(alone.values()))
    points = np.random.default_rng(0).uniform(EDGE, 1 - EDGE, (NODES, dimension))
    drawn, _ = entries_of(transform(points))
    for k, entries in list(alone.items()):
        if not _has_its_steps(nodes, table[:, entries], points[:, k], drawn[:, entries]):
            del alone[k]
    factors = [
        Factor(k, inputs[k], entries, k in alone, _variables(nodes, table[:, alone.get(k, [])]))
        for k, entries in moved.items()
    ]
    return Factors(names, nodes, tuple(factors), transform, dimension)


def entries_of(drawn: Any) -> tuple[np.ndarray, list[str]]:
    """Samples × entries, and the name of the input that each entry is part of."""
    if not isinstance(drawn, Mapping):
        array = np.asarray(drawn)
        columns = array.T if array.ndim == 2 and array.shape[1] <= MOST_NUMBERS else [array]
        drawn = {name: array[name] for name in array.dtype.names or ()} or dict(enumerate(columns))
    parts = {str(name): _numbers(np.asarray(part)) for name, part in drawn.items()}
    owners = [name for name, part in parts.items() for _ in range(part.shape[1])]
    return np.hstack(list(parts.values())), owners


def _numbers(part: np.ndarray) -> np.ndarray:
    """Of a large array, some entries stand for all."""
    flat = part.reshape(len(part), -1)
    flat = flat[:, :: max(-(-flat.shape[1] // MOST_NUMBERS), 1)]
    if part.dtype.kind == "U":  # categories, in no order
        return np.vectorize(lambda text: float(zlib.crc32(text.encode())))(flat)
    return flat.astype(float) if part.dtype.kind in "fiub" else np.zeros((len(part), 0))


def _joined(parts: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *parts])


def _dependence(transform: Transform, dimension: int) -> np.ndarray:
    """Coordinates × entries: whether moving the one across its range changes the other."""
    own, moves = np.eye(dimension, dtype=bool), []
    for base in np.random.default_rng(0).uniform(0.05, 0.95, (3, dimension)):
        low, high, inside = (
            entries_of(transform(np.where(own, level, base)))[0] for level in (1e-9, 1 - 1e-9, base)
        )
        # A matrix product may round differently from row to row, but not from call to call.
        moves += [low != inside, high != inside]
    return np.any(moves, axis=0)


def _inputs(moves: np.ndarray, owners: Sequence[str]) -> tuple[tuple[str, ...], list[int]]:
    """The inputs' names, and each coordinate's input or −1. Those that share one count as one."""
    from scipy.sparse.csgraph import connected_components  # slow to load

    names = list(dict.fromkeys(owners))
    reaches = np.array([moves[:, np.equal(owners, name)].any(axis=1) for name in names], float)
    count, labels = connected_components(reaches @ reaches.T, directed=False)
    joined = [_listed(np.array(names)[labels == label].tolist()) for label in range(count)]
    joined = [name + "′" * joined[:k].count(name) for k, name in enumerate(joined)]
    inputs = np.where(reaches.any(axis=0), labels[reaches.argmax(axis=0)], -1)
    return tuple(joined), inputs.tolist()


def _listed(names: Sequence[str]) -> str:
    first = names[:-1] if len(names) <= 5 else [*names[:2], "…"]
    return f"{', '.join(first)} and {names[-1]}" if first else names[-1]


def _first_of_each(inputs: Sequence[int]) -> list[int]:
    used = [coordinate for coordinate, owner in enumerate(inputs) if owner >= 0]
    return sorted(used, key=lambda k: inputs[:k].count(inputs[k]))[:MOST_FACTORS]


def diagonal(transform: Transform, dimension: int, levels: np.ndarray) -> np.ndarray:
    inside = np.clip(levels, EDGE, 1 - EDGE)
    table, _ = entries_of(transform(np.repeat(inside[:, None], dimension, axis=1)))
    if not np.isfinite(table).all():
        raise ValueError("it gives values that are not finite")
    return table


def _table(
    transform: Transform, dimension: int, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and the entries there. Where one jumps, as a discrete input does, the nodes crowd."""
    nodes = np.concatenate([[0], ndtr(np.linspace(-7, 7, NODES)), [1]])
    table = diagonal(transform, dimension, nodes)
    spread = np.sqrt(_moment(nodes, table[:, entries], 2)) + 1e-300
    steps = (np.diff(table[1:-1, entries], axis=0) == 0)[NODES // 4 : -NODES // 4].any(axis=0)
    while steps.any():
        rises = abs(np.diff(table[:, entries[steps]], axis=0)) / spread[steps]
        wide = np.flatnonzero(rises.max(axis=1) * np.diff(nodes) > 1e-10)
        if not 0 < len(wide) <= MOST_NODES - len(nodes):
            break
        middles = (nodes[wide] + nodes[wide + 1]) / 2
        table = np.insert(table, wide + 1, diagonal(transform, dimension, middles), axis=0)
        nodes = np.insert(nodes, wide + 1, middles)
    return nodes, table


def _has_its_steps(
    nodes: np.ndarray, table: np.ndarray, levels: np.ndarray, drawn: np.ndarray
) -> bool:
    """Return whether the entries `drawn` at these `levels` agree with the table's flat stretches.

    A copula moves a rare value only a little, which a few trials of the map do not show.
    """
    above = np.searchsorted(nodes, levels)
    return not np.any((table[above] == table[above - 1]) & (drawn != table[above]))


def _variables(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The `values` that follow from a coordinate alone, or else its normal score."""
    if values.shape[1]:
        kurtosis = _moment(nodes, values, 4) / (_moment(nodes, values, 2) ** 2 + 1e-300)
        continuous = np.diff(values[:, 0])[abs(nodes[1:] - 0.5) < 0.499].all()
        if not (continuous and kurtosis.max() > LONG_TAIL):
            return values
    return ndtri(np.clip(nodes, EDGE, 1 - EDGE))[:, None]


def weights_of(nodes: np.ndarray) -> np.ndarray:
    """The trapezoidal rule, which is exact for what is linear between the nodes."""
    return np.convolve(np.diff(nodes), [0.5, 0.5])


def _moment(nodes: np.ndarray, values: np.ndarray, power: int) -> np.ndarray:
    weights = weights_of(nodes)
    return weights @ (values - weights @ values) ** power
