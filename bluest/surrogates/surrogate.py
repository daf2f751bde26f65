"""What stands in for one model: a polynomial and some Gaussian processes, added up."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .basis import Basis
from .process import Process
from .variables import Variables


class Surrogate(NamedTuple):
    """A function of the inputs with several outputs, which are the last axis of every array."""

    basis: Basis
    variables: Variables
    coefficients: np.ndarray  # of the terms, the first of which is 1
    processes: Mapping[Process, np.ndarray | float]  # and the weight of each

    @property
    def mean(self) -> np.ndarray:
        """Its exact mean over the inputs' laws."""
        return sum((w * each.mean for each, w in self.processes.items()), self.coefficients[0])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return its values at these points of the unit cube (samples × dimension)."""
        x = self.variables.at(points)
        return sum((w * each(x) for each, w in self.processes.items()), self.polynomial(points))

    def polynomial(self, points: np.ndarray) -> np.ndarray:
        """Return its polynomial's values at these points."""
        used = np.flatnonzero(self.coefficients.any(axis=1))
        return self.basis.at(points, used).T @ self.coefficients[used]


def weighted_sum(weights: Iterable[np.ndarray], surrogates: Sequence[Surrogate]) -> Surrogate:
    """Add up the surrogates, each with a weight for every output."""
    coefficients = np.zeros_like(surrogates[0].coefficients)
    processes: dict[Process, np.ndarray] = {}
    for weight, surrogate in zip(weights, surrogates):
        if weight.any():
            coefficients += weight * surrogate.coefficients
            for process, factor in surrogate.processes.items():
                processes[process] = processes.get(process, 0) + weight * factor
    return surrogates[0]._replace(coefficients=coefficients, processes=processes)
