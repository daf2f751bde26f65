"""A chain's estimate of a target's mean, Σ g × (mean of e), and its variance, Σ g² × variance."""

from functools import cached_property
from typing import Any

import numpy as np

from ...runs.blocks import SLICES
from ...surrogates.constants import PRECISION, TUNING_RUNS
from .. import constants
from ..safeguards.events import missed_events, missed_slivers
from ..safeguards.probes import missed_event, missed_event_in_a_field
from ..table import Chain, Table
from .fields import sketch, squared_norms
from .levels import Level, LevelFitter
from .regression import TINY
from .targets import Target
from .variance import LevelVariance


class Estimator(LevelFitter):
    """Gives a target's mean and its variance, by any chain of the table's models."""

    def __init__(self, table: Table, target: Target) -> None:
        super().__init__(table, target)
        self._guarded: dict[Chain, LevelVariance] = {}

    @property
    def levels(self) -> tuple[Level, ...]:
        """The levels of the table's present chain."""
        return self.of(self.table.chain)

    def weights(self, chain: Chain) -> dict[int, np.ndarray]:
        """Return, by model, the weight of each of its blocks in the estimate."""
        levels = self.of(chain)
        weights = {m: np.zeros(len(self.target.columns[m].blocks)) for m in levels[0].chain}
        for level in levels:
            sizes = self.table.sizes(level.counts)
            shares = levels[0].loadings[level.model] * sizes / sizes.sum()
            for m in level.chain:
                weights[m][self.table.places(m, level.counts)] += level.residual[m] * shares
        return weights

    def mean(self, chain: Chain) -> np.ndarray:
        """Return the estimate of the mean of the chain's first model."""
        mean = 0
        for model, weights in self.weights(chain).items():
            column = self.target.columns[model]
            mean += weights @ (column.blocks if column.fitted is None else column.fitted)
        return self.target.columns[chain[0]].centre + mean

    def variances(self, chain: Chain) -> dict[int, LevelVariance]:
        """Return, by model, what its level adds to the estimate's variance."""
        levels = self.of(chain)
        few = self.table.points.name == "random" or self.table.totals[0] < SLICES
        found = {}
        for level in levels:
            if level.chain not in self._guarded:
                self._guarded[level.chain] = self._with_safeguards(level)
            now, forecast, freedom = self._guarded[level.chain]
            factor = levels[0].loadings[level.model] ** 2
            if few and chain != self.table.chain:
                factor *= self._understatement(level)
            found[level.model] = LevelVariance(factor * now, factor * forecast, freedom)
        return found

    def _with_safeguards(self, level: Level) -> LevelVariance:
        """Return the level's variance, with what its samples may have missed."""
        target = self.target
        grid = self.table.points.grid
        counts = np.append(level.counts.sum(), grid)
        now, forecast, freedom = level.variance
        variance = np.append(now, forecast)
        if level.model in target.learned:
            variance *= (1 + constants.SHARED_FITS * np.minimum(TUNING_RUNS / counts, 1)) ** 2
            variance += (PRECISION * target.spread) ** 2 / counts
        variance += target.floors.get(level.model, 0) * (counts[0] / counts) ** 2
        variance += missed_events(level, target.jump, variance, counts)
        variance += missed_slivers(level, target.gap, counts)
        variance += (self._missed_events.get(level.model, 0) / counts) ** 2
        if level.model == 0:
            variance += self._of_rare_values**2
        # Samples beyond those that the target reaches to gain nothing.
        useful = np.searchsorted(grid, max(target.most, counts[0]))
        forecast = variance[1:][np.minimum(np.arange(len(grid)), useful)]
        return LevelVariance(variance[0], forecast, freedom)

    @cached_property
    def _missed_events(self) -> dict[int, float]:
        """The size of a missed event, on each level of the present chain."""
        size = missed_event_in_a_field if self.target.field else missed_event
        return {level.model: size(level, self.target) for level in self.levels}

    @cached_property
    def _of_rare_values(self) -> np.ndarray:
        """The error from the least known value of an input, now and at each count of the grid."""
        table = self.table
        values = table.discrete()
        now = values.runs(table.step.finest_runs, table.totals[0])
        within_reach = values.meets.sum(axis=1)  # of probes, which are cheaper than more samples
        later = np.maximum(within_reach, np.outer(table.points.grid, values.chances))
        doubts = values.doubts(np.vstack([now, later])).max(axis=1, initial=0)
        return self.target.rare_effect * doubts

    def _understatement(self, level: Level) -> float:
        """Return how much larger the fit of all models takes this level's residual to be.

        A few samples can hide what a model is good for, and it would be left out for ever.
        A point of each slice is enough.
        """
        parts = level.residual @ self._parts_of_models
        return max(parts @ parts / level.deviation**2, 1)

    @cached_property
    def _parts_of_models(self) -> np.ndarray:
        """Models × levels of the chain of all models: the deviation that each level adds."""
        parts = np.zeros((len(self.table.order),) * 2)
        deviations = np.zeros(len(parts))
        for level in self.of(tuple(sorted(self.table.tried, key=self.table.totals.__getitem__))):
            parts[level.model] = level.loadings
            deviations[level.model] = level.deviation
        return parts * np.nan_to_num(deviations, posinf=0)

    def sketch_correction(self) -> float:
        """Return the factor that takes a field's variance from its sketch to its own norm."""
        field = self.target.field
        if field is None:
            return 1.0
        exact = total = 0.0
        for level, variance in zip(self.levels, self.variances(self.table.chain).values()):
            rows, sizes = self.table.points.rows(
                self.residual(level), self.table.sizes(level.counts)
            )
            rows = rows - sizes @ rows / sizes.sum()
            sketched = (sketch(rows, field) ** 2).sum(axis=1) @ sizes**2
            ratio = squared_norms(rows, field) @ sizes**2 / sketched if sketched else 1
            exact += ratio * variance.now
            total += variance.now
        return exact / (total + TINY)

    def residual(self, level: Level) -> Any:
        """Return a level's residual on its blocks, at every entry of a field."""
        return sum(
            level.residual[m] * self.target.columns[m].blocks[self.table.places(m, level.counts)]
            for m in level.chain
        )
