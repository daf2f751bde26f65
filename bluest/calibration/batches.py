"""A calibration's batches of runs, which the checkpoint lists so that it resumes bit for bit."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..mlblue.pilot import fill_costs
from ..runs.design import CALIBRATION, Design, Stream, Stretch
from ..runs.identity import version_of
from ..runs.rows import Rows
from ..runs.source import Source
from .constants import SETTLED
from .data import Data
from .prior import Prior
from .table import MisfitTable, ModelRuns, stored_runs


@dataclass
class RoundBatch:
    """The runs of one round. Each model takes its count of the batch's points from the start.

    A *test* has runs of the finest model that were drawn from the emulator's posterior. Any further
    runs of it are *twins*, which repeat those inputs in turn with other seeds of the random fields.
    """

    digest: str  # of its points, which the checkpoint has under this key
    counts: Mapping[str, int]
    scores: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of a test's runs
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the posterior's, of those
    error: float = np.inf  # that the test has measured
    seconds: Mapping[str, float] = field(default_factory=dict)  # of a run, once it has finished

    @property
    def tested(self) -> int:
        return len(self.scores)


class Batches:
    """Makes and reads the runs for one set of data.

    Attributes:
        names: The models that have any measured output, with the finest first.
        all: The batches so far. Only the last may be unfinished.
    """

    def __init__(self, source: Source, prior: Prior, data: Data) -> None:
        self._source = source
        self._runs = runs = source.runs
        self._prior = prior
        self._data = data
        problem = source.problem
        runs.kept_inputs = tuple(output for output in data.readings if output in problem.fields)
        self.names = [n for n in problem.names if data.readings.keys() & runs.identity.models[n]]
        self.declared = [problem.models[problem.names.index(name)].cost for name in self.names]
        labels = list(map(runs.identity.label, self.names))
        self._key = f"calibration {version_of([data.digest, labels])}"
        self._stored = functools.cache(functools.partial(stored_runs, runs, prior, data))
        self.all: list[RoundBatch] = []
        for number in itertools.count():
            entry = runs.checkpoint.get(f"{self._key} {number}")
            if not entry or entry["digest"] not in runs.checkpoint:
                break
            self.all.append(RoundBatch(**entry))

    @property
    def tests(self) -> list[RoundBatch]:
        return [batch for batch in self.all if batch.tested and batch.seconds]

    def add(self, points: np.ndarray, counts: Mapping[str, int], **test: np.ndarray) -> None:
        """Record a new batch, before any of its runs is made."""
        digest = Design.at(points).digest
        self._source.remember(digest, points)
        self.all.append(RoundBatch(digest, counts, **test))  # type: ignore[arg-type]
        self._remember()

    def _remember(self) -> None:
        self._source.remember(f"{self._key} {len(self.all) - 1}", dict(vars(self.all[-1])))

    def points(self, batch: RoundBatch) -> np.ndarray:
        return self._runs.checkpoint[batch.digest]

    def _stream(self, batch: RoundBatch, model: str) -> Stream:
        return Stream(Design.at(self.points(batch), CALIBRATION), (model,))

    def run(self, batches: list[RoundBatch]) -> None:
        """Make those runs of these batches that are missing."""
        costs = self.costs()
        stretches = [
            Stretch(self._stream(batch, model), count, cost=costs.get(model, 1.0))
            for batch in batches
            for model, count in batch.counts.items()
        ]
        self._source.sample(stretches, f"Calibration, round {len(self.all)}")

    def finish(self, error: float = np.inf) -> None:
        """Record the times of the last batch, and the error that it has measured."""
        batch = self.all[-1]
        tallies = {model: self._runs.tally(self._stream(batch, model)) for model in batch.counts}
        batch.seconds = {model: float(each.seconds()[0, 0]) for model, each in tallies.items()}
        batch.error = error
        self._remember()

    def evaluations(self, model: str) -> int:
        return sum(batch.counts.get(model, 0) for batch in self.all)

    def costs(self) -> dict[str, float]:
        """Return each model's declared or measured cost, or nothing until all are known."""
        seconds = np.ones(len(self.names))
        for place, model in enumerate(self.names if None in self.declared else ()):
            timed = [(b.seconds[model], b.counts[model]) for b in self.all if model in b.seconds]
            if not timed:
                return {}
            times, counts = zip(*timed)
            seconds[place] = np.average(times, weights=counts)
        return dict(zip(self.names, fill_costs(self.declared, seconds).tolist()))

    def rows(self, batch: RoundBatch, model: str) -> Rows:
        """Return a model's successful runs of a batch."""
        rows = self._runs.tally(self._stream(batch, model)).rows()
        return rows.cut(batch.counts[model], self._runs.layout.scalars)

    def misfits(self, batch: RoundBatch, model: str) -> np.ndarray:
        """Return runs × misfits, which are NaN for a failure."""
        identity = self._runs.identity
        rows = self.rows(batch, model)
        found = np.full((batch.counts[model], len(self._data.owners)), np.nan)
        found[rows.numbers] = self._data.misfits(rows, identity.scalars, identity.models[model])
        return found

    def stored(self) -> list[ModelRuns]:
        """Return the runs that were not made for these data."""
        ours = {batch.digest for batch in self.all}
        found = self._stored(frozenset(d.digest for d in self._runs.designs if d.digest in ours))
        return [each for each in found if each.model in self.names]

    def table(self) -> MisfitTable:
        """Return the table of the stored runs and of the finished batches, without their twins."""
        empty = np.zeros((0, self._prior.cube.dimension)), np.zeros((0, len(self._data.owners)))
        parts = [ModelRuns(self.names[0], *empty), *self.stored()]
        for batch in (each for each in self.all if each.seconds):
            for model, count in batch.counts.items():
                own = slice(min(count, batch.tested or count))
                parts.append(
                    ModelRuns(model, self.points(batch)[own], self.misfits(batch, model)[own])
                )
        return MisfitTable(self._prior, self._data, self.names, parts)

    def twins(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the seeds of the twins near the posterior, and how those changed the misfits."""
        seeds = [np.zeros((0, len(self._prior.seeds)))]
        effects = [np.zeros((0, len(self._data.owners)))]
        tests = self.tests
        for place, batch in enumerate(tests):
            if batch.error < SETTLED or place >= len(tests) - 2:
                own, twins = np.split(self.misfits(batch, self.names[0]), [batch.tested])
                effects.append(twins - own[np.arange(len(twins)) % batch.tested])
                seeds.append(self.points(batch)[batch.tested :, self._prior.seeds])
        good = ~np.isnan(np.vstack(effects)[:, 0])
        return np.vstack(seeds)[good], np.vstack(effects)[good]
