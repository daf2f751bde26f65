"""Has each round's runs evaluated, and remembers where the estimate has got to.

A round follows from the table before it alone. So a restart needs only the round that was under
way, and any other request starts from all that the store holds.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ..results.estimate import Round
from ..runs.source import Source
from ..support.display import amount, rounded
from .builder import RoundState, TableBuilder
from .constants import OPENING, TIMED
from .goal import Goal
from .planning.opening import certain_runs, opening, require_feasible
from .table import Step, Table, by_cost


class RoundRunner(TableBuilder):
    """A builder that has its `source` evaluate the runs which a step lacks."""

    def __init__(self, source: Source, goal: Goal) -> None:
        super().__init__(source.runs, goal)
        self.source = source

    def begin(self, *, early: bool = True) -> Step:
        """Return the round that was under way for this request, or else all that the store holds.

        With `early`, the finest model makes at once all the runs that are certain.
        """
        state = self.state
        goal = self.goal
        if state and state.request == self.request:
            return self.step_of(state, state.counts)._replace(ahead=state.ahead)
        step = self.held() if state else self.table.step
        require_feasible(replace(self.table, step=step), goal)
        if not self.table.costs.all():
            step = self._time_the_models(step, early)
        table = replace(self.table, step=step)
        require_feasible(table, goal)
        if step.finest_samples < OPENING:
            step = opening(table, goal)
        return step._replace(ahead=certain_runs(table, goal, step)) if early else step

    def restore(self) -> Self:
        """Go back to the last whole round, whose runs may have failed or been lost since.

        A round that is under way may be another request's, so we take only what it has stored.
        """
        state = self.state
        assert state
        is_whole = state.finished == state.counts
        step = self.step_of(state, state.counts) if is_whole else self.held()
        self._evaluate(step, "Stored samples")
        return self

    def fill(self, step: Step, history: Sequence[Round]) -> Table:
        """Evaluate what the step still lacks. `history` is for showing progress, and for saving."""
        self._remember(step, history)
        if self._evaluate(step, self._label(history)) and not all(self.declared_costs):
            # Timings settle as samples come in. They stay as they are once the budget is near.
            timed = self.timed()
            if max(timed.spent, self.table.spent) <= self.goal.budget / 2:
                self.table = timed
        self._remember(step, history)
        return self.table

    def _time_the_models(self, held: Step, early: bool) -> Step:
        """Measure the costs on a few runs of each model, and return the step that has those."""
        step = held.with_samples(slice(None), np.minimum(self.goal.caps, TIMED))
        ahead = 0
        if early and self.goal.budget == np.inf:
            ahead = certain_runs(self.table, self.goal, held)
        self._evaluate(step._replace(ahead=ahead), "Timing the models")
        self.table = self.timed()
        if not (self.grouped and self.state):  # there the order names the stored streams
            self.table = replace(self.table, order=by_cost(self.table.costs))
        return step._replace(chain=tuple(m for m in self.table.order if m in held.chain))

    def _evaluate(self, step: Step, label: str) -> bool:
        """Bring the table up to the step, and say whether any model had to run."""
        before = self.table.step.counts
        after = step.counts
        grown = np.argwhere(after > before).tolist()
        wanted = [self.stretch(m, t, before[m, t], after[m, t]) for m, t in grown]
        for model, sample in step.further_probes:
            if (model, sample) not in self.table.probed:
                wanted.append(self.stretch(model, 0, sample, sample + 1))
        if step.ahead > step.finest_samples:
            early = self.stretch(0, 0, before[0, 0], step.ahead)
            wanted = [
                each for each in wanted if each.stream != early.stream or each.stop > early.stop
            ]
            wanted.append(early)
        evaluated = any(map(self.runs.missing, wanted))
        self.source.sample(wanted, label)
        self.advance(step)
        return evaluated

    def _remember(self, step: Step, history: Sequence[Round]) -> None:
        """Put the round that is under way into the checkpoint."""
        table = self.table
        labels = self.labels
        state = RoundState(
            order=[labels[model] for model in table.order],
            costs=dict(zip(labels, table.costs.tolist())),
            finished=dict(zip(labels, table.step.counts.tolist())),
            counts=dict(zip(labels, step.counts.tolist())),
            probes=[(labels[model], sample) for model, sample in step.probes],
            chain=[labels[model] for model in step.chain],
            retained=[labels[model] for model in table.retained],
            request=self.request,
            questions=self.goal.questions,
            history=tuple(history),
            ahead=step.ahead,
        )
        self.source.remember(self.design.key, state._asdict())

    def _label(self, history: Sequence[Round]) -> str:
        """Return the progress bar's text, with the first quantity so far and what was spent."""
        if not history:
            return "Round 1"
        last = history[-1]
        name = self.goal.names[0]
        error = last.stderr[name]
        value = f" = {rounded(last.value[name], error)}" if name in last.value else ""
        spent = f"{amount(round(last.cost / self.table.costs[0], 1))} runs of {self.names[0]}"
        return f"Round {len(history) + 1}, {name}{value} ± {error:.2g} for {spent}"
