"""What an adaptive estimate warns of."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..mlblue.combine import failure_warnings, shortfall_warning
from ..mlblue.unseen import unseen_warnings
from ..quantities import binomial_interval, with_means
from . import constants
from .goal import Goal
from .quantities.answer import Answer
from .safeguards.failures import fell_at_random
from .table import Table


def warnings_of(
    table: Table, answers: Mapping[str, Answer], goal: Goal, stopped_by: str
) -> Iterator[str]:
    """Yield the warnings of an estimate."""
    names = table.names
    costs = table.costs
    if costs[0] <= costs.min() < costs.max() / 3:
        yield (
            f"The estimate is of the first model, {names[0]!r}, which is the cheapest. List the "
            "high-fidelity model first."
        )
    for model, outputs in table.wild.items():
        lost = repr(min(outputs)) if len(outputs) == 1 else f"{min(outputs)!r} and others"
        yield (
            f"On some inputs, {names[model]!r} gives wild values where {names[0]!r} does not, so "
            f"it was not used for {lost}. Its solver may be unstable."
        )
    for name in goal.names:
        yield from _shortfall(name, answers[name], goal, stopped_by)
    for name, quantity in goal.asked.items():
        if quantity._is_probability:
            yield from _too_rare(name, answers[name].value, answers[name].stderr)
        if answers[name].unbounded:
            yield (
                f"Fewer than three high-fidelity samples are expected beyond {name!r}, so its "
                "interval has no outer end. A larger budget would give it one."
            )
    varied = {
        name: answers[name].spread > 0
        for name, quantity in with_means(goal.quantities, table.problem.outputs).items()
        if answers[name].unseen and not quantity._has_tail
    }
    remedy = "ask for a smaller error or give a larger budget"
    yield from unseen_warnings(varied, remedy, table.problem.discretisation.if_constant)
    yield from _unmet_values(table)
    learned = any(answer.target.learned for answer in answers.values())
    failures = sum(table.failures(m) + len(table.failed_probes(m)) for m in table.order)
    if learned and fell_at_random(table, 0):
        yield (
            f"{failures} failed samples were skipped. They show no pattern, so a surrogate stood "
            "in for them. If the model does fail in a region of the inputs, the estimate includes "
            "a guess for that region, and is not conditional on success."
        )
    else:
        yield from failure_warnings(failures)


def _unmet_values(table: Table) -> Iterator[str]:
    """Warn of the likeliest value of a discrete input that no run has met."""
    values = table.discrete()
    runs = values.runs(table.step.finest_runs, table.totals[0])
    chances = np.where(runs < 1, values.chances, 0)
    if chances.max(initial=0) >= constants.PROBE_SHARE:
        yield (
            f"No sample or probe of {table.names[0]!r} has met a value of the input "
            f"{values.inputs[chances.argmax()]!r} whose probability is {chances.max():.2g}. The "
            "interval of a mean is widened by a guess at its effect. A larger budget would run it."
        )


def _shortfall(name: str, answer: Answer, goal: Goal, stopped_by: str) -> Iterator[str]:
    """Warn if an answer misses its tolerance, and say why."""
    tolerated = goal.tolerated(name, answer)
    if not 0 < tolerated < answer.stderr:
        return
    cause = f"the {stopped_by} allows no more samples"
    if goal.is_hopeless(name, answer) or stopped_by == "zero":
        cause = "its value cannot be told from zero, so give it an absolute tolerance"
    elif answer.floor > tolerated:
        cause = "no more runs would help, since it is the error of integrating the surrogate"
    elif answer.targeted and stopped_by == "size":
        cause = "the search can draw no larger batches"
    elif has_most_samples(answer) or stopped_by == "size":
        cause = f"it can use only the first {answer.target.most:,} samples of a model"
    yield shortfall_warning(name, answer.stderr, tolerated, cause)


def has_most_samples(answer: Answer) -> bool:
    """Return whether a model has about as many samples as this answer can use."""
    return bool(answer.estimator.table.step.counts.max() >= 0.8 * answer.target.most)


def _too_rare(name: str, chance: float, stderr: float) -> Iterator[str]:
    """Warn if a probability cannot be told from 0 or from 1, and give its bound."""
    if min(chance, 1 - chance) >= 2 * stderr:
        return
    low, high = binomial_interval(chance, stderr)
    advice = f"at most {high:.2g}. A larger budget would say more."
    if chance >= 0.5:
        advice = (
            f"at least 1 − {1 - low:.2g}. A larger budget would say more. So would the same "
            "tolerance for the opposite event."
        )
    yield (
        f"For {name!r}, the event or its opposite is too rare to be measured at this cost. "
        f"With 95% confidence the probability is {advice}"
    )
