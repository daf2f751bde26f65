"""The search: widen the inputs, and then in each round fit the guides, draw by doubt and run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...runs.blocks import LEADING
from ...runs.design import Design
from ...support.blas import one_blas_thread
from ...values.estimate import Round
from ...values.quantities import Probability, Quantity
from ..adaptive.goal import Goal
from ..adaptive.quantities.answer import Answer
from ..source import Source
from . import constants, planning
from .answers import Finding, finding, is_at_an_atom, is_guided, is_reached
from .constants import LEAST_BATCH, PATIENCE, POOL, TRAINING, WINDOW
from .pool import draw_by_doubt, evenly
from .record import Batch, Draw
from .targeted import Targeted, evaluations_of
from .unsolved import border


class Order(NamedTuple):
    """A batch that has its first draw, and how many runs each model of its chain is to have."""

    batch: Batch
    chain: Sequence[str]
    counts: Sequence[int]


class Search:
    """For the quantities that have an `ordinary` answer here."""

    def __init__(
        self, source: Source, targeted: Targeted, goal: Goal, ordinary: Mapping[str, Answer]
    ) -> None:
        self._source, self._targeted, self._goal, self._ordinary = source, targeted, goal, ordinary
        self._table, self._names = targeted.table, targeted.names
        self._ordered: list[Order] = []  # in the round that is being planned
        self._findings: dict[str, Finding] = {}
        self.left: list[str] = []  # that ordinary samples will serve better

    def run(self) -> None:
        targeted, open_ = self._targeted, list(self._ordinary)
        if stored := [each for batch in targeted.batches for each in targeted.stretches(batch)]:
            self._source.sample(
                stored, "Runs near the thresholds"
            )  # those that failed or were lost
        while True:
            self._round = 1 + max((batch.round for batch in targeted.batches), default=0)
            self._ordered = []
            with one_blas_thread.regardless():
                if not self._widen(open_):
                    open_ = [name for name in open_ if self._goes_on(name)]
                    self._note_progress()
                    self._aim_at(open_)
            if not self._ordered:
                return
            targeted.batches.extend(self._carry_out())
            targeted.runs.memory.remember("search", "", targeted.record)
            targeted.forget_before(self._round - WINDOW)

    def _evaluations(self) -> np.ndarray:
        found = self._table.step.evaluations + evaluations_of(self._targeted.batches, self._names)
        for _, chain, counts in self._ordered:
            found[self._places(chain)] += counts
        return found

    def _places(self, chain: Sequence[str]) -> list[int]:
        return list(map(self._names.index, chain))

    def _room(self) -> float:
        """What may still be spent. The quantities that were left keep their share of a budget."""
        budget = self._goal.budget * (1 - len(self.left) / len(self._ordinary) / 2)
        return (budget - self._evaluations() @ self._table.costs) * (1 - 1e-12)

    def _note_progress(self) -> None:
        history, cost = self._targeted.record.history, self._evaluations() @ self._table.costs
        answers = {name: each.answer for name, each in self._findings.items()}
        if answers and not (history and history[-1].cost >= cost):
            values, errors = ({n: a[k] for n, a in answers.items()} for k in (0, 2))
            history.append(Round(float(cost), values, errors))

    def _goes_on(self, name: str) -> bool:
        targeted, goal, quantity = self._targeted, self._goal, self._goal.quantities[name]
        if not is_guided(targeted, quantity):
            return self._leave(name)
        if not (batches := targeted.drawn_for(quantity)):
            return True
        found = self._findings[name] = finding(targeted, quantity, quantity, self._ordinary[name])
        answer, event, chance, window = found
        if is_at_an_atom(targeted, quantity, event):
            return self._leave(name)
        if not is_reached(targeted, quantity, event):
            if len(batches) < PATIENCE * (1 + is_reached(targeted, quantity, event, 1)):
                return True
            # With no budget, ordinary samples would look for ever for so rare an event.
            return not (
                goal.kind == "relative_tolerance" and goal.budget == np.inf
            ) and self._leave(name)
        if len(batches) < WINDOW:
            return True
        hopeless = not isinstance(quantity, Probability) and goal.is_hopeless(name, answer)
        if hopeless or answer.stderr <= goal.tolerated(name, answer):
            return False
        effort = chance.variance * sum(each.cost for each in window.batches) / self._table.costs[0]
        useless = len(batches) >= PATIENCE and effort > chance.value * (1 - chance.value) / 2 > 0
        full = (
            batches[-WINDOW].pool == self._largest_pool() and 2 * chance.of_pool > chance.variance
        )
        if useless or full or sum(each.runs for each in window.batches) >= WINDOW * LEADING:
            return self._leave(name)
        return True

    def _leave(self, name: str) -> bool:
        self.left.append(name)
        return False

    def _widen(self, names: Sequence[str]) -> bool:
        """Order the first runs, unless they have been made or are not needed."""
        targeted, asked = self._targeted, [self._goal.quantities[name] for name in names]
        width = max((planning.width_for(targeted, quantity) for quantity in asked), default=0)
        if width < constants.NARROWEST or targeted.widened():
            return False
        wanted = {m for quantity in asked for m in planning.chain_for(self._table, quantity.output)}
        chain = [self._names[m] for m in self._table.order[::-1] if self._names[m] in wanted]
        costs, dimension = self._table.costs[self._places(chain)], len(targeted.space)
        runs = np.clip(2 * dimension + 8, *constants.WIDENED_RUNS) * np.sqrt(costs[-1] / costs)
        counts = self._allowed(chain, np.minimum(planning.nested(runs), TRAINING), self._room() / 3)
        if counts[-1] > 0:
            rng = targeted.generator("widened", self._round)
            scores = width * ndtri(evenly(dimension, counts[0], rng))
            self._order(None, chain, counts, scores, np.zeros(0), width=width)
        return bool(self._ordered)

    def _allowed(self, chain: Sequence[str], counts: np.ndarray, room: float) -> np.ndarray:
        places = self._places(chain)
        caps = np.clip((self._goal.caps - self._evaluations())[places], 0, LEADING)
        if room <= 0 or not caps.all():
            return np.zeros(len(chain), int)
        return planning.within(counts, self._table.costs[places], caps, room)

    def _order(
        self,
        quantity: Quantity | None,
        chain: Sequence[str],
        counts: np.ndarray,
        scores: np.ndarray,
        weights: np.ndarray,
        **more: float,
    ) -> None:
        rng = self._targeted.generator("rest", self._round, len(self._ordered))
        first = self._draw(chain[0], self._targeted.space.points(scores, rng), None, weights)
        batch = Batch(self._round, quantity, [first], self._targeted.known_samples(), **more)  # type: ignore[arg-type]
        self._ordered.append(Order(batch, chain, counts.tolist()))

    def _draw(
        self, model: str, points: np.ndarray, places: np.ndarray | None, weights: np.ndarray
    ) -> Draw:
        places = np.arange(len(points)) if places is None else places
        design = Design.explicit("targeted", points[places], apart=False)
        self._targeted.runs.lists[design.digest] = design
        return Draw(model, design.digest, places.tolist(), weights.tolist())

    def _aim_at(self, names: Sequence[str]) -> None:
        asked = list(dict.fromkeys(self._goal.quantities[name] for name in names))
        if asked and self._room() > 2 * LEAST_BATCH * self._table.costs[0]:
            self._trace_failures()
        for k, quantity in enumerate(asked):
            name = next(name for name in names if self._goal.quantities[name] == quantity)
            self._order_batch(name, quantity, self._room() / (len(asked) - k))
        if not any(order.batch.quantity for order in self._ordered):
            self._ordered = []

    def _trace_failures(self) -> None:
        counts = self._allowed(self._names[:1], np.array([LEAST_BATCH // 2]), self._room())
        if counts[0] and (found := border(self._targeted)):
            pool, doubts, _ = found
            rng = self._targeted.generator("border", self._round)
            places, weights = draw_by_doubt(pool.weights, doubts, counts[0], rng)
            self._order(None, self._names[:1], counts, pool.scores[places], weights)

    def _largest_pool(self) -> int:
        most = constants.LARGEST_POOL // max(
            len(self._targeted.space), 32 if self._goal.kind else 128
        )
        return 1 << most.bit_length() - 1

    def _pool_size(self, name: str, earlier: Sequence[Batch]) -> int:
        """It grows while its own error matters."""
        if not earlier:
            return POOL
        answer, _, chance, _ = self._findings[name]
        share = max(self._goal.tolerated(name, answer) / (answer.stderr or 1), 1) ** 2
        matters = 4 * chance.of_pool > share * chance.variance
        wanted = max(earlier[-1].pool * (4 if matters else 1), 4 * len(earlier[-1].draws[0].places))
        return min(1 << (wanted - 1).bit_length(), self._largest_pool())

    def _order_batch(self, name: str, quantity: Quantity, room: float) -> None:
        targeted, chain = self._targeted, planning.chain_for(self._table, quantity.output)
        costs, earlier = self._table.costs[self._places(chain)], targeted.drawn_for(quantity)
        if self._allowed(chain, np.full(len(chain), 2), room)[-1] < 2:
            return
        guide = targeted.guide(self._round, chain, quantity.output, targeted.known_samples())
        size = self._pool_size(name, earlier)
        pool = targeted.pool(self._round, guide, targeted.event(quantity), size)

        spent = evaluations_of(earlier, self._names) @ self._table.costs / costs[-1]
        growth = constants.GROWTH if spent < TRAINING else 1  # while the guide still gains
        cost = growth * (spent + WINDOW * LEAST_BATCH) * costs[-1]
        cost = room if room < 2 * cost else cost
        shares = planning.proportions(guide, pool, costs)
        least = LEAST_BATCH * planning.nested(np.sqrt(costs[-1] / costs))
        counts = np.minimum(np.maximum(shares * cost / (shares @ costs), least), size // 2)
        counts = self._allowed(chain, counts, room)

        doubts = pool.event.moments(guide.warp, *pool.belief.given(0))[1]
        rng = targeted.generator("draw", self._round, len(self._ordered))
        places, weights = draw_by_doubt(pool.weights, doubts, counts[0], rng)
        self._order(quantity, chain, counts, pool.scores[places], weights, pool=size)

    def _carry_out(self) -> Iterator[Batch]:
        """Link by link, all batches together. Their finest runs come last, in one wait."""
        orders, targeted = self._ordered, self._targeted
        for remaining in range(max(len(order.chain) for order in orders), 0, -1):
            for k, order in enumerate(orders):
                if len(order.chain) > remaining:
                    with one_blas_thread.regardless():
                        draws = [*order.batch.draws, self._next_draw(order, k)]
                    orders[k] = order._replace(batch=replace(order.batch, draws=draws))
            due = [targeted.stretches(o.batch)[-1] for o in orders if len(o.chain) >= remaining]
            self._source.sample(due, self._label())
        return (order.batch for order in orders)

    def _next_draw(self, order: Order, number: int) -> Draw:
        """Among the runs of the model below, by the doubt that their values have left."""
        (batch, chain, counts), targeted, link = order, self._targeted, len(order.batch.draws)
        rows = targeted.rows(batch)[-1]
        points = targeted.points(batch)[rows]
        if not batch.quantity:
            return self._draw(chain[link], points, np.arange(counts[link]), np.zeros(0))
        output = batch.quantity.output
        guide = targeted.guide(batch.round, chain, output, batch.samples)
        event = targeted.pool(batch.round, guide, targeted.event(batch.quantity), batch.pool).event
        belief = guide.at(targeted.space.of(points), targeted.values(batch, chain, output)[:, rows])
        doubts = event.moments(guide.warp, *belief.given(link))[1]
        rng = targeted.generator("draw", batch.round, number, link)
        drawn = draw_by_doubt(np.array(batch.draws[-1].weights), doubts, counts[link], rng)
        return self._draw(chain[link], points, *drawn)

    def _label(self) -> str:
        shown = [
            f", {n} = {f.answer.value:.3g} ± {f.answer.stderr:.2g}"
            for n, f in self._findings.items()
        ]
        return f"Search, round {self._round}{''.join(shown[:1])}"
