"""What an adaptive estimate warns of."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..estimators.adaptive import constants
from ..estimators.adaptive.derived import about
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.quantities import moments
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.safeguards.failures import fell_at_random
from ..estimators.adaptive.table import Table
from ..estimators.combine import unseen_warnings
from ..support.errors import ModelError
from ..values.quantities import Mean, Probability, Quantile, Quantity, Ratio, needs_values


def warnings_of(
    table: Table, answers: Mapping[str, Answer], goal: Goal, stopped_by: str
) -> Iterator[str]:
    names, costs = table.problem.names, table.costs
    asked = {name: goal.quantities.get(name) or Mean(name) for name in goal.names}
    if costs[0] <= costs.min() < costs.max() / 3:
        yield (
            f"The estimate is of the first model, {names[0]!r}, which is the cheapest. List the "
            "high-fidelity model first."
        )
    for model, outputs in table.wild.items():
        yield (
            f"On some inputs, {names[model]!r} gives wild values where {names[0]!r} does not, so "
            f"it was not used for {min(outputs)!r}{' and others' * (len(outputs) > 1)}. Its solver "
            "may be unstable."
        )
    for name in asked:
        yield from _shortfall(name, answers[name], goal, stopped_by)
    for name, quantity in asked.items():
        yield from _too_rare(name, quantity, answers[name], table.totals[0])
        if isinstance(quantity, Ratio):
            _require_a_denominator(table, quantity)
    shown = asked | {o: Mean(o) for o in table.problem.outputs if Mean(o) not in asked.values()}
    smooth = [name for name, quantity in shown.items() if not needs_values(quantity)]
    varied = {name: answers[name].spread > 0 for name in smooth if answers[name].unseen}
    remedy = "ask for a smaller error or give a larger budget"
    yield from unseen_warnings(varied, remedy, table.problem._if_constant)
    yield from _unmet_values(table)
    learned = any(answer.estimator.target.learned for answer in answers.values())
    filled = learned and fell_at_random(table, 0)
    failures = sum(table.failures(m) + len(table.failed_probes(m)) for m in table.order)
    yield from failure_warnings(failures, filled=filled)


def _unmet_values(table: Table) -> Iterator[str]:
    values = table.discrete()
    runs = values.runs(table.totals[0], table.step.finest_probes)
    chances = np.where(runs < 1, values.chances, 0)
    if chances.max(initial=0) >= constants.PROBE_SHARE:
        yield (
            f"No run of {table.problem.names[0]!r} has met a value of the input "
            f"{values.inputs[chances.argmax()]!r} whose probability is {chances.max():.2g}. The "
            "interval is widened by a guess at its effect. A larger budget would run it."
        )


def failure_warnings(failures: int, *, filled: bool = False) -> Iterator[str]:
    if filled:
        yield (
            f"{failures} failed samples were skipped. They show no pattern, so a surrogate stood "
            "in for them. If the model does fail in a region of the inputs, the estimate includes "
            "a guess for that region, and is not conditional on success."
        )
    elif failures:
        yield (
            f"{failures} failed samples were skipped. The estimate and its interval are "
            "conditional on success, and say nothing of the inputs on which the model fails."
        )


def _shortfall(name: str, answer: Answer, goal: Goal, stopped_by: str) -> Iterator[str]:
    tolerated = goal.tolerated(name, answer)
    if not 0 < tolerated < answer.stderr:
        return
    cause = f"the {stopped_by} allows no more samples"
    if goal.is_hopeless(name, answer) or stopped_by == "zero":
        cause = "its value cannot be told from zero, so give it an absolute tolerance"
    elif has_most_samples(answer) or stopped_by == "size":
        cause = f"it can use only the first {answer.estimator.target.most:,} samples of a model"
    error = f"The error of {name!r}, {answer.stderr:.3g}"
    yield f"{error}, is above its tolerance {tolerated:.3g}: {cause}."


def has_most_samples(answer: Answer) -> bool:
    """Return whether a model has about as many samples as this answer can use."""
    return bool(answer.estimator.table.step.counts.max() >= 0.8 * answer.estimator.target.most)


def _too_rare(name: str, quantity: Quantity, answer: Answer, finest: int) -> Iterator[str]:
    value, stderr = answer.value, answer.stderr
    if isinstance(quantity, Probability) and min(value, 1 - value) < 2 * stderr:
        low, high = quantity._interval(value, stderr, np.inf, 0.95)
        advice = f"at most {high:.2g}. A larger budget would say more."
        if value >= 0.5:
            advice = (
                f"at least 1 − {1 - low:.2g}. A larger budget would say more. So would the same "
                "tolerance for the opposite event."
            )
        yield (
            f"For {name!r}, the event or its opposite is too rare to be measured at this cost. "
            f"With 95% confidence the probability is {advice}"
        )
    if is_unbounded(quantity, answer, finest):
        yield (
            f"Fewer than three high-fidelity samples are expected beyond {name!r}, so its interval "
            "has no outer end. A larger budget would give it one."
        )


def is_unbounded(quantity: Quantity, answer: Answer, finest: int) -> bool:
    """Return whether a quantile lies so far out that so many samples cannot bound it."""
    if not isinstance(quantity, Quantile) or answer.targeted or np.ndim(answer.value):
        return False
    return min(quantity.level, 1 - quantity.level) * finest < constants.TAIL_RUNS


def _require_a_denominator(table: Table, ratio: Ratio) -> None:
    if not moments.mean(about(table, ratio.denominator), ratio.denominator).value:
        raise ModelError(
            f"The {ratio} divides by zero: {ratio.denominator!r} has a mean of 0 on "
            f"{table.totals[0]:,} runs of {table.problem.names[0]!r}."
        )
