"""The standardised variables that a Gaussian process measures its distances in."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre

from ..inputs.factors import Factor, Factors
from .constants import MOST_VARIABLES

STRETCHES = 32  # of a variable's range
ORDER = 5  # nodes in each of them
MOST_ATOMS = 512  # values of a discrete variable that are nodes themselves


class Variables:
    """One variable for each factor. Each of the `rules` has nodes and weights for its law."""

    def __init__(self, factors: Factors) -> None:
        self._factors: list[tuple[Factor, float, float]] = []
        self.rules = []
        for factor in factors.factors[:MOST_VARIABLES]:
            (values, *_), weights = factor.quadrature()
            if np.ptp(values) > 0:
                mean = weights @ values
                deviation = np.sqrt(weights @ (values - mean) ** 2)
                self._factors.append((factor, mean, deviation))
                self.rules.append(_rule((values - mean) / deviation, weights))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return variables × samples, from points of the unit cube (samples × dimension)."""
        found = [(each.at(points)[0] - mean) / deviation for each, mean, deviation in self._factors]
        return np.reshape(found, (len(found), len(points)))


def _rule(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for this law. A value that has a probability is a node of its own.

    A kernel can be far narrower than the gaps between such values, and no polynomial follows that.
    """
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    masses = np.where(counts > 1, np.bincount(places, weights), 0)
    atoms = np.argsort(-masses, kind="stable")[: min(np.count_nonzero(masses), MOST_ATOMS)]
    nodes, shares = _short_rule(values, np.where(np.isin(places, atoms), 0, weights))
    return np.append(nodes, distinct[atoms]), np.append(shares, masses[atoms])


def _short_rule(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few nodes and weights that give any piecewise polynomial the same mean."""
    edges = np.sinh(np.linspace(np.arcsinh(values.min()), np.arcsinh(values.max()), STRETCHES + 1))
    middles = (edges[1:] + edges[:-1]) / 2
    halves = np.diff(edges) / 2
    own = np.searchsorted(edges[1:-1], values)
    polynomials = legendre.legvander((values - middles[own]) / halves[own], ORDER - 1)
    moments = np.array([np.bincount(own, weights * each, STRETCHES) for each in polynomials.T])
    places = legendre.leggauss(ORDER)[0]
    found = np.linalg.solve(legendre.legvander(places, ORDER - 1).T, moments)
    return (middles + places[:, None] * halves).ravel(), found.ravel()


def spread_out(points: np.ndarray, chosen: Iterable[int], count: int) -> list[int]:
    """Add the point that is furthest from all the chosen ones, until there are so many."""
    from scipy.spatial.distance import cdist  # slow to load

    chosen = list(chosen)
    distances = cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(distances.argmax())
        distances = np.minimum(distances, cdist(points, points[chosen[-1:]])[:, 0])
    return chosen
