"""Products of polynomials that are orthonormal for the inputs' laws.

Each factor's variable is a table over one uniform number, and is linear between the nodes. Gauss's
rule on those stretches gives every product but the first a mean of zero, whatever the law.
"""

import functools
import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from ..inputs.factors import Factor, Factors
from ..inputs.inputs import Cube
from .constants import HIGHEST, HYPERBOLIC, TERMS

Term = tuple[tuple[int, int], ...]  # factors and their degrees


class Orthonormal:
    """The polynomials of one factor, by Arnoldi's process. An input with n values has only n."""

    def __init__(self, factor: Factor, highest: int) -> None:
        x, weights = factor.quadrature()
        self._factor = factor
        self._means = (x @ weights)[:, None]
        x -= self._means
        found = np.ones((highest + 1, len(weights)))
        self._steps: list[tuple[int, int, np.ndarray, float]] = []
        for lower, variable in np.ndindex(highest, len(x)):
            if not lower < len(self) <= highest:
                break
            known = found[: len(self)]
            raised = x[variable] * found[lower]
            overlaps = known @ (weights * raised)
            overlaps += known @ (weights * (raised - overlaps @ known))  # removes the rounding
            new = raised - overlaps @ known
            if weights @ new**2 > 1e-7 * weights @ raised**2:
                norm = np.sqrt(weights @ new**2)
                found[len(self)] = new / norm
                self._steps.append((lower, variable, overlaps, norm))
        self.kurtosis = (found[: len(self)] ** 2) ** 2 @ weights

    def __len__(self) -> int:
        return len(self._steps) + 1

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return polynomials × samples, at these points of the cube."""
        x = self._factor.at(points) - self._means
        values = np.ones((len(self), len(points)))
        for k, (lower, variable, overlaps, norm) in enumerate(self._steps, 1):
            values[k] = (x[variable] * values[lower] - overlaps @ values[:k]) / norm
        return values


class Basis:
    """The first terms, each of which is a product of the factors' polynomials.

    `inputs` is terms × inputs, and says which of them each term varies with.

    `parents[i, j]` says that term j is term i with one degree more.
    """

    def __init__(self, factors: Factors) -> None:
        self.factors = factors
        # With many factors, only low degrees are among the first terms.
        terms = _terms((HIGHEST,) * len(factors.factors))
        highest = max([degree for term in terms for _, degree in term], default=0)
        self._families = [Orthonormal(each, highest) for each in factors.factors]
        self._terms = _terms(tuple(len(family) - 1 for family in self._families))
        places = {term: place for place, term in enumerate(self._terms)}
        self.inputs = np.zeros((len(self), len(factors.names)), bool)
        self.parents = np.zeros((len(self), len(self)), bool)
        self.kurtosis = np.ones(len(self))
        for place, term in enumerate(self._terms):
            self.parents[[places[lower] for lower in _lowered(term)], place] = True
            for factor, degree in term:
                self.inputs[place, factors.factors[factor].input] = True
                self.kurtosis[place] *= self._families[factor].kurtosis[degree]

    def __len__(self) -> int:
        return len(self._terms)

    def at(
        self, points: np.ndarray, wanted: Sequence[int] | np.ndarray | None = None
    ) -> np.ndarray:
        """Return all or the `wanted` terms × samples, at points (samples × dimension)."""

        @functools.cache
        def family(factor: int) -> np.ndarray:
            return self._families[factor].at(points)

        terms = self._terms if wanted is None else [self._terms[place] for place in wanted]
        values = np.ones((len(terms), len(points)))
        for row, term in zip(values, terms):
            for factor, degree in term:
                row *= family(factor)[degree]
        return values


@functools.lru_cache(maxsize=2)
def basis_of(cube: Cube) -> Basis:
    """Return the polynomials in a cube's factors, which it must have."""
    return Basis(cube.require_factors())


@functools.lru_cache(maxsize=8)
def _terms(highest: tuple[int, ...]) -> list[Term]:
    """Return the first terms in hyperbolic order. Each comes after all with lower degrees."""
    terms: list[Term] = []
    waiting: list[tuple[float, Term, Term]] = [(0, (), ())]
    while waiting and len(terms) < TERMS:
        terms.append(heapq.heappop(waiting)[-1])
        for term in _raised(terms[-1], highest):
            norm = round(sum(degree**HYPERBOLIC for _, degree in term), 9)
            heapq.heappush(waiting, (norm, term[::-1], term))
    return terms


def _raised(term: Term, highest: tuple[int, ...]) -> Iterator[Term]:
    """Yield the term with one degree more in its last factor or a later one.

    That reaches every term exactly once.
    """
    last, degree = term[-1] if term else (-1, HIGHEST)
    if term and degree < highest[last]:
        yield (*term[:-1], (last, degree + 1))
    for factor in range(last + 1, len(highest)):
        if highest[factor]:
            yield (*term, (factor, 1))


def _lowered(term: Term) -> Iterator[Term]:
    """Yield the term with one degree less in each of its factors."""
    for k, (factor, degree) in enumerate(term):
        lower = ((factor, degree - 1),) if degree > 1 else ()
        yield term[:k] + lower + term[k + 1 :]
