"""Has each round's runs evaluated, and remembers where the estimate has got to.

A round follows from the table before it alone. So a restart needs only the round that was under
way, and any other request starts from all that the store holds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..results.estimate import Round
from ..runs.source import Source
from ..support.display import amount, rounded
from .constants import OPENING, TIMED
from .goal import Goal
from .planning.opening import certain_runs, opening, require_feasible
from .state import RoundState
from .table import Step, Table, by_cost
from .tables import Tables


class Rounds(Tables):
    def __init__(self, source: Source, goal: Goal) -> None:
        super().__init__(source.runs, goal)
        self._source, self.note = source, source.note

    def begin(self, *, early: bool = True) -> Step:
        """The round that was under way for this request; or else all that the store holds.

        With `early`, the finest model makes at once all the runs that are certain.
        """
        state, goal = self.state, self.goal
        if state and state.request == self.request:
            return self.step_of(state, state.counts)._replace(ahead=state.ahead)
        held = self.held() if state else self.table.step
        require_feasible(replace(self.table, step=held), goal)
        if not self.table.costs.all():
            held = self._time_the_models(held, early)
        table = replace(self.table, step=held)
        require_feasible(table, goal)
        step = held if held.counts[0, 0] >= OPENING else opening(table, goal)
        return step._replace(ahead=early * certain_runs(table, goal, step))

    def restore(self) -> None:
        """Go back to the last round, whose runs may have failed or been lost since."""
        assert self.state
        self._evaluate(self.step_of(self.state, self.state.counts), "Stored samples")

    def fill(self, step: Step, history: Sequence[Round]) -> Table:
        """Evaluate what the step still lacks. `history` is for showing progress, and for saving."""
        self._remember(step, history)
        if self._evaluate(step, self._label(history)) and not all(self.declared):
            # Timings settle as samples come in. They stay as they are once the budget is near.
            timed = self.timed()
            if max(timed.spent, self.table.spent) <= self.goal.budget / 2:
                self.table = timed
        self._remember(step, history)
        return self.table

    def _time_the_models(self, held: Step, early: bool) -> Step:
        counts = held.counts.copy()
        counts[:, 0] = np.maximum(counts[:, 0], np.minimum(self.goal.caps, TIMED))
        ahead = certain_runs(self.table, self.goal, held) if self.goal.budget == np.inf else 0
        self._evaluate(held._replace(counts=counts, ahead=ahead * early), "Timing the models")
        self.table = self.timed()
        if not (self.grouped and self.state):  # there the order names the stored streams
            self.table = replace(self.table, order=by_cost(self.table.costs))
        return Step(counts, held.probes, tuple(m for m in self.table.order if m in held.chain))

    def _evaluate(self, step: Step, label: str) -> bool:
        """Bring the table up to the step, and say whether any model had to run."""
        before, after = self.table.step.counts, step.counts
        grown = np.argwhere(after > before).tolist()
        wanted = [self.stretch(m, t, before[m, t], after[m, t]) for m, t in grown]
        new = [
            (m, k) for m, k in step.probes if k >= after[m, 0] and (m, k) not in self.table.probed
        ]
        wanted += [self.stretch(m, 0, k, k + 1) for m, k in new]
        if step.ahead > after[0, 0]:
            wanted = [
                each for each in wanted if each.stream != self.stream(0) or each.stop > step.ahead
            ]
            wanted.append(self.stretch(0, 0, before[0, 0], step.ahead))
        evaluated = any(map(self.runs.missing, wanted))
        self._source.sample(wanted, label)
        self.advance(step)
        return evaluated

    def _remember(self, step: Step, history: Sequence[Round]) -> None:
        table, names = self.table, self.labels
        state = RoundState(
            order=[names[model] for model in table.order],
            costs=dict(zip(names, table.costs.tolist())),
            finished=dict(zip(names, table.step.counts.tolist())),
            counts=dict(zip(names, step.counts.tolist())),
            probes=[(names[model], sample) for model, sample in step.probes],
            chain=[names[model] for model in step.chain],
            retained=[names[model] for model in table.retained],
            request=self.request,
            questions=self.goal.questions,
            history=tuple(history),
            ahead=step.ahead,
        )
        self._source.remember(self.design.key, state._asdict())

    def _label(self, history: Sequence[Round]) -> str:
        """The first quantity so far, and what has been spent."""
        if not history:
            return "Round 1"
        last, name = history[-1], self.goal.names[0]
        value = f" = {rounded(last.value[name], last.stderr[name])}" if name in last.value else ""
        spent = f"{amount(round(last.cost / self.table.costs[0], 1))} runs of {self.names[0]}"
        return f"Round {len(history) + 1}, {name}{value} ± {last.stderr[name]:.2g} for {spent}"
