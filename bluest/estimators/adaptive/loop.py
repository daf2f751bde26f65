"""The adaptive estimator: sample, estimate, test, allocate."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from ...values.estimate import Round
from .goal import Goal
from .planning.steps import next_step
from .quantities.answer import Answer
from .quantities.answers import answers_to
from .table import Step, Table


class Sampling(Protocol):
    """Where the runs come from. A study that has begun starts from what it holds."""

    history: Sequence[Round]

    def begin(self) -> Step:
        """The first round."""

    def fill(self, step: Step, history: Sequence[Round]) -> Table:
        """Evaluate what the step still lacks. `history` is for showing progress, and for saving."""


def adapt(sampling: Sampling, goal: Goal) -> tuple[Table, dict[str, Answer], list[Round]]:
    """The last table of runs, what it says, and each round's estimates."""
    step, history = sampling.begin(), list(sampling.history)
    while True:
        table = sampling.fill(step, history)
        answers = answers_to(goal.quantities, table)
        history.append(summary(table, answers, goal))
        following = None if goal.is_futile(answers) else next_step(table, answers, goal)
        if following is None:
            return table, answers, history
        step = following


def summary(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Round:
    values = {name: answers[name].value for name in goal.names}
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    return Round(table.spent, numbers, {name: answers[name].stderr for name in goal.names})
