"""The way back from inputs to points of the unit cube that give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .factors import EDGE, Factors, entries_of, weights_of

USUAL = 2048  # quantiles, that give an entry's mean and deviation
PRINTED = 6e-6  # the share by which a table of six digits rounds a number
FEW_ROWS = 64  # of a table, which then say little of what lies between them


class Cloud:
    """The distinct rows of some `columns` that are drawn together, as a cloud of points."""

    def __init__(self, factors: Factors, columns: list[int]) -> None:
        from scipy.spatial import KDTree  # slow to load

        self.columns = columns
        weights = weights_of(factors.nodes)
        rows, places = np.unique(factors.table[:, columns], axis=0, return_inverse=True)
        self.levels = np.bincount(places, weights * factors.nodes) / np.bincount(places, weights)
        # Distances are Mahalanobis's, so that a thin cloud does not reach far to its sides.
        units = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), np.inf)
        correlation = np.cov((rows / units).T, bias=True) + 1e-6 * np.eye(len(columns))
        self._whitening = np.linalg.cholesky(np.linalg.inv(correlation)) / units[:, None]
        self._tree = KDTree(rows @ self._whitening)
        self.reach = self._tree.query(self._tree.data, k=[2])[0].max()  # the widest gap in it

    def nearest(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's distance from the nearest row, and that row's level, as columns."""
        distances, rows = self._tree.query(entries[:, self.columns] @ self._whitening, k=[1])
        return distances, self.levels[rows]


class Inverse:
    """Finds the points that give some inputs, and tells how far those lie from the laws.

    It holds only tables, so it can be pickled whatever the sampler is. The `example` is a batch of
    inputs, which shows their form. `moved` lists the entries that a given input must match, which
    are all of them.
    """

    def __init__(self, factors: Factors, example: Any) -> None:
        self._nodes = factors.nodes
        self._table = factors.table
        self._declared = factors.declared
        self._keys = list(example) if isinstance(example, Mapping) else None
        self.owners = self._declared.owners
        self.moved = np.arange(len(self.owners))
        self.low = self._table.min(axis=0)
        self.high = self._table.max(axis=0)
        # They leave out the far tails, in which a law may have all of its variance.
        usual = self._table[np.searchsorted(self._nodes, (np.arange(USUAL) + 0.5) / USUAL)]
        self.centres = usual.mean(axis=0)
        self.scales = usual.std(axis=0) + 1e-12 * abs(usual).max(axis=0) + 1e-200
        self._orders = np.argsort(self._table.T, kind="stable")
        self._strict = [*self._declared.discrete, *np.flatnonzero(self.low == self.high)]
        # The values of each entry that has separate ones, and at how many nodes it has each.
        self.listed = {
            entry: np.unique(self._table[:, entry], return_counts=True)
            for entry in (*self._strict, *self._declared.measured)
        }
        self._clouds = [Cloud(factors, columns) for columns in self._declared.tables]
        self._alone = {each.coordinate: each.entries[0] for each in factors.factors if each.alone}
        self._unmixing = np.linalg.pinv(self._declared.loadings.T, rcond=1e-4)

    def entries(self, drawn: Any) -> np.ndarray:
        """Return samples × the inputs' numbers. A listed value that was rounded is restored."""
        entries = entries_of({key: drawn[key] for key in self._keys} if self._keys else drawn)[0]
        for entry in self.listed:
            nearest = self._nearest(entries, entry)
            rounding = np.where(nearest % 1 == 0, 1e-14, PRINTED) * abs(nearest)
            same = abs(entries[:, entry] - nearest) <= rounding
            entries[same, entry] = nearest[same]
        return entries

    def _nearest(self, entries: np.ndarray, entry: int) -> np.ndarray:
        """Return the nearest listed values, or the given ones where the table is too coarse."""
        values, counts = self.listed[entry]
        places = np.searchsorted((values[1:] + values[:-1]) / 2, entries[:, entry])
        return np.where(counts[places] > 1, values[places], entries[:, entry])

    def _levels(self, entries: np.ndarray) -> np.ndarray:
        """Return each entry's cdf. A value that has a probability gets the middle of its levels."""
        levels = np.empty(entries.shape)
        for entry, order in enumerate(self._orders):
            given = entries[:, entry]
            column = self._table[:, entry]
            values = column[order]
            nodes = self._nodes[order]
            first = np.interp(-given, -values[::-1], nodes[::-1])
            middle = (first + np.interp(given, values, nodes)) / 2
            # An angle or a transform may give a value at several levels, and none between them.
            misses = abs(np.interp(middle, self._nodes, column) - given) / self.scales[entry]
            next_node = nodes[np.searchsorted(values[:-1], given)]
            levels[:, entry] = np.where(misses < 1e-4, middle, next_node)
        for cloud in self._clouds:
            levels[:, cloud.columns] = cloud.nearest(entries)[1]
        return np.clip(levels, EDGE, 1 - EDGE)

    def points(self, entries: np.ndarray) -> np.ndarray:
        """Return the points, as `Cube.locate` does. A value beyond its law gets the nearest one."""
        levels = self._levels(entries)
        points = np.clip(ndtr(ndtri(levels) @ self._unmixing), EDGE, 1 - EDGE)
        points[:, list(self._alone)] = levels[:, list(self._alone.values())]
        return np.hstack([points, entries[:, list(self._declared.free)]])

    def beyond(self, entries: np.ndarray) -> np.ndarray:
        """Return how far each entry lies outside its law, in deviations.

        That is at least 1 for a value that a discrete law never gives, or outside a table's cloud.
        """
        gaps = abs(entries - np.clip(entries, self.low, self.high)) / self.scales
        for entry in self._strict:
            gaps[self._nearest(entries, entry) != entries[:, entry], entry] += 1
        for cloud in self._clouds:
            gaps[:, cloud.columns] += cloud.nearest(entries)[0] > cloud.reach
        return gaps

    def off(self, entries: np.ndarray) -> np.ndarray:
        """Return how far each entry lies outside its law, or from the nearest measured value."""
        gaps = np.zeros(entries.shape)
        for entry in self.listed:
            gaps[:, entry] = abs(self._nearest(entries, entry) - entries[:, entry])
        gaps /= self.scales
        for cloud in self._clouds:
            if len(cloud.levels) <= FEW_ROWS:
                gaps[:, cloud.columns] = cloud.nearest(entries)[0]
        return np.maximum(gaps, self.beyond(entries))

    def misses(self, entries: np.ndarray, factors: Factors) -> np.ndarray:
        """Return, by sample, how far the input at its point is from it, in deviations."""
        gaps = abs(self.entries(factors.transform(self.points(entries))) - entries) / self.scales
        # What lies between the measured values of a single input counts as within its law.
        between = set(self._declared.measured).difference(*self._declared.tables)
        gaps[:, list(between)] = 0
        return np.maximum(gaps, self.beyond(entries)).max(axis=1)
