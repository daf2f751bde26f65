"""Each model less its surrogate is a target with the same mean and less variance.

The weights and the error come from the residuals of fits that left each run out. The mean comes
from the surrogates that were fitted to all the runs, since those are the better ones.
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np

from ...runs.blocks import LEADING, SLICES, block_of
from ...surrogates.blend import Blend
from ...surrogates.constants import FEWEST_RUNS, MOST_PREDICTED
from ...surrogates.surrogate import SampledDesign
from .. import constants
from ..points import power_of_two
from ..safeguards.events import has_a_gap
from ..safeguards.failures import fell_at_random
from ..table import Table
from .fields import squared_norms
from .targets import Column, Target


def control_variates_of(table: Table, output: str) -> "ControlVariates | None":
    """Return the surrogates of this output, if any can be fitted. The table keeps them."""
    field = table.fields.get(output)
    if not table.blender() or output in table.thinned:
        return None
    known = table.control_variates
    if output not in known:
        models = table.models_with(output)
        names = [output]
        if table.shares_modes and not field:
            names = [name for name in table.scalars if table.models_with(name) == models]
        runs = {model: table.singles(model, names) for model in models}
        if field:
            probes = {model: table.field_probes(model, output) for model in models}
            known[output] = ControlVariates(table, runs, False, field._diagonal(), probes)
        else:
            together = ControlVariates(table, runs, len(names) == 1 and has_a_gap(table, output))
            for k, name in enumerate(names):
                known[name] = together.of_entry(k)
    return known[output]


class ControlVariates:
    """The models' surrogates for one output, a field or many outputs, used as control variates.

    Args:
        table: The samples that the runs belong to.
        runs: By model, leading samples × entries. A field has only its first samples there.
        jumps: Whether the output jumps. A process would then take long, and follow it badly.
        weights: The weights of a field's entries in the norm of its modes, or None for numbers.
        probes: By model, a field's runs at later samples.

    Attributes:
        doubts: The samples at which a run of the finest model might improve its surrogate greatly.
    """

    def __init__(
        self,
        table: Table,
        runs: Mapping[int, np.ndarray],
        jumps: bool,
        weights: np.ndarray | None = None,
        probes: Mapping[int, Mapping[int, np.ndarray]] = {},
    ) -> None:
        blender = table.blender()
        assert blender
        # A model outside the chain gets a process while that is quick, or it might never join.
        in_use = [m for m in runs if m in table.chain or table.totals[m] <= 3 * FEWEST_RUNS]
        if jumps:
            in_use = []
        if table.totals[0] < FEWEST_RUNS:  # the chain has all models, and most will be dropped
            in_use = in_use[-2:]
        self._shapes, fits = blender.fit(runs, weights, table.totals, in_use, probes)
        self._variates: dict[int, _Variate] = {}
        # By model that has learnt from the inputs, the variance of each mode's exact mean.
        self._floors: dict[int, np.ndarray] = {}
        for model, fit in fits.items():
            self._variates[model] = _Variate(table, blender.design, model, fit, len(runs[model]))
            if fit.own:
                # It may put a hidden step wrong by about the distance between two samples.
                step = table.discrete().hidden_step(fit.scores[:LEADING]) / table.totals[model]
                self._floors[model] = fit.instability**2 + step**2
        self._finest = None if jumps else self._variates.get(0)
        self.doubts = self._finest.fit.doubts if self._finest else ()

    def of_entry(self, entry: int) -> Self:
        """Return the surrogates of one of the outputs that were fitted together."""
        single = copy.copy(self)
        single._shapes = self._shapes[:, entry : entry + 1]
        return single

    def predicted(self) -> list[np.ndarray]:
        """Return the output, or a field's first mode, at the finest model's leading samples.

        It is one row, or none if nothing has been learnt.
        """
        if not (self._finest and self._finest.fit.own):
            return []
        scores = self._finest.first(LEADING)
        is_field = self._shapes.shape[1] > 1
        return [scores[:, 0] if is_field else scores @ self._shapes[:, 0]]

    def stand_in(self, count: int, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the finest model's surrogate, if any: held out at so many samples, and at many."""
        if not (self._floors and self._finest):
            return []
        many = self._finest.first(min(power_of_two(most), MOST_PREDICTED))
        held_out = self._finest.held_out[:count] + self._finest.mean
        return [(held_out @ self._shapes, many @ self._shapes)]

    def less_surrogates(self, target: Target) -> Target | None:
        """Return the target of a mean less the surrogates, if any model has learnt anything."""
        if not self._floors:
            return None
        columns = dict(target.columns)
        for model, variate in self._variates.items():
            parts = [part @ self._shapes for part in variate.centred]
            columns[model] = variate.less(columns[model], *parts)
        sizes = squared_norms(self._shapes, target.field)
        floors = {model: floor @ sizes for model, floor in self._floors.items()}
        return target._replace(columns=columns, learned=tuple(floors), floors=floors)

    def less_squares(self, target: Target, scales: Mapping[int, np.ndarray]) -> Target | None:
        """Do the same for a target of squared deviations, which has each model's scale."""
        variates = {m: each for m, each in self._variates.items() if each.count <= MOST_PREDICTED}
        if not self._floors or 0 not in variates:
            return None
        shapes = _products(self._shapes.T).T
        columns = dict(target.columns)
        slices = variates[0].products @ shapes * scales[0]
        for model, variate in variates.items():
            parts = [part @ shapes * scales[model] for part in variate.squared]
            # A cheaper model's weights add up to zero, so its own mean need not be exact.
            mean = (parts[0] if model else slices).mean(axis=0)
            columns[model] = variate.less(columns[model], *(part - mean for part in parts))
        floor = squared_norms(slices - slices.mean(axis=0), target.field).mean() / (SLICES - 1)
        return target._replace(columns=columns, learned=tuple(self._floors), floors={0: floor})


