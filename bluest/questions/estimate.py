"""All that an Estimate says of a table of runs: the answers, their bill and their warnings."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..estimators.adaptive.derived import about
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.planning.outlook import final_evaluations
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.quantities.moments import model_mean
from ..estimators.adaptive.quantities.probabilities import Indicators
from ..estimators.adaptive.table import Table
from ..estimators.combine import plain_cost
from ..support.blas import one_blas_thread
from ..values.estimate import Distribution, Estimate, Round
from .fields import with_fields
from .mesh import with_mesh_errors_of_runs
from .warnings import has_most_samples, is_unbounded, warnings_of

DRAWN, DRAWN_FROM = 25, 1 << 14  # thresholds of a distribution function, and samples at most


def conclude(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round], whole: Table
) -> Estimate:
    """`whole` is the table with every entry of its fields."""
    with one_blas_thread.regardless():
        result = with_mesh_errors_of_runs(billed(table, answers, goal, history), table)
        return with_fields(result, answers, whole)


def billed(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round]
) -> Estimate:
    names, chain = table.problem.names, table.step.chain
    tails = [list(chain[k:]) for k in range(len(chain))]
    groups = [" + ".join(names[model] for model in tail) for tail in tails]
    shared = [table.step.counts[tail].min(axis=0).sum() for tail in tails]
    drawn = dict.fromkeys(goal.quantities[name].output for name in goal.tails)
    errors = {name: answer.stderr for name, answer in answers.items()}
    deviations = [answers[name].plain for name in goal.names]
    imported = table.imports.ran.sum(axis=1).tolist() if table.imports else []
    stopped_by = _stopped_by(table, answers, goal)
    return Estimate(
        mean={output: answers[output].value for output in table.problem.outputs},
        value={name: answers[name].value for name in goal.names},
        model_means=_model_means(table, answers),
        quantities=goal.quantities,
        distributions={output: _distribution(table, output) for output in drawn},
        stderr=errors,
        predicted_stderr=errors,
        degrees_of_freedom={name: answer.freedom for name, answer in answers.items()},
        unseen={name: answer.unseen for name, answer in answers.items() if answer.unseen},
        unbounded=tuple(
            name
            for name, quantity in goal.quantities.items()
            if is_unbounded(quantity, answers[name], table.totals[0])
        ),
        cost=table.spent,
        seed=table.seed,
        samples={g: n for g, n in zip(groups, np.diff(shared, prepend=0).tolist()) if n},
        failures={name: table.failures(m) for m, name in enumerate(names) if table.failures(m)},
        failed_probes={n: k for m, n in enumerate(names) if (k := len(table.failed_probes(m)))},
        evaluations=dict(zip(names, (table.step.evaluations + table.targeted).tolist())),
        costs=dict(zip(names, table.costs.tolist())),
        pilot_cost=0.0,
        monte_carlo_cost=plain_cost(
            deviations, map(errors.__getitem__, goal.names), table.costs[0]
        ),
        imported={n: k for n, k in zip(names, imported) if k},
        history=tuple(history),
        points=table.points.name,
        learned=tuple(o for o in table.problem.outputs if answers[o].estimator.target.learned),
        # A total tolerance is recorded whole, and not as what the mesh leaves of it.
        tolerances={n: Goal.tolerated(goal, n, answers[n]) for n in goal.names if goal.kind},
        stopped_by=stopped_by,
        half_error_cost=_half_error_cost(table, answers, goal)
        if stopped_by == "budget" and history
        else None,
        warnings=tuple(warnings_of(table, answers, goal, stopped_by)),
    )


def _half_error_cost(table: Table, answers: Mapping[str, Answer], goal: Goal) -> float | None:
    """None where there is no error to halve, or where no number of samples would do it."""
    halves = {name: answers[name].stderr / 2 for name in goal.names}
    if not all(halves.values()) or not any(answers[name].spread for name in halves):
        return None
    finer = Goal(goal.problem, goal.quantities, "tolerance", halves, learn=goal.learn)
    cost = float(final_evaluations(table, answers, finer) @ table.costs)
    return cost if cost > table.spent else None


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
    unreached = goal.budget == np.inf and not goal.max_samples and np.any(table.targeted)
    if unreached and table.step.counts.max() < 0.8 * table.kept:
        return "zero"
    capped = (
        np.any(table.step.evaluations + table.targeted >= 0.8 * goal.caps)
        and table.spent < 0.8 * goal.budget
    )
    if table.spent < 0.8 * goal.budget and not capped:
        if any(has_most_samples(answers[name]) for name in goal.names):
            return "size"
        if goal.budget == np.inf:
            return "max_samples" if goal.max_samples else "size"
    return "max_samples" if capped else "budget"


def _distribution(table: Table, output: str) -> Distribution:
    indicators = Indicators(about(table, output), output, DRAWN_FROM)
    levels = (1 - np.cos(np.linspace(0, np.pi, DRAWN))) / 2  # closer together in the tails
    thresholds = np.unique(np.quantile(indicators.values[0][0], levels)).tolist()
    answers = [indicators.probability(threshold, np.less_equal) for threshold in thresholds]
    chances = sorted(answer.value for answer in answers)
    return Distribution(tuple(thresholds), tuple(chances), tuple(a.stderr for a in answers))
