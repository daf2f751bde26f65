"""How far each round goes: the opening, and then part of the way to the best counts."""

from typing import NamedTuple

import numpy as np

from ...support.errors import InfeasibleError
from .chains import Chain
from .goal import Goal
from .planning import Choice
from .quantities import needs_more
from .table import Table

FEWEST = 5  # high-fidelity samples that an error is measured on, where a cap allows no more
BEFORE_STOPPING = 12  # high-fidelity samples, before a tolerance counts as met
BEYOND_THE_MEAN = 8  # times as many high-fidelity samples are enough for other quantities
CHEAP_OPENING = 0.06  # of the high-fidelity model's opening, for each cheaper model
OPENING_SHARE = 0.5  # of a budget
EXPLORING = 0.03  # of the cost, for models that are left out, so that they may come back
EXPLORED = 128


class Step(NamedTuple):
    """One round: the counts to reach (models × streams), and the chain that then estimates."""

    counts: np.ndarray
    chain: Chain


def cost_of(counts: np.ndarray, costs: np.ndarray) -> float:
    return float(counts.sum(axis=1) @ costs)


class Pace:
    """The steps that are open from a table's present counts. `least` opens a model."""

    def __init__(self, table: Table, goal: Goal, costs: np.ndarray) -> None:
        self.table, self.goal, self.costs = table, goal, costs
        self.spent = cost_of(table.counts, costs)
        self.least = self._on_grid(min(table.points.opening, goal.caps[0]))
        self.tried = tuple(
            m for m in table.order if table.counts[m, 0] >= min(self.least, table.counts[0, 0])
        )

    def require_feasible(self) -> None:
        name, goal = self.table.names[0], self.goal
        if self.least < FEWEST:
            raise InfeasibleError(
                f"An error cannot be measured on {goal.caps[0]:g} samples of {name!r}. The least "
                f"max_samples that would do is {FEWEST}; for fewer, use a fixed plan."
            )
        if (needed := self._cost(self._with(self.table.counts, 0, self.least))) > goal.budget:
            shown = next(x for x in (f"{needed:g}", f"{1.001 * needed:.4g}") if float(x) >= needed)
            raise InfeasibleError(
                f"A budget of {goal.budget:g} is too small to measure an error. The least that "
                f"would do is {shown}, for {self.least} runs of {name!r}."
            )

    def opening(self) -> Step:
        """A few samples of every model that is worth trying, and more of the cheap ones."""
        first, budget = self.least * self.costs[0], self.goal.budget
        counts, chain = self._with(self.table.counts, 0, self.least), [0]
        room = min(budget, max(OPENING_SHARE * budget, 1.25 * first))
        for model in self.table.order[:0:-1]:
            wanted = np.clip(CHEAP_OPENING * first / self.costs[model], self.least, 2 * EXPLORED)
            more = self._with(counts, model, wanted)
            # A first timing may have included a compiler, so it rules no model out.
            cheaper = self.costs[model] < self.costs[0] or self.table.timed
            if cheaper and more[model, 0] >= self.least and self._cost(more) <= room:
                counts = more
                chain.insert(1, model)
        return Step(counts, tuple(chain))

    def enough(self, total: float) -> int:
        """The high-fidelity samples that a run of this total cost should have."""
        points, quantities = self.table.points, self.goal.quantities.values()
        # Squares and rare events have longer tails than the output itself.
        times = BEYOND_THE_MEAN if any(map(needs_more, quantities)) else 1
        wanted = min(times * points.enough, points.enough_share * total / self.costs[0])
        return self.affordable(max(wanted, self.least, BEFORE_STOPPING * bool(self.goal.kind)))

    def affordable(self, samples: float) -> int:
        """So many high-fidelity samples, or as many as the limits allow."""
        most = self.table.counts[0].sum() + (self.goal.budget - self.spent) / self.costs[0]
        return self._on_grid(min(samples, most, self.goal.caps[0]))

    def towards(self, choice: Choice, fewest: int) -> Step | None:
        """A round that about doubles the cost, or quadruples it while the end is far off."""
        room, step = self.spent * (4 if choice.cost > 31 * self.spent else 2.2), None
        first = min(8 * room / (self.spent + choice.cost), 1)
        # Before a long last step to a tolerance, look once more, so as not to overshoot.
        last = 0.85 if self.goal.kind and choice.cost > 0.35 * self.spent else 1
        for share in (1, *(first * 2 ** (-np.arange(int(first == 1), 96) / 8))):
            early = min(fewest, choice.counts[0], 4 * share * choice.counts[0])
            totals = np.maximum(share * choice.counts, early)
            up = bool(self.goal.kind) and share == 1
            counts = self.table.raised(choice.chain, totals, up=up, last=share > 0.8)
            if (cost := self._cost(counts)) <= self.spent:
                break
            if cost <= self.goal.budget and np.all(counts.sum(axis=1) <= self.goal.caps):
                step = Step(counts if share == 1 else self._exploring(counts), choice.chain)
                if cost <= room and share <= last:
                    break
        return step

    def _exploring(self, counts: np.ndarray) -> np.ndarray:
        planned = self._cost(counts)
        for model in reversed(self.tried):
            for samples, share in (
                (min(counts[0, 0], EXPLORED), EXPLORING),
                (counts[0, 0], EXPLORING / 3),
            ):
                more = self._with(counts, model, samples)
                if self._cost(more) <= min((1 + share) * planned, self.goal.budget):
                    counts = more
        return counts

    def _with(self, counts: np.ndarray, model: int, samples: float) -> np.ndarray:
        more, elsewhere = counts.copy(), counts[model, 1:].sum()
        allowed = self._on_grid(min(samples, self.goal.caps[model] - elsewhere))
        more[model, 0] = max(more[model, 0], allowed)
        return more

    def _cost(self, counts: np.ndarray) -> float:
        return cost_of(counts, self.costs)

    def _on_grid(self, count: float) -> int:
        grid = self.table.points.grid
        return int(grid[grid <= count].max(initial=0))