def _products(scores: np.ndarray) -> np.ndarray:
    """Return the products of all pairs of columns."""
    return (scores[:, :, None] * scores[:, None]).reshape(len(scores), -1)


class _Variate:
    """One model's surrogate on that model's samples, of which so many `singles` are at hand.

    `held_out` has its values, less its mean, at those samples and then at the probes.
    """

    def __init__(
        self, table: Table, design: SampledDesign, model: int, fit: Blend, singles: int
    ) -> None:
        self.fit = fit
        self.mean = fit.surrogate.mean
        self.count = int(table.totals[model])
        self._design = design
        self._sizes = table.sizes_of(model)
        self._grain = table.points.grain

        samples = min(self.count, singles, LEADING)
        ran = np.isfinite(fit.scores[:LEADING, 0])
        self._rows = rows = np.flatnonzero(ran | (np.arange(LEADING) < samples))
        at_probes = fit.surrogate(design.leading[rows[samples:]])
        self._fitted = np.vstack([self.first(samples), at_probes]) - self.mean
        held_out = fit.scores[rows] - fit.residuals[rows] - self.mean
        self.held_out = np.where(ran[rows, None], held_out, self._fitted)
        self._failed = ~ran[:samples, None]
        self._fills_failures = fell_at_random(table, model)

    def first(self, count: int) -> np.ndarray:
        """Return the surrogate's values at so many of the first samples."""
        return self._design.first(self.fit.surrogate, count)

    @cached_property
    def centred(self) -> tuple[np.ndarray, ...]:
        """The surrogate less its mean: on each block, at the single runs, and held out at those."""
        blocks = self._design.on_blocks(self.fit.surrogate, self.count) - self.mean
        return blocks, self._fitted, self.held_out

    @cached_property
    def squared(self) -> tuple[np.ndarray, ...]:
        """The same three parts for the products of its modes."""
        values = self.first(self.count) - self.mean
        blocks = np.hstack([self._design.block_means(values * v[:, None]) for v in values.T])
        return blocks, _products(self._fitted), _products(self.held_out)

    @cached_property
    def products(self) -> np.ndarray:
        """The means of those products on each slice of many more samples than the model has."""
        wanted = 1 << (constants.SAMPLES_FOR_SQUARES * self.count).bit_length()
        values = self.first(min(wanted, 4 * MOST_PREDICTED)) - self.mean
        slices = block_of(np.arange(len(values)), self._grain) % SLICES
        own = (values[slices == k] for k in range(SLICES))
        return np.array([(each.T @ each).ravel() / len(each) for each in own])

    def less(
        self, column: Column, blocks: np.ndarray, fitted: np.ndarray, held_out: np.ndarray
    ) -> Column:
        """Return the column less a function of the surrogate, whose mean is zero."""
        samples = slice(len(self._failed))
        gaps = self._design.block_means((held_out - fitted)[samples])
        if self._fills_failures:  # the surrogate takes the place of the failed runs
            blocks[: len(gaps)] -= self._design.block_means(self._failed * fitted[samples])
        rest = column.blocks - blocks / column.rate
        moved = self._sizes @ rest / self._sizes.sum()
        rest -= moved * column.shares
        tested = rest.copy()
        tested[: len(gaps)] -= gaps / column.rate

        leading = column.leading
        if leading is not None:
            leading = leading.copy()
            leading[self._rows] -= held_out[:, 0]
        predicted = dict(zip(self._rows, held_out))
        probes = {k: entries - predicted[k] - moved for k, entries in column.probes.items()}
        return column._replace(
            centre=column.centre + moved, blocks=tested, leading=leading, fitted=rest, probes=probes
        )
