"""A study's targeted runs, and the guides that each round had. Nothing is evaluated here."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..adaptive.derived import about, evaluated
from ..adaptive.table import Table
from ..quantities import Quantity
from ..runs.design import Design, Stretch
from ..runs.generators import Generators
from ..runs.runs import Runs
from ..surrogates.constants import FEWEST_RUNS
from .constants import DEFENCE, LEVEL, TUNING, WINDOW
from .events import Event
from .evidence import Evidence, Window
from .guide import Guide, Support
from .mixture import fitted
from .pool import Candidates, pool_for
from .scores import Scores
from .state import Batch, SearchState, evaluations_of


def space_of(runs: Runs, table: Table) -> Scores | None:
    """Return the scores to search in, or None where there can be no search."""
    factors = runs.cube.factors if runs.cube else None
    if table.points.name == "sobol" and factors and factors.factors:
        return Scores(factors)
    return None


class Targeted:
    """The targeted runs, beside the ordinary samples that `table` has on this `design`."""

    def __init__(self, runs: Runs, table: Table, design: Design, space: Scores) -> None:
        self.runs = runs
        self.table = table
        self.space = space
        self.state = SearchState.of(runs)
        self.batches = self.state.batches  # the same list, which the search extends
        self.names = table.problem.names
        self._known: dict[int, dict[Any, Any]] = defaultdict(dict)  # by round
        self.samples = design.cube_points(runs.seed, space.factors.dimension, range(TUNING))

    def generator(self, *key: object) -> np.random.Generator:
        return Generators(self.runs.seed, repr(key)).at(0)

    def stretches(self, batch: Batch) -> list[Stretch]:
        """Return a batch's stretches, for those of its models that the problem still has."""
        costs = dict(zip(self.names, self.table.costs.tolist()))
        return [
            Stretch(d.stream(self.runs), len(d.places), 0, costs[d.model])
            for d in batch.draws
            if d.model in costs
        ]

    def is_whole(self, batch: Batch) -> bool:
        return not any(map(self.runs.missing, self.stretches(batch)))

    def points(self, batch: Batch) -> np.ndarray:
        return self.runs.checkpoint[batch.draws[0].digest]

    def values(self, batch: Batch, chain: Sequence[str], output: str) -> np.ndarray:
        """Return models × the batch's points: NaN where one has not run, and inf if it failed."""
        found = np.full((len(chain), len(batch.draws[0].places)), np.nan)
        for draw, rows in zip(batch.draws, batch.rows):
            if draw.model in chain and self._has(draw.model, output):
                own = found[chain.index(draw.model)]
                if self.is_whole(batch):
                    own[rows] = np.inf
                numbers, values, _, inputs, _ = self.runs.tally(draw.stream(self.runs)).rows()
                if len(numbers):
                    ran = evaluated(output, self.runs.identity.scalars, values, inputs.copy)
                    own[rows[numbers]] = np.where(np.isnan(ran), np.inf, ran)
        return found

    def finest_values(self, batch: Batch, output: str) -> np.ndarray:
        """Return the values of a batch's last draw, which must be that of the finest model."""
        return self.values(batch, self.names[:1], output)[0, batch.rows[-1]]

    def _has(self, model: str, output: str) -> bool:
        problem = about(self.table, output).problem
        return output in (problem.models[self.names.index(model)].outputs or [output])

    def known_samples(self) -> dict[str, int]:
        counts = self.table.step.counts[:, 0].tolist()
        return {name: min(count, TUNING) for name, count in zip(self.names, counts) if count}

    def training(
        self, chain: Sequence[str], output: str, before: float, samples: dict[str, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return points and the models' values there, from the samples and the earlier rounds."""
        first = np.full((len(chain), TUNING), np.nan)
        for own, name in zip(first, chain):
            if (model := self.names.index(name)) in self.table.streams:
                tried = about(self.table, output).leading(model, output)[
                    : min(samples.get(name, 0), self.table.step.counts[model, 0])
                ]
                own[: len(tried)] = np.where(np.isnan(tried), np.inf, tried)
        earlier = [batch for batch in self.batches if batch.round < before]
        values = np.hstack([first, *(self.values(batch, chain, output) for batch in earlier)])
        ran = ~np.isnan(values).all(axis=0)
        return np.vstack([self.samples, *map(self.points, earlier)])[ran], values[:, ran]

    def finest(self, output: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the values of all the finest model's successful runs."""
        points, (values,) = self.training(self.names[:1], output, np.inf, self.known_samples())
        succeeded = np.isfinite(values)
        return points[succeeded], values[succeeded]

    def first_values(self, output: str) -> np.ndarray:
        """Return the values of the finest model's first samples, which no later run changes."""
        values = about(self.table, output).leading(0, output)[
            : min(FEWEST_RUNS, self.table.totals[0])
        ]
        return values[np.isfinite(values)]

    def event(self, quantity: Quantity) -> Event:
        values = self.first_values(quantity.output)
        return Event.of(quantity, float(np.median(values)) if len(values) else 0.0)

    def guide_and_pool(
        self, batch: Batch, chain: Sequence[str], quantity: Quantity
    ) -> tuple[Guide, Candidates]:
        """Return a batch's guide, which is fitted to the earlier rounds' runs, and its pool."""
        known = self._known[batch.round]
        event = self.event(quantity)
        leans = batch.leans and quantity == batch.quantity
        key = tuple(chain), quantity if leans else quantity.output
        if key not in known:
            points, values = self.training(chain, quantity.output, batch.round, batch.samples)
            guide = Guide(self.space, self.space.of(points), values, event.sign if leans else 0)
            if leans:
                guide.support = self._support(guide, batch.round, chain, quantity)
            known[key] = guide
        guide = known[key]
        if (of_pool := (guide, event, batch.pool)) not in known:
            rng = self.generator("pool", batch.round)
            known[of_pool] = pool_for(guide, event, len(self.space), batch.pool, rng)
        return guide, known[of_pool]

    def _support(
        self, guide: Guide, round_: int, chain: Sequence[str], quantity: Quantity
    ) -> Support:
        """Fit a mixture to the earlier runs beyond the threshold, or else to the nearest ones."""
        earlier = [batch for batch in self.batches if batch.quantity and batch.round < round_]
        scores = self.space.of(np.vstack(list(map(self.points, earlier))))
        seen = np.hstack([self.values(batch, chain, quantity.output) for batch in earlier])
        values = guide.warp.back(guide.at(scores, seen).given(len(chain))[0])
        # Each batch stands for all inputs, and counts by its size.
        of_batches = [np.array(batch.draws[0].weights) for batch in earlier]
        weights = np.concatenate([len(each) * each for each in of_batches]) / len(scores)
        event = self.event(quantity).moved(values, weights)
        happens = event.happens(values)
        near = happens | (event.sign * values >= np.quantile(event.sign * values, 1 - LEVEL))
        mixture, _ = fitted(scores[near], np.zeros(1), np.log(weights[near]), near.sum() / 4)
        # The planes are those of the cheapest model, whose threshold is where it ranks the same.
        heights = guide.planes(scores)
        ranked = np.argsort(-event.sign * heights)
        others = guide.planes.mixture(heights[ranked[happens[1:].sum()]])
        return Support(
            mixture.joined(others, 2 * DEFENCE), weights @ (happens + near / 100), event.sign
        )

    def evidence(self, batch: Batch, quantity: Quantity) -> Evidence:
        if (key := (batch, quantity)) not in (known := self._known[batch.round]):
            guide, pool = self.guide_and_pool(batch, batch.chain, quantity)
            scores = self.space.of(self.points(batch))
            values = self.values(batch, batch.chain, quantity.output)
            draws = [
                (np.array(draw.weights), guide.at(scores[rows], values[:, rows]))
                for draw, rows in zip(batch.draws, batch.rows)
            ]
            cost = float(evaluations_of([batch], self.names) @ self.table.costs)
            known[key] = Evidence(guide, pool, draws, batch.chain, cost)
        return known[key]

    def widened(self) -> Batch | None:
        return next((b for b in self.batches if b.width and b.chain[-1] == self.names[0]), None)

    def aims(self) -> list[Quantity]:
        """Return the quantities that batches were drawn for."""
        return list(dict.fromkeys(batch.quantity for batch in self.batches if batch.quantity))

    def drawn_for(self, quantity: Quantity) -> list[Batch]:
        """Return the batches for this quantity that the present models can use."""
        own = (b for b in self.batches if b.quantity == quantity and b.chain[-1] == self.names[0])
        return [batch for batch in own if {*batch.chain} <= {*self.names} and self.is_whole(batch)]

    def window(self, quantity: Quantity, aim: Quantity) -> Window:
        """Return what the latest batches that were drawn for the `aim` say of this quantity."""
        batches = self.drawn_for(aim)
        evidence = [self.evidence(batch, quantity) for batch in batches[-WINDOW:]]
        values = [self.finest_values(batch, quantity.output) for batch in batches]
        weights = [np.divide(batch.draws[-1].weights, len(batches)) for batch in batches]
        runs = np.array([np.concatenate(values), np.concatenate(weights)])
        return Window(evidence, evidence[-1].pool.event, runs[:, np.isfinite(runs[0])])

    def forget(self) -> None:
        """Free the pools that no quantity's window needs again, since they take much memory."""
        needed = {batch.round for aim in self.aims() for batch in self.drawn_for(aim)[-WINDOW:]}
        for stale in self._known.keys() - needed:
            del self._known[stale]
