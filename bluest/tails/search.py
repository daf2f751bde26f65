"""The search: widen the inputs, and then in each round fit the guides, draw by doubt and run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..adaptive.constants import DISCRETE, OPENING
from ..adaptive.derived import about
from ..adaptive.fitting.regression import TINY
from ..adaptive.goal import Goal
from ..adaptive.loop import summary
from ..adaptive.quantities.answer import Answer
from ..quantities import Quantity
from ..runs.design import Design
from ..runs.source import Source
from ..support.blas import one_blas_thread
from . import constants, planning
from .answers import Finding, finding
from .constants import LARGEST_POOL, LEAST_BATCH, PATIENCE, POOL, POOR, TRAINING, WINDOW
from .mixture import evenly
from .pool import draw_by_doubt
from .state import KEY, Batch, Draw, evaluations_of
from .targeted import Targeted
from .unsolved import Unsolved


class Order(NamedTuple):
    """A batch that is yet to be run, and how many runs each model of its chain is to have."""

    batch: Batch
    chain: Sequence[str]
    counts: np.ndarray


class Search:
    """The search for those quantities whose `answers` from the samples do not meet the goal."""

    def __init__(
        self, source: Source, targeted: Targeted, goal: Goal, answers: Mapping[str, Answer]
    ) -> None:
        self._source = source
        self._targeted = targeted
        self._goal = goal
        self._ordinary = answers
        self._table = targeted.table
        self._names = targeted.names
        most = LARGEST_POOL // max(len(targeted.space), 32) if goal.kind else 4 * POOL
        self._largest_pool = 1 << most.bit_length() - 1
        tails = list(goal.tails)
        others = [answers[n] for n in goal.names if n not in tails and answers[n].spread]
        if others and not goal.kind:  # a budget goes to whatever has the largest normalised error
            worst = dict.fromkeys(tails, max(each.stderr / each.spread for each in others))
            self._goal = replace(goal, kind="normalized_tolerance", tolerances=worst)
        self._open = [name for name in tails if self._needs_it(name, by_budget=not goal.kind)]
        self._ordered: list[Order] = []  # in the round that is being planned
        self._findings: dict[str, Finding] = {}
        self.left = [name for name in tails if name not in self._open]  # to ordinary samples

    def _needs_it(self, name: str, *, by_budget: bool) -> bool:
        """Tell whether to search. A rare event's normalised error is small even if it is unseen."""
        answer = self._ordinary[name]
        quantity = self._goal.tails[name]
        if len(self._targeted.first_values(quantity.output)) < OPENING:
            return False
        is_rare = (
            quantity._is_probability and min(answer.value, 1 - answer.value) < constants.COMMON
        )
        is_met = answer.stderr <= self._goal.tolerated(name, answer)
        return answer.unbounded or not is_met or (by_budget and is_rare)

    def run(self) -> None:
        """Order and run batches until each quantity is answered or left to the samples."""
        if not self._open:
            return
        targeted = self._targeted
        open_ = self._open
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
            self._carry_out()
            targeted.batches.extend(order.batch for order in self._ordered)
            self._source.remember(KEY, targeted.state.entry())
            targeted.forget()

    def _evaluations(self) -> np.ndarray:
        found = self._table.step.evaluations + evaluations_of(self._targeted.batches, self._names)
        for _, chain, counts in self._ordered:
            found[self._places(chain)] += counts
        return found

    def _spare(self) -> np.ndarray:
        """Return how many more runs each model's cap allows."""
        return self._goal.caps - self._evaluations()

    def _places(self, chain: Sequence[str]) -> list[int]:
        return list(map(self._names.index, chain))

    def _chain_for(self, quantity: Quantity) -> tuple[str, ...]:
        spare = self._spare() >= WINDOW * LEAST_BATCH
        return planning.chain_for(about(self._table, quantity.output), quantity.output, spare)

    def _room(self) -> float:
        """Return what may still be spent. Quantities that were left keep their share of it."""
        left = len({*self.left} & {*self._open}) / len(self._open)
        budget = self._goal.budget * (1 - left / 2)
        return (budget - self._evaluations() @ self._table.costs) * (1 - 1e-12)

    def _note_progress(self) -> None:
        history = self._targeted.state.history
        cost = self._evaluations() @ self._table.costs
        answers = {**self._ordinary, **{name: each.answer for name, each in self._findings.items()}}
        if not (history and history[-1].cost >= cost):
            history.append(summary(self._table, answers, self._goal)._replace(cost=float(cost)))
        self._source.note(history[-1])

    def _goes_on(self, name: str) -> bool:
        """Decide whether this quantity gets another batch."""
        targeted = self._targeted
        goal = self._goal
        quantity = goal.tails[name]
        _, values = targeted.finest(quantity.output)
        if len(np.unique(values)) <= DISCRETE:  # too few to tell how near the threshold a run is
            return self._leave(name)
        if not (batches := targeted.drawn_for(quantity)):
            return True
        found = self._findings[name] = finding(targeted, quantity, quantity, self._ordinary[name])
        answer, event, chance, window, _ = found
        if found.is_at_an_atom():
            return self._leave(name)
        is_settled = chance.variance < 2 * constants.RAREST**2
        times = found.times_reached()
        if times < constants.EVENTS or chance.is_refuted:
            if len(batches) < (PATIENCE if is_settled and not times else 2 * PATIENCE):
                return True
            # With no budget, ordinary samples would look for ever for so rare an event.
            if goal.kind == "relative_tolerance" and goal.budget == np.inf:
                return False
            return self._leave(name)
        if len(batches) < WINDOW:
            return True
        hopeless = not quantity._is_probability and goal.is_hopeless(name, answer)
        wary = window.sum(event, wary=True).variance
        if hopeless or is_settled or wary <= self._slack(name, answer) * chance.variance:
            return False
        oldest = batches[-WINDOW]
        is_full = oldest.pool == self._largest_pool and (
            2 * chance.of_pool > chance.variance or 2 * len(oldest.draws[0].places) == oldest.pool
        )
        has_no_gain = len(batches) >= PATIENCE and self._effort(name) > chance.value / 2
        is_common = chance.value - 2 * chance.variance**0.5 > constants.COMMON
        if is_common and (is_full or has_no_gain):
            return self._leave(name)
        return not is_full

    def _effort(self, name: str) -> float:
        """Return the variance that the latest batches would have at the cost of one finest run."""
        found = self._findings[name]
        cost = sum(each.cost for each in found.window.batches)
        return found.chance.variance * cost / self._table.costs[0]

    def _leave(self, name: str) -> bool:
        """Leave this quantity to the ordinary samples, and return False for `_goes_on`."""
        self.left.append(name)
        return False

    def _widen(self, names: Sequence[str]) -> bool:
        """Order the first runs, unless they have been made or are not needed."""
        targeted = self._targeted
        asked = [self._goal.tails[name] for name in names]
        width = max((planning.width_for(targeted, quantity) for quantity in asked), default=0)
        if width < constants.NARROWEST or targeted.widened():
            return False
        wanted = {model for quantity in asked for model in self._chain_for(quantity)}
        chain = [self._names[m] for m in self._table.order[::-1] if self._names[m] in wanted]
        costs = self._table.costs[self._places(chain)]
        least, most = constants.WIDENED_RUNS
        runs = min(least + 2 * len(targeted.space), most) * np.sqrt(costs[-1] / costs)
        self._order_widened(chain, np.minimum(planning.nested(runs), TRAINING), width)
        return bool(self._ordered)

    def _order_widened(self, chain: Sequence[str], counts: np.ndarray, width: float) -> None:
        """Order runs that no guide has chosen, with at most a third of what may still be spent."""
        spare = self._spare()[self._places(chain)]
        counts = self._allowed(chain, np.minimum(counts, spare / 2), self._room() / 3)
        if counts[-1] > 0:
            rng = self._targeted.generator("widened", self._round)
            scores = width * ndtri(evenly(len(self._targeted.space), counts[0], rng))
            self._order_unguided(chain, counts, scores, width)

    def _allowed(self, chain: Sequence[str], counts: np.ndarray, room: float) -> np.ndarray:
        places = self._places(chain)
        caps = np.clip(self._spare()[places], 0, self._table.kept)
        if room <= 0 or not caps.all():
            return np.zeros(len(chain), int)
        return planning.within(counts, self._table.costs[places], caps, room)

    def _order_unguided(
        self, chain: Sequence[str], counts: np.ndarray, scores: np.ndarray, width: float
    ) -> None:
        """Order runs that have no weights, since no quantity is estimated from them."""
        batch = Batch(self._round, None, [], self._targeted.known_samples(), width=width)
        self._order(Order(batch, chain, counts), scores, np.zeros(0))

    def _order(self, order: Order, scores: np.ndarray, weights: np.ndarray) -> None:
        """Add an order to the round, with its first draw at these scores."""
        rng = self._targeted.generator("rest", self._round, len(self._ordered))
        points = self._targeted.space.points(scores, rng)
        self._add_draw(order, points, np.arange(len(points)), weights)
        self._ordered.append(order)

    def _add_draw(
        self, order: Order, points: np.ndarray, places: np.ndarray, weights: np.ndarray
    ) -> None:
        """Give the chain's next model the points at these places."""
        design = Design.at(points[places])
        self._source.remember(design.digest, design.points)
        draws = order.batch.draws
        model = order.chain[len(draws)]
        draws.append(Draw(model, design.digest, places.tolist(), weights.tolist()))

    def _aim_at(self, names: Sequence[str]) -> None:
        """Order a batch for each distinct quantity of these names. They share the room."""
        asked: dict[Quantity, str] = {}
        for name in names:
            asked.setdefault(self._goal.tails[name], name)
        reserved = 2 * LEAST_BATCH * self._table.costs[0] if asked else 0
        if self._room() > reserved:
            self._trace_failures()
        for k, (quantity, name) in enumerate(asked.items()):
            self._order_batch(name, quantity, self._room() / (len(asked) - k))

    def _trace_failures(self) -> None:
        """Order a few runs across the border of the region where the finest model fails."""
        counts = self._allowed(self._names[:1], np.array([LEAST_BATCH // 2]), self._room())
        traced = sum(not (batch.quantity or batch.width) for batch in self._targeted.batches)
        matters = min((each.chance.variance**0.5 for each in self._findings.values()), default=0)
        scores = Unsolved(self._targeted, self._goal.tails.values()).tests(counts[0], matters)
        if len(scores) and traced < PATIENCE:
            self._order_unguided(self._names[:1], counts, scores, 0.0)

    def _slack(self, name: str, answer: Answer) -> float:
        """Return the tolerated variance over the present one."""
        return min(self._goal.tolerated(name, answer) / (answer.stderr + TINY), 1e6) ** 2

    def _pool_size(self, name: str, earlier: Sequence[Batch]) -> int:
        """Return the next pool's size, which grows while its own sampling error matters."""
        if not earlier:
            return POOL
        answer, _, chance, *_ = self._findings[name]
        matters = 4 * chance.of_pool > max(self._slack(name, answer), 1) * chance.variance
        wanted = max(earlier[-1].pool * (4 if matters else 1), 4 * len(earlier[-1].draws[0].places))
        return min(1 << (wanted - 1).bit_length(), self._largest_pool)

    def _order_batch(self, name: str, quantity: Quantity, room: float) -> None:
        """Fit this quantity's guide, and order a batch that costs no more than `room`."""
        targeted = self._targeted
        chain = self._chain_for(quantity)
        costs = self._table.costs[self._places(chain)]
        earlier = targeted.drawn_for(quantity)
        if self._allowed(chain, np.full(len(chain), 2), room)[-1] < 2:
            return
        leans = len(earlier) >= PATIENCE and (
            earlier[-1].leans or self._effort(name) > POOR * self._findings[name].chance.value ** 2
        )
        size = self._pool_size(name, earlier)
        batch = Batch(self._round, quantity, [], targeted.known_samples(), size, leans=bool(leans))
        guide, pool = targeted.guide_and_pool(batch, chain, quantity)

        spent = evaluations_of(earlier, self._names) @ self._table.costs / costs[-1]
        growth = constants.GROWTH if spent < TRAINING else 1  # while the guide still gains
        cost = growth * (spent + WINDOW * LEAST_BATCH) * costs[-1]
        if earlier:  # no more than would meet the tolerance, if the guide gains nothing
            answer, event, chance, window, _ = self._findings[name]
            allowed = chance.variance * self._slack(name, answer)
            latest = window.batches[-1]
            cost = min(cost, latest.cost * latest.sum(event).variance / (allowed + TINY))
        cost = room if room < 2 * cost else cost
        shares = planning.proportions(guide, pool, costs)
        least = LEAST_BATCH * planning.nested(np.sqrt(costs[-1] / costs))
        counts = np.minimum(np.maximum(shares * cost / (shares @ costs), least), size // 2)
        counts = self._allowed(chain, counts, room)

        doubts = pool.event.moments(guide.warp, *pool.belief.given(0))
        rng = targeted.generator("draw", self._round, len(self._ordered))
        places, weights = draw_by_doubt(pool.weights, doubts, counts[0], rng)
        self._order(Order(batch, chain, counts), pool.scores[places], weights)
        if leans and not earlier[-1].leans:  # the planes need runs outside the known regions too
            runs = np.array([constants.RUNS_FOR_PLANES * len(targeted.space)])
            self._order_widened(chain[:1], runs, constants.NARROWEST)

    def _carry_out(self) -> None:
        """Run all the batches link by link, so that their finest runs come last and together."""
        for remaining in range(max(len(order.chain) for order in self._ordered), 0, -1):
            due = []
            for k, order in enumerate(self._ordered):
                if len(order.chain) > remaining:
                    with one_blas_thread.regardless():
                        self._draw_next(order, k)
                if len(order.chain) >= remaining:
                    due.append(self._targeted.stretches(order.batch)[-1])
            self._source.sample(due, self._label())

    def _draw_next(self, order: Order, number: int) -> None:
        """Draw among the runs of the model below, by the doubt that their values have left."""
        targeted = self._targeted
        batch, chain, counts = order
        link = len(batch.draws)
        rows = batch.rows[-1]
        points = targeted.points(batch)[rows]
        if not batch.quantity:
            self._add_draw(order, points, np.arange(counts[link]), np.zeros(0))
            return
        guide, pool = targeted.guide_and_pool(batch, chain, batch.quantity)
        values = targeted.values(batch, chain, batch.quantity.output)
        belief = guide.at(targeted.space.of(points), values[:, rows])
        doubts = pool.event.moments(guide.warp, *belief.given(link))
        rng = targeted.generator("draw", batch.round, number, link)
        drawn = draw_by_doubt(np.array(batch.draws[-1].weights), doubts, counts[link], rng)
        self._add_draw(order, points, *drawn)

    def _label(self) -> str:
        """Return the progress bar's text, which shows the first quantity that has an answer."""
        label = f"Search, round {self._round}"
        if self._findings:
            name = next(iter(self._findings))
            answer = self._findings[name].answer
            label += f", {name} = {answer.value:.3g} ± {answer.stderr:.2g}"
        return label
