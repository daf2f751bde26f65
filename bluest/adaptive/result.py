"""All that an Estimate says of a table of runs: the answers, their bill and their warnings."""

from collections.abc import Mapping, Sequence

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
from .quantities.moments import model_mean
from .quantities.probabilities import Indicators
from .table import Table
from .warnings import has_most_samples, unbounded, warnings_of

DRAWN, DRAWN_FROM = 25, 1 << 14  # thresholds of a distribution function, and samples at most


def conclude(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round], whole: Table
) -> Estimate:
    """Return the estimate of a table. `whole` is that table with every entry of its fields."""
    with one_blas_thread.regardless():
        result = with_mesh_errors_of_runs(billed(table, answers, goal, history), table)
        return with_fields(result, answers, whole)


def billed(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round]
) -> Estimate:
    names, outputs = table.problem.names, table.problem.outputs
    errors = {name: answer.stderr for name, answer in answers.items()}
    deviations = [answers[name].plain for name in goal.names]
    drawn = dict.fromkeys(goal.quantities[name].output for name in goal.tails)
    imported = by_model(table, table.imports.ran.sum(axis=1)) if table.imports else {}
    stopped_by, halved = _stopped_by(table, answers, goal), None
    if stopped_by == "budget" and history:
        halved = half_error_cost(table, answers, goal)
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
        unbounded=unbounded(table, answers, goal),
        cost=table.spent,
        seed=table.seed,
        samples=_samples(table),
        failures={name: count for m, name in enumerate(names) if (count := table.failures(m))},
        failed_probes={n: k for m, n in enumerate(names) if (k := len(table.failed_probes(m)))},
        evaluations=by_model(table, table.step.evaluations + table.targeted),
        costs=by_model(table, table.costs),
        pilot_cost=0.0,
        monte_carlo_cost=plain_cost(
            deviations, [errors[name] for name in goal.names], table.costs[0]
        ),
        imported={name: count for name, count in imported.items() if count},
        history=tuple(history),
        points=table.points.name,
        learned=tuple(output for output in outputs if answers[output].estimator.target.learned),
        # A total tolerance is recorded whole, and not as what the mesh leaves of it.
        tolerances={name: Goal.tolerated(goal, name, answers[name]) for name in goal.tolerances},
        stopped_by=stopped_by,
        half_error_cost=halved,
        warnings=tuple(warnings_of(table, answers, goal, stopped_by)),
    )


def _samples(table: Table) -> dict[str, int]:
    """Return the samples by group, where a group is the chain from one of its models on."""
    chain, found, before = list(table.step.chain), {}, 0
    while chain:
        shared = int(table.step.counts[chain].min(axis=0).sum())
        if shared > before:
            found[" + ".join(table.problem.names[model] for model in chain)] = shared - before
        chain, before = chain[1:], shared
    return found


def _model_means(table: Table, answers: Mapping[str, Answer]) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {table.problem.names[m]: {} for m in sorted(table.tried)}
    for output in table.layout.order[: table.layout.scalars]:
        for model in table.models_with(output):
            mean = model_mean(table, output, answers[output], model)
            found[table.problem.names[model]][output] = float(mean[0])
    return found


def _stopped_by(table: Table, answers: Mapping[str, Answer], goal: Goal) -> str:
    if goal.is_met(answers):
        lost = (n for n in goal.names if goal.is_hopeless(n, answers[n]))
        missed = any(answers[n].stderr > goal.tolerated(n, answers[n]) for n in lost)
        return "zero" if missed else "tolerance"
    endless = goal.budget == np.inf
    if (
        endless
        and not goal.max_samples
        and np.any(table.targeted)
        and table.step.counts.max() < 0.8 * table.kept
    ):
        return "zero"
    if table.spent >= 0.8 * goal.budget:
        return "budget"
    if np.any(table.step.evaluations + table.targeted >= 0.8 * goal.caps):
        return "max_samples"
    if any(has_most_samples(answers[name]) for name in goal.names):
        return "size"
    if endless:
        return "max_samples" if goal.max_samples else "size"
    return "budget"


def _distribution(table: Table, output: str) -> Distribution:
    indicators = Indicators(about(table, output), output, DRAWN_FROM)
    levels = (1 - np.cos(np.linspace(0, np.pi, DRAWN))) / 2  # closer together in the tails
    thresholds = np.unique(np.quantile(indicators.values[0][0], levels)).tolist()
    answers = [indicators.probability(threshold, np.less_equal) for threshold in thresholds]
    chances = sorted(answer.value for answer in answers)
    return Distribution(tuple(thresholds), tuple(chances), tuple(a.stderr for a in answers))
