"""All that an Estimate says of a table of runs: the answers, their cost and their warnings."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..mlblue.combine import plain_cost
from ..results.estimate import Distribution, Estimate, Round
from ..support.blas import one_blas_thread
from .derived import about
from .field_errors import with_fields
from .goal import Goal
from .mesh.differences import with_mesh_errors_of_runs
from .planning.ending import by_model, half_error_cost
from .quantities.answer import Answer
from .quantities.answers import ESTIMATIONS
from .quantities.moments import model_mean
from .quantities.probabilities import Indicators
from .table import Table
from .warnings import has_most_samples, warnings_of

DRAWN = 25  # thresholds, at which a distribution function is drawn
DRAWN_FROM = 1 << 14  # samples at most, that it is estimated from


def conclude(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round], whole: Table
) -> Estimate:
    """Return the estimate of a table. `whole` is that table with every entry of its fields."""
    with one_blas_thread.regardless():
        result = with_mesh_errors_of_runs(estimate_of(table, answers, goal, history), table)
        return with_fields(result, answers, whole)


def estimate_of(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round]
) -> Estimate:
    """Return the answers with their cost and warnings, but no mesh or pointwise errors."""
    for quantity in goal.quantities.values():
        if check := ESTIMATIONS[type(quantity)].check:
            check(table, quantity)
    outputs = table.problem.outputs
    models = range(len(table.names))
    errors = {name: answer.stderr for name, answer in answers.items()}
    deviations = [answers[name].plain for name in goal.names]
    drawn = dict.fromkeys(goal.quantities[name].output for name in goal.tails)
    stopped_by = _stopped_by(table, answers, goal)
    halved = None
    if stopped_by == "budget" and history:
        halved = half_error_cost(table, answers, goal)

    def nonzero(counts: Iterable[int]) -> dict[str, int]:
        return {name: int(count) for name, count in zip(table.names, counts) if count}

    return Estimate(
        mean={output: answers[output].value for output in outputs},
        value={name: answers[name].value for name in goal.names},
        model_means=_model_means(table, answers),
        quantities=goal.quantities,
        distributions={output: _distribution(table, output) for output in drawn},
        stderr=errors,
        predicted_stderr=errors,
        degrees_of_freedom={name: answer.freedom for name, answer in answers.items()},
        unseen={name: answer.unseen for name, answer in answers.items() if answer.unseen},
        unbounded=tuple(name for name in goal.names if answers[name].unbounded),
        cost=table.spent,
        seed=table.seed,
        samples=_samples(table),
        failures=nonzero(map(table.failures, models)),
        failed_probes=nonzero(len(table.failed_probes(model)) for model in models),
        evaluations=by_model(table, table.evaluations),
        costs=by_model(table, table.costs),
        pilot_cost=0.0,
        monte_carlo_cost=plain_cost(
            deviations, [errors[name] for name in goal.names], table.costs[0]
        ),
        imported=nonzero(table.imports.ran.sum(axis=1)) if table.imports else {},
        history=tuple(history),
        points=table.points.name,
        learned=tuple(output for output in outputs if answers[output].target.learned),
        # A total tolerance is recorded whole, and not as what the mesh leaves of it.
        tolerances={name: Goal.tolerated(goal, name, answers[name]) for name in goal.tolerances},
        stopped_by=stopped_by,
        half_error_cost=halved,
        warnings=tuple(warnings_of(table, answers, goal, stopped_by)),
    )


def _samples(table: Table) -> dict[str, int]:
    """Return the samples by group, where a group is the chain from one of its models on."""
    found = {}
    before = 0
    for start in range(len(table.chain)):
        group = table.chain[start:]
        shared = int(table.step.shared(group).sum())
        if shared > before:
            found[" + ".join(table.names[model] for model in group)] = shared - before
        before = shared
    return found


def _model_means(table: Table, answers: Mapping[str, Answer]) -> dict[str, dict[str, float]]:
    """Return each tried model's own mean of each output that is a number."""
    found: dict[str, dict[str, float]] = {table.names[m]: {} for m in sorted(table.tried)}
    for output in table.scalars:
        for model in table.models_with(output):
            mean = model_mean(answers[output].estimator, output, model)
            found[table.names[model]][output] = float(mean[0])
    return found


def _stopped_by(table: Table, answers: Mapping[str, Answer], goal: Goal) -> str:
    """Return what ended the run, as `Estimate.stopped_by` names it."""
    if goal.is_met(answers):
        for name in goal.names:
            answer = answers[name]
            if goal.is_hopeless(name, answer) and answer.stderr > goal.tolerated(name, answer):
                return "zero"
        return "tolerance"
    if table.spent >= 0.8 * goal.budget:
        return "budget"
    if np.any(table.evaluations >= 0.8 * goal.caps):
        return "max_samples"
    if any(has_most_samples(answers[name]) for name in goal.names):
        return "size"
    if np.any(table.targeted) and goal.tails:  # the search has ended by itself
        is_zero = any(answers[name].size < 2 * answers[name].stderr for name in goal.tails)
        return "zero" if is_zero else "size"
    if goal.budget < np.inf:
        return "budget"
    return "max_samples" if goal.max_samples else "size"


def _distribution(table: Table, output: str) -> Distribution:
    """Estimate an output's distribution function at some thresholds, for the report."""
    indicators = Indicators(about(table, output), output, DRAWN_FROM)
    levels = (1 - np.cos(np.linspace(0, np.pi, DRAWN))) / 2  # closer together in the tails
    thresholds = np.unique(np.quantile(indicators.finest, levels)).tolist()
    answers = [indicators.probability(threshold, np.less_equal) for threshold in thresholds]
    chances = sorted(answer.value for answer in answers)
    return Distribution(tuple(thresholds), tuple(chances), tuple(a.stderr for a in answers))
