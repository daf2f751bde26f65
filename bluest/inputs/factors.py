"""The independent sources of variation among a problem's inputs.

An *entry* is one number of an input. Each coordinate of the unit cube is a *factor*. It belongs to
one named input, and drives a variable that a polynomial can be written in: the input's own value
where that suits, and else a normal score.
"""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .drawing import Function

MOST_NUMBERS = 1024  # uniform ones for a sample; and entries of an input that are looked at
MOST_FACTORS = 128  # that get polynomials; each input's first ones go first
NODES = 4096  # levels at which the laws are tabulated
MOST_NODES = 1 << 15  # once those at the jumps are added
EDGE = 1e-12  # how near to 0 and 1 a law is tabulated
LONG_TAIL = 5.5  # a kurtosis, just above Gumbel's, beyond which a fit does better in the score
Transform = Callable[[np.ndarray], Any]


class Declaration(NamedTuple):
    """How the entries follow from the cube. Each is its own quantile at a *level* from 0 to 1.

    The normal score of that level is a weighted sum of the coordinates' normal scores.
    """

    owners: list[str]  # the input that each entry is part of
    loadings: np.ndarray  # those weights, as entries × coordinates
    quantiles: Any  # a function that gives levels × entries
    discrete: Sequence[int] = ()  # entries that have no values between their own
    pinned: Sequence[str] = ()  # inputs that are plain numbers
    measured: Sequence[int] = ()  # entries that stand for what lies between their values too
    tables: Sequence[list[int]] = ()  # those among them that are drawn by the row
    free: Sequence[int] = ()  # columns of tables that a located point holds the own values of
    jumps: Sequence[float] = ()  # levels at which an entry is known to jump


class Factor(NamedTuple):
    """One coordinate of the cube, with the variables that it drives."""

    coordinate: int
    input: int  # its place among the names
    entries: np.ndarray  # those that it moves
    alone: bool  # whether it is the level of each of them
    nodes: np.ndarray
    variables: np.ndarray  # nodes × one or more; between the nodes they are taken to be linear
    columns: list[int]  # of a located point, that hold a table's own values

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return variables × samples, at these points of the cube (samples × dimension)."""
        if self.columns and points.shape[1] > self.columns[0]:
            return points[:, self.columns].T
        return self._at_levels(points[:, self.coordinate])

    def _at_levels(self, levels: np.ndarray) -> np.ndarray:
        return np.array([np.interp(levels, self.nodes, each) for each in self.variables.T])

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the variables and weights of Gauss's rule on the stretches between the nodes."""
        places, shares = np.polynomial.legendre.leggauss(3)
        lengths = np.diff(self.nodes)[:, None] / 2
        levels = self.nodes[:-1, None] + lengths * (places + 1)
        return self._at_levels(levels.ravel()), (lengths * shares).ravel()


class Factors(NamedTuple):
    """All factors of a problem, with a table of each entry's law."""

    names: tuple[str, ...]  # of the inputs, which are independent of each other
    nodes: np.ndarray  # levels from 0 to 1
    factors: tuple[Factor, ...]
    transform: Transform
    dimension: int
    table: np.ndarray  # nodes × entries: their quantiles
    declared: Declaration  # without its function, so that it can be pickled
    inputs: list[int]  # each entry's place among the names, or −1 for a plain number

    def widened(self, points: np.ndarray) -> np.ndarray:
        """Return points of the cube with the further columns that `Cube.locate` gives."""
        tables = sorted((each for each in self.factors if each.columns), key=lambda f: f.columns)
        return np.hstack([points[:, : self.dimension], *(each.at(points).T for each in tables)])


def factors_of(declared: Declaration, transform: Transform) -> Factors:
    """Tabulate the laws, and return a factor for each coordinate that moves any entry."""
    nodes, table, discrete = _tabulated(declared)
    loadings = np.where(np.ptp(table, axis=0)[:, None] > 0, declared.loadings, 0)
    moves = loadings != 0
    dimension = loadings.shape[1]
    names, inputs = _inputs(moves, declared)
    factors = []
    for coordinate in _first_of_each(moves, inputs):
        entries = np.flatnonzero(moves[:, coordinate])
        alone = moves[entries].sum() == len(entries) and loadings[entries].min() >= 0
        variables = _variables(nodes, table[:, entries]) if alone else _scores(nodes)
        columns = [dimension + k for k, entry in enumerate(declared.free) if entry in entries]
        if columns:
            variables = table[:, entries]
        owner = inputs[entries[0]]
        factors.append(Factor(coordinate, owner, entries, alone, nodes, variables, columns))
    declared = declared._replace(loadings=loadings, quantiles=None, discrete=discrete)
    return Factors(names, nodes, tuple(factors), transform, dimension, table, declared, inputs)


def entries_of(drawn: Any) -> tuple[np.ndarray, list[str]]:
    """Return samples × entries, and the name of the input that each entry is part of."""
    if not isinstance(drawn, Mapping):
        array = np.asarray(drawn)
        columns = array.T if array.ndim == 2 and array.shape[1] <= MOST_NUMBERS else [array]
        drawn = {name: array[name] for name in array.dtype.names or ()} or dict(enumerate(columns))
    parts = {str(name): _numbers(np.asarray(part)) for name, part in drawn.items()}
    owners = [name for name, part in parts.items() for _ in range(part.shape[1])]
    return np.hstack(list(parts.values())), owners


