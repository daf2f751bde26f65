"""The adaptive estimator: sample, estimate, test, allocate."""

from collections.abc import Mapping
from functools import cache, partial

from ..results.estimate import Round
from ..support.blas import one_blas_thread
from .goal import Goal
from .planning.ending import forecast_of
from .planning.steps import next_step
from .quantities.answer import Answer
from .quantities.answers import answers_to
from .rounds import Rounds
from .table import Table


def adapt(rounds: Rounds) -> tuple[Table, dict[str, Answer], list[Round]]:
    """Return the last table of runs, what it says, and each round's estimates."""
    goal, step, history = rounds.goal, rounds.begin(), list(rounds.history)
    for latest in history[-1:]:
        rounds.note(latest)
    while True:
        table = rounds.fill(step, history)
        # The fits' sums are long enough for the number of BLAS threads to change their last bits.
        with one_blas_thread.regardless():
            answers = answers_to(goal.quantities, table)
            following = None if goal.is_futile(answers) else next_step(table, answers, goal)
        history.append(summary(table, answers, goal))
        if following is None:
            return table, answers, history
        rounds.note(history[-1], cache(partial(_final_runs, table, answers, goal)))
        step = following


def _final_runs(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Mapping[str, int]:
    return forecast_of(table, answers, goal).evaluations


def summary(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Round:
    values = {name: answers[name].value for name in goal.names}
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    return Round(table.spent, numbers, {name: answers[name].stderr for name in goal.names})
