"""Each model less its surrogate is a target with the same mean and less variance.

The weights and the error come from the residuals of fits that left each run out. The mean comes
from the surrogates that were fitted to all the runs, since those are the better ones.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....runs.blocks import LEADING, SLICES, block_of
from ....surrogates.constants import FEWEST_RUNS, MODES, MOST_PREDICTED
from ....surrogates.surrogate import Surrogate
from .. import constants
from ..safeguards.events import gap_of
from ..safeguards.failures import fell_at_random
from ..table import Table
from .fields import diagonal, squared_norms
from .targets import Column, Target


class Modes(NamedTuple):
    """Values of some width are about `scores @ shapes`, where scores are `values @ duals.T`."""

    shapes: np.ndarray
    duals: np.ndarray


def modes_of(runs: Mapping[int, np.ndarray], weights: np.ndarray) -> Modes:
    """The leading principal components of all models' first runs, in a norm with these weights."""
    known = [each[np.isfinite(each[:, 0])][: constants.RUNS_FOR_MODES] for each in runs.values()]
    rows = np.vstack([each - each.mean(axis=0) for each in known if len(each)]) * weights
    squares, vectors = (part[..., ::-1][..., :MODES] for part in np.linalg.eigh(rows @ rows.T))
    clear = squares > 1e-14 * squares[0]
    directions = (vectors[:, clear] / np.sqrt(squares[clear])).T @ rows
    return Modes(directions / np.where(weights > 0, weights, np.inf), directions * weights)


def lesson_of(table: Table, output: str) -> tuple["Lesson", slice] | None:
    """With the output's place in it. None if nothing can be learnt from the table."""
    field, models = table.problem.fields.get(output), table.models_with(output)
    if not table.blender() or (field and table.thin):
        return None
    names, modes = [output], None
    if not field and table.layout.scalars > constants.SEPARATE_OUTPUTS:
        names = table.outputs_by_models[tuple(models)]
    if (key := names[0]) not in table.lessons:
        jumps = not field and len(names) == 1 and bool(gap_of(table, output, 1))
        runs = {model: table.singles(model, names) for model in models}
        probes = {model: table.field_probes(model, output) for model in models if field}
        if field:
            modes = modes_of(runs, np.sqrt(abs(diagonal(field))))
        elif len(names) > 1:
            spreads = np.nanstd(runs[0], axis=0)
            modes = modes_of(runs, 1 / np.where(spreads > 0, spreads, np.inf))
        table.lessons[key] = (
            Lesson(table, runs, modes, jumps, probes),
            {name: k for k, name in enumerate(names)},
        )
    lesson, places = table.lessons[key]
    return lesson, slice(None) if field else slice(places[output], places[output] + 1)


