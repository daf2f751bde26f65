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
from .rounds import RoundRunner
from .table import Step, Table


def adapt(runner: RoundRunner) -> tuple[dict[str, Answer], list[Round]]:
    """Run the rounds, and return what the runner's last table says and each round's estimates."""
    goal = runner.goal
    step: Step | None = runner.begin()
    history = list(runner.history)
    if history:
        runner.source.note(history[-1])
    while step:
        table = runner.fill(step, history)
        # The fits' sums are long enough for the number of BLAS threads to change their last bits.
        with one_blas_thread.regardless():
            answers = answers_to(goal.quantities, table)
            step = None if goal.is_futile(answers) else next_step(table, answers, goal)
        history.append(summary(table, answers, goal))
        if step:
            runner.source.note(history[-1], cache(partial(_final_runs, table, answers, goal)))
    return answers, history


def _final_runs(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Mapping[str, int]:
    """Forecast how many runs each model will have at the end."""
    return forecast_of(table, answers, goal).evaluations


def summary(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Round:
    """Return a round's entry in the history."""
    values = {name: answers[name].value for name in goal.names}
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    return Round(table.spent, numbers, {name: answers[name].stderr for name in goal.names})
