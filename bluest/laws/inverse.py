"""The way back from inputs to points of the unit cube that give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from .factors import EDGE, Factors, diagonal, entries_of

TRIED, STEPS = 2048, 1025  # points that show how the map mixes its numbers, and along each ray


class Inverse:
    """It holds only tables, so it can be pickled whatever the sampler is.

    An entry that one number drives is looked up. Those that share numbers are taken for rising
    functions of linear forms in the normal scores, as in a normal vector or a Gaussian copula.
    """

    def __init__(self, factors: Factors) -> None:
        self._dimension, transform = factors.dimension, factors.transform
        normals = np.random.default_rng(0).normal(
            size=(TRIED + factors.dimension, factors.dimension)
        )
        drawn = transform(ndtr(normals))
        self._keys = list(drawn) if isinstance(drawn, Mapping) else None
        known, self.owners = entries_of(drawn)
        table = diagonal(transform, factors.dimension, factors.nodes)
        self.centres = known.mean(axis=0)
        self.scales = known.std(axis=0) + 1e-12 * abs(known).max(axis=0) + 1e-300
        self.low, self.high = np.full((2, len(self.scales)), [[-np.inf], [np.inf]])
        self.moved = np.unique([entry for each in factors.factors for entry in each.entries])
        self._alone, self._sure = [], []
        for coordinate, _, entries, _, _ in (each for each in factors.factors if each.alone):
            order = np.argsort(values := table[:, entries[0]], kind="stable")
            self._alone.append((coordinate, entries[0], values[order], factors.nodes[order]))
            self.low[entries], self.high[entries] = (
                table[:, entries].min(0),
                table[:, entries].max(0),
            )
            steps = np.diff(values)
            self._sure += [*entries] * bool(len(entries) == 1 and steps.min() * steps.max() >= 0)
        mixed = sorted({k for each in factors.factors if not each.alone for k in each.entries})
        self._rays = dict[int, np.ndarray]()
        self._along = np.linspace(-7, 7, STEPS)
        for entry, slopes in zip(
            mixed, np.linalg.lstsq(normals, (known - self.centres)[:, mixed])[0].T
        ):
            ray = np.outer(self._along, slopes / (np.linalg.norm(slopes) or 1))
            self._rays[entry] = np.maximum.accumulate(entries_of(transform(ndtr(ray)))[0][:, entry])
        forms = np.linalg.lstsq(normals, self._scores(known))[0]
        self._unmixing = np.linalg.pinv(forms, rcond=1e-4)

    def entries(self, drawn: Any) -> np.ndarray:
        """Samples × the inputs' numbers."""
        return entries_of({key: drawn[key] for key in self._keys} if self._keys else drawn)[0]

    def _scores(self, entries: np.ndarray) -> np.ndarray:
        """A value that a stretch of the ray has gets the middle of that stretch."""
        scores = np.zeros((len(entries), len(self._rays)))
        for own, (entry, ray) in zip(scores.T, self._rays.items()):
            last = np.interp(entries[:, entry], ray, self._along)
            first = np.interp(-entries[:, entry], -ray[::-1], self._along[::-1])
            own[:] = (
                np.maximum(first, np.minimum(last, 0) - 1)
                + np.minimum(last, np.maximum(first, 0) + 1)
            ) / 2
        return scores

    def points(self, entries: np.ndarray) -> np.ndarray:
        """A value beyond its law's range gets the nearest one within it."""
        points = np.full((len(entries), self._dimension), 0.5)
        if self._rays:
            points = ndtr(self._scores(entries) @ self._unmixing)
        for coordinate, entry, values, levels in self._alone:
            points[:, coordinate] = np.interp(entries[:, entry], values, levels)
        return np.clip(points, EDGE, 1 - EDGE)

    def beyond(self, entries: np.ndarray) -> np.ndarray:
        """How far each entry lies outside its law's range, in deviations."""
        return np.maximum(np.maximum(self.low - entries, entries - self.high), 0) / self.scales

    def off(self, entries: np.ndarray) -> np.ndarray:
        """That, or how far it lies from the nearest value of a discrete law."""
        gaps = self.beyond(entries)
        for _, entry, values, _ in self._alone:
            if 1 < len(distinct := np.unique(values)) < len(values) / 2:
                middles = (distinct[1:] + distinct[:-1]) / 2
                nearest = distinct[np.searchsorted(middles, entries[:, entry])]
                gaps[:, entry] = abs(nearest - entries[:, entry]) / self.scales[entry]
        return gaps

    def misses(self, entries: np.ndarray, factors: Factors) -> np.ndarray:
        """By sample, how far the input at its point is from it, in deviations."""
        gaps = abs(self.entries(factors.transform(self.points(entries))) - entries) / self.scales
        gaps[:, self._sure] = self.beyond(entries)[:, self._sure]  # between measured values too
        return gaps[:, self.moved].max(axis=1, initial=0)
