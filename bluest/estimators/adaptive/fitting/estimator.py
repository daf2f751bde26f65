"""A chain's estimate of a target's mean, Σ g × (mean of e), and its variance, Σ g² × variance."""

from functools import cached_property

import numpy as np

from ....runs.blocks import LEADING, SLICES
from ....surrogates.constants import PRECISION, TUNING_RUNS
from .. import constants
from ..safeguards.events import missed_events, missed_slivers
from ..safeguards.probes import field_surprise, surprise
from ..table import Chain, Table
from .fields import sketch, squared_norms
from .levels import Level, Levels
from .regression import TINY
from .targets import Target
from .variance import LevelVariance


class Estimator(Levels):
    def __init__(self, table: Table, target: Target) -> None:
        super().__init__(table, target)
        self._guarded: dict[Chain, LevelVariance] = {}

    def weights(self, chain: Chain) -> dict[int, np.ndarray]:
        """By model, the weight of each of its blocks in the estimate."""
        levels, table = self.of(chain), self.table
        weights = {lv.model: np.zeros(len(self.target.columns[lv.model].blocks)) for lv in levels}
        for k, level in enumerate(levels):
            sizes, loading = table.sizes(level.counts), levels[0].loadings[level.model]
            for model in (each.model for each in levels[k:]):
                weight = loading * level.residual[model] / sizes.sum()
                weights[model][table.places(model, level.counts)] += weight * sizes
        return weights

    def mean(self, chain: Chain) -> np.ndarray:
        columns = self.target.columns
        blocks = {m: c.blocks if c.fitted is None else c.fitted for m, c in columns.items()}
        shift = sum(weights @ blocks[m] for m, weights in self.weights(chain).items())
        return columns[chain[0]].centre + shift

    def variances(self, chain: Chain) -> dict[int, LevelVariance]:
        """By model, what its level adds to the estimate's variance."""
        levels, found = self.of(chain), {}
        few = self.table.points.name == "random" or self.table.totals[0] < SLICES
        for k, level in enumerate(levels):
            tail = tuple(each.model for each in levels[k:])
            if tail not in self._guarded:
                self._guarded[tail] = self._with_safeguards(level)
            own, factor = self._guarded[tail], levels[0].loadings[level.model] ** 2
            if few and chain != self.table.step.chain:
                factor *= self._understatement(level)
            found[level.model] = LevelVariance(factor * own.now, factor * own.forecast, own.freedom)
        return found

    def _with_safeguards(self, level: Level) -> LevelVariance:
        """The level's variance, with what its samples may have missed."""
        grid = self.table.points.grid
        counts = np.append(level.counts.sum(), grid)
        variance = np.append(level.variance.now, level.variance.forecast)
        if level.model in self.target.learned:
            variance *= (1 + constants.SHARED_FITS * np.minimum(TUNING_RUNS / counts, 1)) ** 2
            variance += (PRECISION * self.target.spread) ** 2 / counts
        variance += self.target.floors.get(level.model, 0) * (counts[0] / counts) ** 2
        variance += missed_events(level, self.target.jump, variance, counts)
        variance += missed_slivers(level, self.target.gap, counts)
        variance += (self.surprises.get(level.model, 0) / counts) ** 2
        if level.model == 0:
            variance += self._of_rare_values**2
        # Samples beyond those that the target reaches to gain nothing.
        useful = np.searchsorted(grid, max(self.target.most, counts[0]))
        forecast = variance[1:][np.minimum(np.arange(len(grid)), useful)]
        return LevelVariance(variance[0], forecast, level.variance.freedom)

    @cached_property
    def _of_rare_values(self) -> np.ndarray:
        """The error from the least known value of an input, now and at each count of the grid."""
        table, values = self.table, self.table.discrete()
        now = values.runs(table.totals[0], table.step.finest_probes)
        within_reach = values.runs(LEADING, [])  # of probes, which are cheaper than more samples
        later = np.maximum(within_reach, np.outer(table.points.grid, values.chances))
        doubts = values.doubts(np.vstack([now, later])).max(axis=1, initial=0)
        return self.target.rare_effect * doubts

    def _understatement(self, level: Level) -> float:
        """How much larger the fit of all models takes this level's residual to be.

        A few samples can hide what a model is good for, and it would be left out for ever.
        A point of each slice is enough.
        """
        parts = level.residual @ self._parts_of_models
        return max(float(parts @ parts) / level.deviation**2, 1)

    @cached_property
    def _parts_of_models(self) -> np.ndarray:
        """Models × levels of the chain of all models: the deviation that each level adds."""
        everyone = self.of(tuple(sorted(self.table.tried, key=self.table.totals.__getitem__)))
        parts = np.zeros((len(self.table.order),) * 2)
        for level in everyone:
            parts[level.model] = level.loadings
        varied = [level for level in everyone if level.deviation < np.inf]
        return parts[:, [each.model for each in varied]] * [each.deviation for each in varied]

    @cached_property
    def surprises(self) -> dict[int, float]:
        """The size of a missed event, on each level of the present chain."""
        levels = self.of(self.table.step.chain)
        if self.target.field:
            return {level.model: field_surprise(level, self.target) for level in levels}
        return {level.model: surprise(levels[k:], self.target) for k, level in enumerate(levels)}

    def sketch_correction(self, chain: Chain) -> float:
        """A field is fitted on its sketch. This takes the variance to the field's own norm."""
        if self.target.field is None:
            return 1.0
        variances = self.variances(chain)
        exact = sum(variances[lv.model].now * self._norm_ratio(lv) for lv in self.of(chain))
        return exact / (sum(each.now for each in variances.values()) + TINY)

    def residual(self, level: Level) -> np.ndarray:
        """A level's residual on its blocks, at every point of a field."""
        total = np.zeros(1)
        for model in np.flatnonzero(level.residual).tolist():
            blocks = self.target.columns[model].blocks[self.table.places(model, level.counts)]
            total = total + level.residual[model] * blocks
        return total

    def _norm_ratio(self, level: Level) -> float:
        table, field = self.table, self.target.field
        rows, sizes = table.points.rows(self.residual(level), table.sizes(level.counts))
        rows = rows - sizes @ rows / sizes.sum()
        sketched = (sketch(rows, field) ** 2).sum(axis=1) @ sizes**2
        return float(squared_norms(rows, field) @ sizes**2 / sketched) if sketched else 1.0
