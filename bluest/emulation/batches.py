"""Batches of runs at chosen points, which the checkpoint lists so that they resume bit for bit."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..mlblue.pilot import fill_costs
from ..runs.design import Design, Stream, Stretch
from ..runs.identity import version_of
from ..runs.rows import Rows
from ..runs.source import Source
from .constants import BATCH, CHEAPER, MOST_RUNS


@dataclass
class ChosenBatch:
    """Some points, of which each model runs its count from the start."""

    digest: str  # of the points, which the checkpoint has under this key
    counts: Mapping[str, int]
    notes: dict[str, Any]  # of the method that chose them
    seconds: Mapping[str, float] = field(default_factory=dict)  # of a run, once it has finished


class Batches:
    """Makes and reads the runs for one `question`, with the models of these `names`.

    Attributes:
        key: What the keys of its entries in the checkpoint begin with.
        all: The batches so far.
    """

    def __init__(self, source: Source, names: Sequence[str], question: object) -> None:
        self.source = source
        self.runs = runs = source.runs
        self.names = list(names)
        problem = source.problem
        self.declared = [problem.models[problem.names.index(name)].cost for name in names]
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
                tallies = {
                    name: self.runs.tally(self._stream(batch, name)) for name in batch.counts
                }
                batch.seconds = {name: float(t.seconds()[0, 0]) for name, t in tallies.items()}
                batch.notes = batch.notes | notes
                self._remember(number)

    def rows(self, batch: ChosenBatch, model: str) -> Rows:
        """Return a model's successful runs of a batch."""
        rows = self.runs.tally(self._stream(batch, model)).rows()
        return rows.cut(batch.counts[model], self.runs.layout.scalars)

    def evaluations(self) -> dict[str, int]:
        return {name: sum(b.counts.get(name, 0) for b in self.all) for name in self.names}

    def failures(self) -> dict[str, int]:
        """Count the failed runs of each model that has any."""
        counts = self.evaluations()
        for batch in self.all:
            for model in batch.counts:
                counts[model] -= len(self.rows(batch, model).numbers)
        return {name: count for name, count in counts.items() if count}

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

    def cost(self, counts: Mapping[str, float]) -> float:
        """Return the cost of so many runs of each model."""
        costs = self.costs()
        return sum(count * costs.get(model, 0) for model, count in counts.items())

    def spent(self) -> float:
        return self.cost(self.evaluations())

    def affordable(self, models: Iterable[str], limit: float) -> int:
        """Return how many runs of all these models keep the whole cost within a limit."""
        runs = (limit - self.spent()) / self.cost(dict.fromkeys(models, 1))
        return int(np.clip(runs + 1e-9, 0, MOST_RUNS))

    def worth_trying(self, budget: float) -> list[str]:
        """Return the finest model, and the cheapest others that together cost no more than it.

        Half of the budget must pay for a batch of them all.
        """
        costs = self.costs()
        finest, *others = self.names
        models = [finest]
        for name in sorted(others, key=costs.__getitem__):
            together = self.cost(dict.fromkeys([*models, name], 1))
            is_cheap = costs[name] * CHEAPER <= costs[finest] and together <= 2 * costs[finest]
            if is_cheap and together * BATCH <= budget / 2:
                models.append(name)
        return models