def _numbers(part: np.ndarray) -> np.ndarray:
    """Return samples × numbers. Of a large array, some entries stand for all."""
    flat = part.reshape(len(part), -1)
    flat = flat[:, :: math.ceil(flat.shape[1] / MOST_NUMBERS) or 1]
    if part.dtype.kind == "U":  # categories, in no order
        return np.vectorize(lambda text: float(zlib.crc32(text.encode())))(flat)
    return flat.astype(float) if part.dtype.kind in "fiub" else np.zeros((len(part), 0))


def _inputs(moves: np.ndarray, declared: Declaration) -> tuple[tuple[str, ...], list[int]]:
    """Return the inputs' names, and each entry's input. Those that share a factor count as one."""
    from scipy.sparse.csgraph import connected_components  # slow to load

    names = [name for name in dict.fromkeys(declared.owners) if name not in declared.pinned]
    owners = np.array(declared.owners)
    reaches = np.array([moves[owners == name].any(axis=0) for name in names], float)
    count, labels = connected_components(reaches @ reaches.T, directed=False)
    joined = [_listed(np.array(names)[labels == label].tolist()) for label in range(count)]
    # A joined name may also be another input's own, so each repeat gets a further prime.
    joined = [name + "′" * joined[:k].count(name) for k, name in enumerate(joined)]
    places = dict(zip(names, labels.tolist()))
    return tuple(joined), [places.get(owner, -1) for owner in declared.owners]


def _listed(names: Sequence[str]) -> str:
    first = names[:-1] if len(names) <= 5 else [*names[:2], "…"]
    return f"{', '.join(first)} and {names[-1]}" if first else names[-1]


def _first_of_each(moves: np.ndarray, inputs: list[int]) -> list[int]:
    """Return the coordinates that move anything: each input's first, then its second, and so on."""
    used = np.flatnonzero(moves.any(axis=0)).tolist()
    owners = [inputs[entry] for entry in moves.argmax(axis=0)[used]]
    turns = [owners[:k].count(owner) for k, owner in enumerate(owners)]
    return [coordinate for _, coordinate in sorted(zip(turns, used))][:MOST_FACTORS]


def _tabulated(declared: Declaration) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return nodes, the entries there, and the discrete entries. The nodes crowd at any jump."""
    sides = np.add.outer(declared.jumps, [-1e-11, 1e-11]).ravel()
    nodes = np.unique([0, 1, *ndtr(np.linspace(-7, 7, NODES)), *sides])
    table = _quantiles(declared.quantiles, nodes)
    # What does not say that it is discrete shows it, by being flat after most of its rises.
    rises = np.diff(table, axis=0) != 0
    widths = np.diff(nodes)[1:]
    stepped = widths @ (rises[:-1] & ~rises[1:]) > widths @ (rises[:-1] & rises[1:])
    stepped[list(declared.discrete)] = True
    stepped[list(declared.measured)] = False
    spreads = np.sqrt(_moment(nodes, table, 2)) + 1e-300
    spreads[list(declared.measured)] = np.inf
    while True:
        steps = abs(np.diff(table, axis=0)) / spreads
        # A continuous entry jumps too, where its law has a gap or an angle wraps around.
        stands_out = steps > 2 * (np.roll(steps, 1, axis=0) + np.roll(steps, -1, axis=0))
        jumps = np.where(stepped | stands_out, steps, 0).max(axis=1)
        wide = np.flatnonzero(jumps * np.diff(nodes) > 1e-10)
        if not 0 < len(wide) <= MOST_NODES + len(sides) - len(nodes):
            return nodes, table, np.flatnonzero(stepped).tolist()
        middles = (nodes[wide] + nodes[wide + 1]) / 2
        table = np.insert(table, wide + 1, _quantiles(declared.quantiles, middles), axis=0)
        nodes = np.insert(nodes, wide + 1, middles)


def _quantiles(function: Function, levels: np.ndarray) -> np.ndarray:
    table = np.asarray(function(np.clip(levels, EDGE, 1 - EDGE)), float)
    if not np.isfinite(table).all():
        raise ValueError("it gives values that are not finite")
    return table


def _variables(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the `values`, or the normal score if they are continuous and long-tailed."""
    kurtosis = _moment(nodes, values, 4) / (_moment(nodes, values, 2) ** 2 + 1e-300)
    continuous = np.diff(values[:, 0])[abs(nodes[1:] - 0.5) < 0.499].all()
    return _scores(nodes) if continuous and kurtosis.max() > LONG_TAIL else values


def _scores(nodes: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(nodes, EDGE, 1 - EDGE))[:, None]


def weights_of(nodes: np.ndarray) -> np.ndarray:
    """Return the trapezoidal rule, which is exact for what is linear between the nodes."""
    return np.convolve(np.diff(nodes), [0.5, 0.5])


def _moment(nodes: np.ndarray, values: np.ndarray, power: int) -> np.ndarray:
    """Return a central moment of each column of a table."""
    weights = weights_of(nodes)
    return weights @ (values - weights @ values) ** power
