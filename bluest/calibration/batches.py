"""A calibration's batches, and the misfits of their runs.

A *test* has runs of the finest model that were drawn from the emulator's posterior. Its notes have
their `scores`, their `weights` under that posterior, and at last the `error` that they measured.
Any further runs of it are *twins*, which repeat those inputs in turn with other seeds of the random
fields. A batch of widened inputs has the note `wide`.
"""

import functools

import numpy as np

from ..emulation.batches import Batches, ChosenBatch
from ..emulation.table import ModelRuns
from ..runs.design import CALIBRATION, Design
from ..runs.rows import Rows
from ..runs.source import Source
from .constants import SETTLED
from .data import Data
from .table import MisfitTable, stored_runs


def tested(batch: ChosenBatch) -> int:
    """Return how many runs of a batch are a test."""
    return len(batch.notes.get("scores", ()))


class CalibrationBatches(Batches):
    """Runs the models that have any measured output. A run's values are its misfits.

    Only the last batch may be unfinished.
    """

    def __init__(self, source: Source, data: Data) -> None:
        problem = source.problem
        outputs = source.runs.identity.models
        names = [name for name in problem.names if data.readings.keys() & outputs[name]]
        super().__init__(source, names, data.digest, len(data.owners), "A calibration")
        self._data = data
        self.runs.kept_inputs = tuple(name for name in data.readings if name in problem.fields)
        self._stored = functools.cache(functools.partial(stored_runs, self.runs, self.prior, data))

    def design_of(self, points: np.ndarray) -> Design:
        return Design.at(points, CALIBRATION)

    @property
    def tests(self) -> list[ChosenBatch]:
        """The finished tests since the last widened batch, which may have changed everything."""
        found: list[ChosenBatch] = []
        for batch in self.all:
            if "wide" in batch.notes:
                found = []
            elif "error" in batch.notes:
                found.append(batch)
        return found

    def _values_of(self, rows: Rows, model: str) -> np.ndarray:
        return self._data.misfits(rows, self.runs.identity, model)

    def stored(self) -> list[ModelRuns]:
        """Return each model's runs that were not made for these data."""
        ours = frozenset({b.digest for b in self.all} & {d.digest for d in self.runs.designs})
        return [self._stored(model, ours) for model in self.names]

    def table(self) -> MisfitTable:
        """Return the table of the stored runs and of the finished batches, without their twins."""
        parts = self.stored()
        for batch in (each for each in self.all if each.seconds):
            for model, count in batch.counts.items():
                own = slice(min(count, tested(batch) or count))
                inputs = self.prior.located(self.points(batch)[own])
                parts.append(ModelRuns(model, *inputs, self.values(batch, model)[own]))
        return MisfitTable(self._data, self.names, parts)

    def twins(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the seeds of the twins near the posterior, and how those changed the misfits."""
        seeds = [np.zeros((0, len(self.prior.seeds)))]
        effects = [np.zeros((0, self._width))]
        tests = self.tests
        for place, batch in enumerate(tests):
            if batch.notes["error"] < SETTLED or place >= len(tests) - 2:
                own, twins = np.split(self.values(batch, self.finest), [tested(batch)])
                effects.append(twins - own[np.arange(len(twins)) % len(own)])
                seeds.append(self.points(batch)[len(own) :, self.prior.seeds])
        good = ~np.isnan(np.vstack(effects)[:, 0])
        return np.vstack(seeds)[good], np.vstack(effects)[good]
