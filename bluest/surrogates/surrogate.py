"""What stands in for one model, and its values on a design's samples.

A surrogate is the sum of a polynomial and some Gaussian processes. The design keeps the parts that
are slow to compute.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runs.blocks import LEADING, SLICES, block_of, edges
from .basis import Basis
from .constants import FOLDS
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


class SampledDesign:
    """A design, whose `points` gives the points of the unit cube for a range of samples.

    Fits are made on the `leading` points, which are the first samples' and then the imported ones.
    The polynomial's `terms`, the process's variables `x`, and the `folds` are at these points.
    """

    def __init__(
        self, basis: Basis, points: Callable[[range], np.ndarray], grain: int, imported: Any = ()
    ) -> None:
        self.basis = basis
        self.variables = Variables(basis.factors)
        self._points = points
        self._grain = grain
        own = basis.factors.widened(points(range(LEADING)))
        self.leading = np.vstack([own, *imported])
        self.terms = basis.at(self.leading)
        # About the share of the inputs that lie further out in some coordinate.
        levels = self.leading[:, [each.coordinate for each in basis.factors.factors]]
        self.beyond = levels.shape[1] * (1 - abs(2 * levels - 1).max(axis=1))
        self.x = self.variables.at(self.leading)
        self.folds = np.append(block_of(np.arange(len(own)), grain), np.arange(len(imported)))
        self.folds %= FOLDS
        self._block_terms: list[np.ndarray] = []  # blocks × terms, for each LEADING samples

    def first(self, surrogate: Surrogate, count: int) -> np.ndarray:
        """Return the surrogate's values at so many of the first samples."""
        used = surrogate.coefficients.any(axis=1)
        parts = [self.terms[used, : min(count, LEADING)].T @ surrogate.coefficients[used]]
        for start in range(LEADING, count, LEADING):
            parts.append(surrogate.polynomial(self._points(range(count)[start : start + LEADING])))
        return np.vstack(parts) + self._of_processes(surrogate, count)

    def on_blocks(self, surrogate: Surrogate, count: int) -> np.ndarray:
        """Return its mean on each block of those samples. No block may be longer than LEADING."""
        # All models share their inputs, so the terms are summed once for all.
        for start in range(LEADING * len(self._block_terms), count, LEADING):
            samples = range(start, start + LEADING)
            terms = self.basis.at(self._points(samples)) if start else self.terms[:, :LEADING]
            self._block_terms.append(self.block_means(terms.T, start))
        means = self.block_means(self._of_processes(surrogate, count))
        return means + np.vstack(self._block_terms)[: len(means)] @ surrogate.coefficients

    def block_means(self, values: np.ndarray, start: int = 0) -> np.ndarray:
        """Return the blocks' means of these values, which fill whole blocks from the `start` on."""
        ends = edges(self._grain) - start
        ends = ends[(ends >= 0) & (ends <= len(values))]
        return np.add.reduceat(values, ends[:-1]) / np.diff(ends)[:, None]

    def _of_processes(self, surrogate: Surrogate, count: int) -> np.ndarray:
        """Return the weighted sum of a surrogate's processes at so many of the first samples."""
        parts = (w * self.process(each, count) for each, w in surrogate.processes.items())
        return sum(parts, np.zeros((count, 1)))

    def process(self, process: Process, count: int) -> np.ndarray:
        """Return a process's values at so many of the first samples."""
        # Fixed steps keep the bits the same, whatever was asked before.
        while (known := len(process.known)) < count:
            points = self._points(range(known, known + min(max(known, SLICES), LEADING)))
            process.known = np.vstack([process.known, process(self.variables.at(points))])
        return process.known[:count]
