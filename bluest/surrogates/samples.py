"""The polynomial's terms and a process's values on one design's samples, each computed once."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..runs.blocks import LEADING, SLICES, block_of, edges
from .basis import Basis
from .process import Process


class Sampled:
    """`points` gives a range of samples' points of the cube.

    The `leading` points are those that fits are made on. Imported ones follow the samples' there.
    """

    def __init__(
        self, basis: Basis, points: Callable[[range], np.ndarray], grain: int, imported: Any = ()
    ) -> None:
        self.basis, self._points, self._grain = basis, points, grain
        own = basis.factors.widened(points(range(LEADING)))
        self.leading = np.vstack([own, np.reshape(imported, (-1, own.shape[1]))])
        self.terms = basis.at(self.leading)
        self.slices = (
            np.append(block_of(np.arange(len(own)), grain), np.arange(len(imported))) % SLICES
        )
        self._block_terms = np.zeros((len(basis), 0))

    @classmethod
    def at(cls, basis: Basis, points: np.ndarray) -> "Sampled":
        """At no more than the leading number of points."""
        return cls(basis, lambda samples: points[samples.start : samples.stop], LEADING)

    def _chunks(self, first: int, stop: int) -> Iterator[np.ndarray]:
        for start in range(first, stop, LEADING):
            yield self._points(range(start, min(start + LEADING, stop)))

    def process(self, process: Process, count: int) -> np.ndarray:
        """At the first samples. Fixed steps keep the bits the same, whatever came before."""
        while (known := len(process.known)) < count:
            stop = known + min(max(known, SLICES), LEADING)
            process.known = np.concatenate(
                [process.known, *map(process, self._chunks(known, stop))]
            )
        return process.known[:count]

    def polynomial(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """At the first samples, from its coefficients (terms × outputs)."""
        used = np.flatnonzero(coefficients.any(axis=1))
        later = (self.basis.at(points, used) for points in self._chunks(LEADING, count))
        parts = (
            terms.T @ coefficients[used]
            for terms in (self.terms[used, : min(count, LEADING)], *later)
        )
        return np.concatenate(list(parts))

    def block_means(self, values: np.ndarray) -> np.ndarray:
        """Of the first samples' values, which must end with a block."""
        ends = edges(self._grain)[: block_of(len(values), self._grain) + 1]
        return np.add.reduceat(values, ends[:-1]) / np.diff(ends)[:, None]

    def block_terms(self, count: int) -> np.ndarray:
        """Terms × blocks: their means. All models share their inputs, so each is summed once."""
        starts, blocks = edges(self._grain), int(block_of(count, self._grain))
        parts, done = [self._block_terms], self._block_terms.shape[1]
        while done < blocks:
            end = max(int(block_of(starts[done] + LEADING, self._grain)), done + 1)
            samples, ends = range(starts[done], starts[end]), starts[done : end + 1]
            terms = self.basis.at(self._points(samples)) if done else self.terms[:, :LEADING]
            parts.append(np.add.reduceat(terms, ends[:-1] - ends[0], axis=1) / np.diff(ends))
            done = end
        self._block_terms = np.hstack(parts) if len(parts) > 1 else parts[0]
        return self._block_terms[:, :blocks]
