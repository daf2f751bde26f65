"""Each model less its surrogate is a target with the same mean and less variance.

The weights and the error come from the residuals of fits that left each run out. The mean comes
from the surrogates that were fitted to all the runs, since those are the better ones.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...runs.blocks import LEADING, SLICES, block_of
from ...surrogates.blend import Blended
from ...surrogates.constants import FEWEST_RUNS, MOST_PREDICTED, SEPARATE_OUTPUTS
from ...surrogates.samples import Sampled
from .. import constants
from ..safeguards.events import gap_of
from ..safeguards.failures import fell_at_random
from ..table import Table
from .fields import squared_norms
from .targets import Column, Target


def control_variates_of(table: Table, output: str) -> tuple["ControlVariates", slice] | None:
    """Return the surrogates that hold this output and its entries there, if any can be fitted."""
    field = table.problem.fields.get(output)
    if not table.blender() or (field and table.thin):
        return None
    models = table.models_with(output)
    names = [output]
    if not field and table.layout.scalars > SEPARATE_OUTPUTS:
        names = table.outputs_by_models[tuple(models)]
    if output not in table.control_variates:
        runs = {model: table.singles(model, names) for model in models}
        if field:
            probes = {model: table.field_probes(model, output) for model in models}
            variates = ControlVariates(table, runs, field._diagonal(), jumps=False, probes=probes)
        else:
            variates = ControlVariates(
                table, runs, None, len(names) == 1 and gap_of(table, output, 1) > 0
            )
        for k, name in enumerate(names):
            table.control_variates[name] = variates, slice(None) if field else slice(k, k + 1)
    return table.control_variates[output]


class ControlVariates:
    """The models' surrogates for one output, a field or many outputs, used as control variates.

    Args:
        table: The samples that the runs belong to.
        runs: By model, leading samples × entries. A field has only its first samples there.
        weights: The weights of a field's entries in the norm of its modes, or None for numbers.
        jumps: Whether the output jumps. A process would then take long, and follow it badly.
        probes: By model, a field's runs at later samples.

    Attributes:
        doubts: The samples at which a run of the finest model might improve its surrogate greatly.
    """

    def __init__(
        self,
        table: Table,
        runs: Mapping[int, np.ndarray],
        weights: np.ndarray | None,
        jumps: bool,
        probes: Mapping[int, Mapping[int, np.ndarray]] = {},
    ) -> None:
        self._variates: dict[int, _Variate] = {}
        # By model that has learnt from the inputs, the variance of each mode's exact mean.
        self._floors: dict[int, np.ndarray] = {}
        if blender := table.blender():
            in_use = () if jumps else table.step.chain
            if table.totals[0] < FEWEST_RUNS:  # the chain has all models, and most will be dropped
                in_use = in_use[-2:]
            self._shapes, fits = blender.fit(runs, weights, table.totals, in_use, probes)
            for model, fit in fits.items():
                self._variates[model] = _Variate(
                    table, blender.design, model, fit, len(runs[model])
                )
                if fit.own:
                    # It may put a hidden step wrong by about the distance between two samples.
                    step = table.discrete().hidden_step(fit.scores[:LEADING]) / table.totals[model]
                    self._floors[model] = fit.instability**2 + step**2
        self._finest = None if jumps else self._variates.get(0)
        self.doubts = self._finest.fit.doubts if self._finest else ()

    def predicted(self, entries: slice) -> list[np.ndarray]:
        """Return this output, or a field's first mode, at the finest model's leading samples.

        It is one row, or none if nothing has been learnt.
        """
        if not (self._finest and self._finest.fit.own):
            return []
        scores = self._finest.first(LEADING)
        return [scores[:, 0] if entries.start is None else scores @ self._shapes[:, entries.start]]

    def stand_in(self, count: int, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the finest model's surrogate, if any: held out at so many samples, and at many."""
        if not (self._floors and self._finest):
            return []
        many = self._finest.first(min(1 << most.bit_length() - 1, MOST_PREDICTED))
        held_out = self._finest.held_out[:count] + self._finest.mean
        return [(held_out @ self._shapes, many @ self._shapes)]

    def less_surrogates(self, target: Target, entries: slice) -> Target | None:
        """Return the target for the mean of these entries, if any model has learnt anything."""
        if not self._floors:
            return None
        shapes = self._shapes[:, entries]
        columns = dict(target.columns)
        for model, variate in self._variates.items():
            columns[model] = variate.less(columns[model], *(p @ shapes for p in variate.centred))
        sizes = squared_norms(shapes, target.field)
        floors = {model: floor @ sizes for model, floor in self._floors.items()}
        return target._replace(columns=columns, learned=tuple(floors), floors=floors)

    def less_squares(
        self, target: Target, entries: slice, scales: Mapping[int, np.ndarray]
    ) -> Target | None:
        """Return the same for the mean of their squared deviations, times each model's scale."""
        variates = {m: each for m, each in self._variates.items() if each.count <= MOST_PREDICTED}
        if not self._floors or 0 not in variates:
            return None
        shapes = _products(self._shapes[:, entries].T).T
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
        self, table: Table, design: Sampled, model: int, fit: Blended, singles: int
    ) -> None:
        self.fit = fit
        self.mean = fit.surrogate.mean
        self.count = int(table.totals[model])
        self._design = design
        self._sizes = table.sizes(table.step.counts[model])
        self._grain = table.points.grain

        samples = min(self.count, singles, LEADING)
        ran = np.isfinite(fit.scores[:LEADING, 0])
        self._rows = rows = np.flatnonzero(ran | (np.arange(LEADING) < samples))
        at_probes = fit.surrogate(design.leading[rows[samples:]])
        self._fitted = np.vstack([self.first(samples), at_probes]) - self.mean
        held_out = fit.scores[rows] - fit.residuals[rows] - self.mean
        self.held_out = np.where(ran[rows, None], held_out, self._fitted)
        self._filled = ~ran[:samples, None] & fell_at_random(table, model)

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
        """The same for the products of its modes."""
        values = self.first(self.count) - self.mean
        blocks = np.hstack([self._design.block_means(values * v[:, None]) for v in values.T])
        return blocks, _products(self._fitted), _products(self.held_out)

    @cached_property
    def products(self) -> np.ndarray:
        """Their means on each slice of many more samples than the model has."""
        wanted = 1 << (constants.SAMPLES_FOR_SQUARES * self.count).bit_length()
        values = self.first(min(wanted, 4 * MOST_PREDICTED)) - self.mean
        slices = block_of(np.arange(len(values)), self._grain) % SLICES
        own = (values[slices == k] for k in range(SLICES))
        return np.array([(each.T @ each).ravel() / len(each) for each in own])

    def less(
        self, column: Column, blocks: np.ndarray, fitted: np.ndarray, held_out: np.ndarray
    ) -> Column:
        """Return the column less a function of the surrogate, whose mean is zero."""
        samples = slice(len(self._filled))
        gaps = self._design.block_means((held_out - fitted)[samples])
        if self._filled.any():  # the surrogate takes the place of the failed runs
            blocks[: len(gaps)] -= self._design.block_means(self._filled * fitted[samples])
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
