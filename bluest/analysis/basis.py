"""Products of polynomials that are orthonormal for the inputs' laws.

Each polynomial is a table over one uniform number, and is linear between the nodes. So every
product but the first has a mean of exactly zero, whatever the law.
"""

import functools
import heapq
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..laws.cube import from_cube
from ..laws.drawing import columns_of
from ..laws.factors import Factors, Transform, factors_of, weights_of
from ..values.samplers import CubeSampler, Sampler

TERMS = 500
HIGHEST = 20  # degree in one factor
HYPERBOLIC = 0.75  # the norm of the degrees that orders the terms; below 1, interactions come late
Term = tuple[tuple[int, int], ...]  # factors and their degrees


class Basis:
    """`inputs` is terms × inputs, and says which of them each term varies with."""

    def __init__(self, factors: Factors) -> None:
        self.factors, weights = factors, weights_of(factors.nodes)
        # With many factors, only low degrees are among the first terms.
        terms = _terms((HIGHEST,) * len(factors.factors))
        highest = max([degree for term in terms for _, degree in term], default=0)
        self._tables = [orthonormal(each.variables, weights, highest) for each in factors.factors]
        self._terms = _terms(tuple(len(table) - 1 for table in self._tables))
        self._places = {term: place for place, term in enumerate(self._terms)}
        self.inputs = np.zeros((len(self._terms), len(factors.names)), bool)
        self.parents = np.zeros((len(self._terms),) * 2, bool)
        moments = [table**4 @ weights for table in self._tables]
        self.kurtosis = np.array([math.prod(moments[f][d] for f, d in t) for t in self._terms])
        for place, term in enumerate(self._terms):
            self.inputs[place, [factors.factors[factor].input for factor, _ in term]] = True
            self.parents[[self._places[lower] for lower in _lowered(term)], place] = True

    def __len__(self) -> int:
        return len(self._terms)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Terms × samples, from points of the unit cube (samples × dimension)."""
        nodes, polynomials = self.factors.nodes, []
        for factor, table in zip(self.factors.factors, self._tables):
            uniform = points[:, factor.coordinate]
            below = np.searchsorted(nodes[1:-1], uniform, side="right")
            share = (uniform - nodes[below]) / (nodes[below + 1] - nodes[below])
            left = table.take(below, axis=1)
            polynomials.append(left + share * (table.take(below + 1, axis=1) - left))
        values = np.empty((len(self), len(points)))
        values[0] = 1
        for row, term in zip(values[1:], self._terms[1:]):
            factor, degree = term[-1]
            np.multiply(values[self._places[term[:-1]]], polynomials[factor][degree], out=row)
        return values


def basis_of(sampler: Sampler, cube_map: int) -> Basis | str:
    """Or why there is none. `cube_map` is the version of the map from the unit cube."""
    if isinstance(sampler, CubeSampler):
        return _basis(sampler.transform, sampler.dimension, ())
    return _of_laws(getattr(sampler, "draw", None), cube_map)


@functools.lru_cache(maxsize=2)
def _of_laws(draw: Any, cube_map: int) -> Basis | str:
    cube = from_cube(draw, cube_map)
    return cube if isinstance(cube, str) else _basis(*cube, columns_of(draw))


def _basis(transform: Transform, dimension: int, sizes: tuple[int, ...]) -> Basis | str:
    factors = factors_of(transform, dimension, sizes)
    return factors if isinstance(factors, str) else Basis(factors)


def orthonormal(variables: np.ndarray, weights: np.ndarray, highest: int) -> np.ndarray:
    """Polynomials × nodes, by Arnoldi's process. An input with n values has only n of them."""
    centred = (variables - weights @ variables).T
    found = np.ones((1, len(weights)))
    for lower in range(highest):
        for variable in centred if lower < len(found) else ():
            new = variable * found[lower]
            size = weights @ new**2
            for _ in range(2):  # the second pass removes the first one's rounding
                new = new - (found @ (weights * new)) @ found
            if weights @ new**2 > 1e-7 * size:
                found = np.vstack([found, new / np.sqrt(weights @ new**2)])
    return found[: highest + 1]


@functools.lru_cache(maxsize=8)
def _terms(highest: tuple[int, ...]) -> list[Term]:
    """The first terms in hyperbolic order. Each comes after all that have lower degrees."""
    terms: list[Term] = []
    waiting: list[tuple[float, Term, Term]] = [(0, (), ())]
    while waiting and len(terms) < TERMS:
        terms.append(heapq.heappop(waiting)[-1])
        for term in _raised(terms[-1], highest):
            norm = round(sum(degree**HYPERBOLIC for _, degree in term), 9)
            heapq.heappush(waiting, (norm, term[::-1], term))
    return terms


def _raised(term: Term, highest: tuple[int, ...]) -> Iterator[Term]:
    """One degree more in its last factor or a later one, which reaches every term once."""
    last, degree = term[-1] if term else (-1, HIGHEST)
    if term and degree < highest[last]:
        yield (*term[:-1], (last, degree + 1))
    for factor in range(last + 1, len(highest)):
        if highest[factor]:
            yield (*term, (factor, 1))


def _lowered(term: Term) -> Iterator[Term]:
    for k, (factor, degree) in enumerate(term):
        yield (*term[:k], *[(factor, degree - 1)] * (degree > 1), *term[k + 1 :])
