"""What stands in for one model: a polynomial and some Gaussian processes, added up."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .basis import Basis
from .process import Process
from .samples import Sampled


class Expansion(NamedTuple):
    """A surrogate as a function of points of the unit cube (samples × dimension)."""

    basis: Basis
    coefficients: np.ndarray
    processes: Mapping[Process, np.ndarray]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(self.coefficients.any(axis=1))
        polynomial = self.basis.at(points, used).T @ self.coefficients[used]
        return sum((w * each(points) for each, w in self.processes.items()), polynomial)

    def detached(self) -> "Expansion":
        """Without the sampler, which may be code that cannot be pickled."""
        basis = copy.copy(self.basis)
        basis.factors = basis.factors._replace(transform=np.asarray)
        return self._replace(basis=basis)


class Surrogate(NamedTuple):
    """Of several outputs at once, which are the last axis of every array."""

    design: Sampled
    coefficients: np.ndarray  # of the terms, the first of which is 1
    processes: Mapping[Process, np.ndarray]  # and the weight of each
    residuals: np.ndarray  # at the leading samples, of fits that left the run out; else NaN
    own: bool = False  # whether it has learnt from the inputs, and not only from cheaper models
    doubts: tuple[int, ...] = ()  # samples at which a run of its model might improve it greatly
    instability: Any = 0.0  # the error of its own part's mean, as in a `Candidate`

    @property
    def mean(self) -> np.ndarray:
        """Over the inputs' laws."""
        return sum((w * each.mean for each, w in self.processes.items()), self.coefficients[0])

    @property
    def expansion(self) -> Expansion:
        return Expansion(self.design.basis, self.coefficients, self.processes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.expansion(points)

    def first(self, count: int) -> np.ndarray:
        """At the design's first samples."""
        return self.design.polynomial(self.coefficients, count) + self._of_processes(count)

    def on_blocks(self, count: int) -> np.ndarray:
        """Its mean on each block of the design's first samples."""
        means = self.design.block_terms(count).T @ self.coefficients
        return (
            means + self.design.block_means(self._of_processes(count)) if self.processes else means
        )

    def _of_processes(self, count: int) -> np.ndarray:
        parts = (w * self.design.process(each, count) for each, w in self.processes.items())
        return sum(parts, np.zeros((count, 1)))

    def plus(self, others: Iterable[tuple["Surrogate", np.ndarray]]) -> "Surrogate":
        """With these multiples of others, as of a model's helpers."""
        coefficients, processes, residuals = self.coefficients, dict(self.processes), self.residuals
        for other, slopes in others:
            coefficients = coefficients + slopes * other.coefficients
            residuals = residuals + slopes * np.nan_to_num(other.residuals)
            for process, weights in other.processes.items() if slopes.any() else ():
                processes[process] = processes.get(process, 0) + slopes * weights
        return self._replace(coefficients=coefficients, processes=processes, residuals=residuals)