class Lesson:
    """The surrogates of one output, a field or many outputs.

    `runs` is leading samples × width. A field has only its first samples there, and its `probes`.
    """

    def __init__(
        self,
        table: Table,
        runs: Mapping[int, np.ndarray],
        modes: Modes | None,
        jumps: bool,
        probes: Mapping[int, Mapping[int, np.ndarray]] = {},
    ) -> None:
        self._totals, self._shapes = table.totals, modes.shapes if modes else np.ones((1, 1))
        blender = table.blender() if len(self._shapes) else None
        rows = blender.rows if blender else max(map(len, runs.values()))
        scores = {model: np.full((rows, len(self._shapes)), np.nan) for model in runs}
        for model, own in runs.items():
            later = probes.get(model, {})
            places, own = [*range(len(own)), *later], np.vstack([own, *later.values()])
            scores[model][places] = _rounded(own @ modes.duals.T) if modes else own
        chain = table.step.chain  # at first it has all models, and most of those will be dropped
        in_use = chain if table.totals[0] >= FEWEST_RUNS else chain[-2:]
        in_use = () if jumps else in_use  # a process would take long, and follow them badly
        found = blender.surrogates(scores, table.totals, in_use) if blender else {}
        self._seen = {
            m: _Seen(table, m, s, scores[m][:LEADING], len(runs[m])) for m, s in found.items()
        }
        # A surrogate may put a hidden step wrong by about the distance between two samples.
        steps = {m: table.discrete().hidden_step(scores[m][:LEADING]) for m in found}
        self._instabilities = {
            m: np.hypot(each.instability, steps[m] / table.totals[m]) for m, each in found.items()
        }
        self._finest = None if jumps else found.get(0)
        self.doubts = self._finest.doubts if self._finest else ()
        self.learned = tuple(model for model, surrogate in found.items() if surrogate.own)

    def predicted(self, entries: slice) -> np.ndarray:
        """Return this output, or a field's first mode, at the finest model's leading samples.

        It is one row, or none if nothing has been learnt.
        """
        if not (self._finest and self._finest.own):
            return np.zeros((0, LEADING))
        scores = self._finest.first(LEADING)
        return (scores[:, :1] if entries == slice(None) else scores @ self._shapes[:, entries]).T

    def stand_in(self, count: int, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The finest model's surrogate, if any: held out at so many samples, and at many."""
        if not (self.learned and self._finest):
            return []
        many = self._finest.first(min(1 << most.bit_length() - 1, MOST_PREDICTED))
        held_out = self._seen[0].centred[2][:count] + self._finest.mean
        return [(held_out @ self._shapes, many @ self._shapes)]

    def less_surrogates(self, target: Target, entries: slice) -> Target | None:
        """For the mean of these entries. None if no model has learnt anything."""
        shapes, columns = self._shapes[:, entries], dict(target.columns)
        for model, seen in self._seen.items():
            columns[model] = seen.less(columns[model], *(part @ shapes for part in seen.centred))
        if not self.learned:
            return None
        sizes = squared_norms(shapes, target.field)
        floors = {model: float(self._instabilities[model] ** 2 @ sizes) for model in self.learned}
        return target._replace(columns=columns, learned=self.learned, floors=floors)

    def less_squares(
        self, target: Target, entries: slice, scales: Mapping[int, np.ndarray]
    ) -> Target | None:
        """For the mean of their squared deviations, times each model's scale."""
        if not self.learned or 0 not in self._seen or self._totals[0] > MOST_PREDICTED:
            return None
        shapes, columns = _products(self._shapes[:, entries].T).T, dict(target.columns)
        slices = self._seen[0].products @ shapes * scales[0]
        for model, seen in self._seen.items():
            if self._totals[model] <= MOST_PREDICTED:
                parts = [part @ shapes * scales[model] for part in seen.squared]
                # A cheaper model's weights add up to zero, so its own mean need not be exact.
                mean = (parts[0] if model else slices).mean(axis=0)
                columns[model] = seen.less(columns[model], *(part - mean for part in parts))
        floor = squared_norms(slices - slices.mean(axis=0), target.field).mean() / (SLICES - 1)
        return target._replace(columns=columns, learned=self.learned, floors={0: float(floor)})


def _rounded(scores: np.ndarray) -> np.ndarray:
    """A fit magnifies rounding noise, such as a field has where it should be zero."""
    spread = np.nanmax(abs(scores[:SLICES] - scores[:1]), initial=0)
    unit = np.ldexp(1.0, np.frexp(spread)[1] - 36)
    return np.round(scores / unit) * unit


def _products(scores: np.ndarray) -> np.ndarray:
    return (scores[:, :, None] * scores[:, None]).reshape(len(scores), -1)


class _Seen:
    """A surrogate on its model's samples: by block, and at the `rows`, both fitted and held out."""

    def __init__(
        self, table: Table, model: int, surrogate: Surrogate, scores: np.ndarray, singles: int
    ) -> None:
        self._surrogate, self._count = surrogate, int(table.totals[model])
        self._sizes, self._grain = table.sizes(table.step.counts[model]), table.points.grain
        ran, self._samples = np.isfinite(scores[:, 0]), min(self._count, singles, LEADING)
        probes = self._samples + np.flatnonzero(ran[self._samples :])
        self._rows = np.append(np.arange(self._samples), probes)
        at_probes = surrogate(surrogate.design.leading[probes])
        self._fitted = np.vstack([surrogate.first(self._samples), at_probes]) - surrogate.mean
        held_out = scores[self._rows] - surrogate.residuals[self._rows] - surrogate.mean
        self._held_out = np.where(ran[self._rows, None], held_out, self._fitted)
        self._filled = np.flatnonzero(~ran[: self._samples] & fell_at_random(table, model))

    @cached_property
    def centred(self) -> tuple[np.ndarray, ...]:
        blocks = self._surrogate.on_blocks(self._count) - self._surrogate.mean
        return blocks, self._fitted, self._held_out

    @cached_property
    def squared(self) -> tuple[np.ndarray, ...]:
        """The same for the products of its outputs."""
        values = self._surrogate.first(self._count) - self._surrogate.mean
        blocks = np.hstack(
            [self._surrogate.design.block_means(values * v[:, None]) for v in values.T]
        )
        return blocks, _products(self._fitted), _products(self._held_out)

    @cached_property
    def products(self) -> np.ndarray:
        """Their means on each slice of many more samples than the model has."""
        count = min(
            1 << (constants.SAMPLES_FOR_SQUARES * self._count).bit_length(), 4 * MOST_PREDICTED
        )
        values = self._surrogate.first(count) - self._surrogate.mean
        slices = block_of(np.arange(count), self._grain) % SLICES
        own = (values[slices == k] for k in range(SLICES))
        return np.array([(each.T @ each).ravel() / len(each) for each in own])

    def less(
        self, column: Column, blocks: np.ndarray, fitted: np.ndarray, held_out: np.ndarray
    ) -> Column:
        """The column less a function of the surrogate, whose mean is zero."""
        leading = column.leading
        blocks = blocks - self._by_block(self._filled, fitted[self._filled])
        samples = np.arange(self._samples)
        gaps = self._by_block(samples, (held_out - fitted)[samples]) / column.rate
        rest = column.blocks - blocks / column.rate
        moved = self._sizes @ rest / self._sizes.sum()
        rest = rest - moved * column.shares
        if leading is not None:
            leading = leading.copy()
            leading[self._rows] -= held_out[:, 0]
        predicted = dict(zip(self._rows.tolist(), held_out))
        probes = {k: entries - predicted[k] - moved for k, entries in column.probes.items()}
        return column._replace(
            centre=column.centre + moved,
            blocks=rest - gaps,
            leading=leading,
            fitted=rest,
            probes=probes,
        )

    def _by_block(self, samples: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What these values add to the blocks' means."""
        blocks, starts = np.unique(block_of(samples, self._grain), return_index=True)
        sums = np.zeros((len(self._sizes), values.shape[1]))
        sums[blocks] = np.add.reduceat(values, starts) if len(samples) else 0
        return sums / self._sizes[:, None]
