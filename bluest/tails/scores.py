"""The standard normal scores that the search works in, and the inputs that they stand for."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..inputs.drawing import in_cube
from ..inputs.factors import Factors
from ..surrogates.variables import Variables
from .constants import FURTHEST


class Scores:
    """The normal scores: one for each factor, and then for each further number that matters."""

    def __init__(self, factors: Factors) -> None:
        self.factors = factors
        of_factors = [each.coordinate for each in factors.factors]
        used = np.flatnonzero(factors.declared.loadings.any(axis=0)).tolist()
        self._coordinates = list(dict.fromkeys(of_factors + used))
        renumbered = tuple(each._replace(coordinate=k) for k, each in enumerate(factors.factors))
        self._variables = Variables(factors._replace(factors=renumbered))

    def __len__(self) -> int:
        return len(self._coordinates)

    def of(self, points: np.ndarray) -> np.ndarray:
        return ndtri(points[:, self._coordinates])

    def points(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        points = in_cube(rng, len(scores), self.factors.dimension)
        points[:, self._coordinates] = ndtr(np.clip(scores, -FURTHEST, FURTHEST))
        return points

    def variables(self, scores: np.ndarray) -> np.ndarray:
        """Return the variables of a Gaussian process, in the shape variables × samples."""
        return self._variables.at(ndtr(scores))
