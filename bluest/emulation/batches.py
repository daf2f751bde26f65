"""Batches of runs at chosen points, which the checkpoint lists so that they resume bit for bit."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..mlblue.pilot import fill_costs
from ..runs import columns
from ..runs.design import Design, Stream, Stretch
from ..runs.identity import version_of
from ..runs.rows import Rows, stacked
from ..runs.source import Source
from .constants import BATCH, CHEAPER, MOST_RUNS
from .prior import Prior
from .table import PairedRuns


@dataclass
class ChosenBatch:
    """Some points, of which each model runs its count from the start."""

    digest: str  # of the points, which the checkpoint has under this key
    counts: Mapping[str, int]
    notes: dict[str, Any]  # of the method that chose them
    seconds: Mapping[str, float] = field(default_factory=dict)  # of a run, once it has finished


class Batches:
    """Makes and reads the runs for one `question`, with the models of these `names`.

    A run has `width` values. `what` begins the error for inputs that have no laws.

    Attributes:
        meshes: Those of the models that have a mesh size, from the finest on.
        key: What the keys of its entries in the checkpoint begin with.
        all: The batches so far.
    """

    def __init__(
        self, source: Source, names: list[str], question: object, width: int, what: str
    ) -> None:
        self.source = source
        self.runs = runs = source.runs
        self.prior = Prior(runs.inputs, what)
        self.names = names
        self.finest = names[0]
        problem = source.problem
        self.meshes = [name for name in problem.mesh_sizes if name in names]
        self._width = width
        self._declared = [problem.models[problem.names.index(name)].cost for name in names]
        self.key = f"batches {version_of([question, *map(runs.identity.label, names)])}"
        self._designs: dict[str, Design] = {}
        self.all: list[ChosenBatch] = []
        for number in itertools.count():
            entry = runs.checkpoint.get(f"{self.key} {number}")
            if not entry or entry["digest"] not in runs.checkpoint:
                break
            self.all.append(ChosenBatch(**entry))

    def design_of(self, points: np.ndarray) -> Design:
        """Return the design whose runs are at these points."""
        raise NotImplementedError

    def inputs_at(self, points: np.ndarray) -> Any:
        """Return the models' inputs at these points."""
        return self.prior.cube.transform(points)

    def _values_of(self, rows: Rows, model: str) -> np.ndarray:
        """Return runs × the values to be learnt, for at least one success of a model."""
        raise NotImplementedError

    def add(self, points: np.ndarray, counts: Mapping[str, int], **notes: Any) -> ChosenBatch:
        """Record a new batch, before any of its runs is made."""
        batch = ChosenBatch(Design.at(points).digest, counts, notes)
        self.source.remember(batch.digest, points)
        self.all.append(batch)
        self._remember(len(self.all) - 1)
        return batch

    def _remember(self, number: int) -> None:
        self.source.remember(f"{self.key} {number}", dict(vars(self.all[number])))

    def points(self, batch: ChosenBatch) -> np.ndarray:
        return self.runs.checkpoint[batch.digest]

    def _stream(self, batch: ChosenBatch, model: str) -> Stream:
        if batch.digest not in self._designs:
            self._designs[batch.digest] = self.design_of(self.points(batch))
        return Stream(self._designs[batch.digest], (model,))

    def run(self, batches: Iterable[ChosenBatch], label: str) -> None:
        """Make those runs of these batches that are missing."""
        costs = self.costs()
        stretches = [
            Stretch(self._stream(batch, model), count, cost=costs.get(model, 1.0))
            for batch in batches
            for model, count in batch.counts.items()
        ]
        self.source.sample(stretches, label)

    def finish(self, **notes: Any) -> None:
        """Record the times of the batches that have just been run, with any further notes."""
        for number, batch in enumerate(self.all):
            if not batch.seconds:
                batch.seconds = {
                    name: float(self.runs.tally(self._stream(batch, name)).seconds()[0, 0])
                    for name in batch.counts
                }
                batch.notes = batch.notes | notes
                self._remember(number)

    def _rows(self, batch: ChosenBatch, model: str) -> Rows:
        """Return a model's successful runs of a batch."""
        rows = self.runs.tally(self._stream(batch, model)).rows()
        return rows.cut(batch.counts[model], self.runs.layout.scalars)

    def values(self, batch: ChosenBatch, model: str) -> np.ndarray:
        """Return runs × the values to be learnt, which are NaN for a failure."""
        rows = self._rows(batch, model)
        found = np.full((batch.counts[model], self._width), np.nan)
        if len(rows.numbers):
            found[rows.numbers] = self._values_of(rows, model)
        return found

    def successes(self, batches: Iterable[ChosenBatch], model: str) -> Rows:
        """Return a model's successful runs, with their inputs and the outputs that are numbers."""
        parts = []
        for batch in batches:
            if model in batch.counts:
                rows = self._rows(batch, model)
                inputs = columns.of_block(self.inputs_at(self.points(batch)))
                parts.append(rows._replace(inputs=columns.select(inputs, rows.numbers)))
        identity = self.runs.identity
        rows = stacked(parts, len(identity.scalars))
        rows.values[:, [name not in identity.models[model] for name in identity.scalars]] = np.nan
        return rows

    def made(self, model: str) -> int:
        """Count a model's runs, with those that failed."""
        return sum(batch.counts.get(model, 0) for batch in self.all)

    def points_used(self) -> int:
        """Count the points of all batches, which is where further Sobol points begin."""
        return sum(max(batch.counts.values()) for batch in self.all)

    def evaluations(self) -> dict[str, int]:
        return {name: self.made(name) for name in self.names}

    def failures(self) -> dict[str, int]:
        """Count the failed runs of each model that has any."""
        counts = self.evaluations()
        for batch in self.all:
            for model in batch.counts:
                counts[model] -= len(self._rows(batch, model).numbers)
        return {name: count for name, count in counts.items() if count}

    def failure_warnings(self) -> dict[str, str]:
        """Return a warning for each model that has failed."""
        return {
            model: f"{count:,} of the {self.made(model):,} runs of {model!r} failed."
            for model, count in self.failures().items()
        }

    def accounts(self) -> dict[str, Any]:
        """Return the fields in which a result tells of its runs."""
        return {
            "seed": self.runs.seed,
            "costs": self.costs(),
            "cost_unit": "" if any(self._declared) else "s",
            "evaluations": self.evaluations(),
            "failures": self.failures(),
        }

    def costs(self) -> dict[str, float]:
        """Return each model's declared or measured cost, or nothing until all are known."""
        seconds = np.ones(len(self.names))
        for place, model in enumerate(self.names if None in self._declared else ()):
            timed = [(b.seconds[model], b.counts[model]) for b in self.all if model in b.seconds]
            if not timed:
                return {}
            times, counts = zip(*timed)
            seconds[place] = np.average(times, weights=counts)
        return dict(zip(self.names, fill_costs(self._declared, seconds).tolist()))

    def cost(self, *models: str) -> float:
        """Return the cost of one run of each of these models, which is 0 until it is known."""
        costs = self.costs()
        return sum(costs.get(model, 0) for model in models)

    def spent(self) -> float:
        return sum(self.made(model) * self.cost(model) for model in self.names)

    def affordable(self, models: Iterable[str], limit: float) -> int:
        """Return how many runs of all these models keep the whole cost within a limit."""
        runs = (limit - self.spent()) / self.cost(*models)
        return int(np.clip(runs + 1e-9, 0, MOST_RUNS))

    def worth_trying(self, budget: float) -> list[str]:
        """Return the finest model, and the cheapest others that together cost no more than it.

        Half of the budget must pay for a batch of them all.
        """
        finest = self.cost(self.finest)
        models = [self.finest]
        for name in sorted(self.names[1:], key=self.cost):
            together = self.cost(*models, name)
            is_cheap = self.cost(name) * CHEAPER <= finest and together <= 2 * finest
            if is_cheap and together * BATCH <= budget / 2:
                models.append(name)
        return models

    def chain(self, table: PairedRuns) -> list[str]:
        """Return the models to learn from, from the finest to the cheapest."""
        return table.cheapest_chain(self.costs(), self.finest)[1]
