"""The Estimate of an adaptive run."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...values.estimate import Estimate, Round
from ...values.quantities import needs_values
from ..combine import plain_cost
from .goal import Goal
from .quantities.answer import Answer
from .quantities.moments import model_mean
from .quantities.probabilities import distribution
from .table import Table
from .warnings import warnings_of


def summary(table: Table, answers: Mapping[str, Answer], goal: Goal) -> Round:
    values = {name: answers[name].value for name in goal.names}
    numbers = {name: value for name, value in values.items() if not np.ndim(value)}
    return Round(table.spent, numbers, {name: answers[name].stderr for name in goal.names})


def conclude(
    table: Table, answers: Mapping[str, Answer], goal: Goal, history: Sequence[Round]
) -> Estimate:
    names, chain, asked = table.problem.names, table.step.chain, goal.quantities.values()
    tails = [list(chain[k:]) for k in range(len(chain))]
    groups = [" + ".join(names[model] for model in tail) for tail in tails]
    shared = [table.step.counts[tail].min(axis=0).sum() for tail in tails]
    drawn = dict.fromkeys(quantity.output for quantity in asked if needs_values(quantity))
    errors = {name: answer.stderr for name, answer in answers.items()}
    deviations = [answers[name].plain for name in goal.names]
    stopped_by = _stopped_by(table, answers, goal)
    return Estimate(
        mean={output: answers[output].value for output in table.problem.outputs},
        value={name: answers[name].value for name in goal.names},
        model_means=_model_means(table, answers),
        quantities=goal.quantities,
        distributions={output: distribution(table, output) for output in drawn},
        stderr=errors,
        predicted_stderr=errors,
        degrees_of_freedom={name: answer.freedom for name, answer in answers.items()},
        unseen={name: answer.unseen for name, answer in answers.items() if answer.unseen},
        cost=table.spent,
        seed=table.seed,
        samples={g: n for g, n in zip(groups, np.diff(shared, prepend=0).tolist()) if n},
        failures={name: table.failures(m) for m, name in enumerate(names) if table.failures(m)},
        evaluations=dict(zip(names, table.step.evaluations.tolist())),
        costs=dict(zip(names, table.costs.tolist())),
        pilot_cost=0.0,
        monte_carlo_cost=plain_cost(
            deviations, map(errors.__getitem__, goal.names), table.costs[0]
        ),
        history=tuple(history),
        points=table.points.name,
        learned=tuple(o for o in table.problem.outputs if answers[o].estimator.target.learned),
        tolerances={n: Goal.tolerated(goal, n, answers[n]) for n in goal.names if goal.kind},
        stopped_by=stopped_by,
        warnings=tuple(warnings_of(table, answers, goal, stopped_by)),
    )


def _model_means(table: Table, answers: Mapping[str, Answer]) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {table.problem.names[m]: {} for m in sorted(table.tried)}
    for output in table.layout.order[: table.layout.scalars]:
        for model in table.models_with(output):
            mean = model_mean(table, output, answers[output], model)
            found[table.problem.names[model]][output] = float(mean[0])
    return found


def _stopped_by(table: Table, answers: Mapping[str, Answer], goal: Goal) -> str:
    if goal.is_met(answers):
        return "tolerance"
    capped = np.any(table.step.evaluations >= 0.8 * goal.caps) and table.spent < 0.8 * goal.budget
    return "max_samples" if capped or goal.budget == np.inf else "budget"
