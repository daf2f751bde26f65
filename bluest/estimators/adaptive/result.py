"""The Estimate of an adaptive run, with its warnings, and the line that shows its progress."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...support.display import amount, rounded
from ...values.estimate import Estimate, Round
from ...values.problem import Problem
from ..combine import plain_cost, rare_event_warning
from ..source import Source
from .chains import Chain
from .reading import Reading
from .steps import Pace, cost_of


def status(problem: Problem, reading: Reading, pace: Pace) -> str:
    """The output that is least well known, and what has been spent."""
    k = int(np.argmax(reading.errors / np.where(reading.spreads > 0, reading.spreads, 1)))
    value, error = reading.values[k], reading.errors[k]
    shown = "" if np.ndim(value) else f" = {rounded(value, error)}"
    runs = amount(round(pace.spent / pace.costs[0], 1))
    return f"{problem.outputs[k]}{shown} ± {error:.2g} for {runs} runs of {problem.names[0]}"


def conclude(
    source: Source, pace: Pace, chain: Chain, history: Sequence[tuple[np.ndarray, Reading]]
) -> Estimate:
    names, targets, table = source.problem.names, source.problem.outputs, pace.table
    reading = history[-1][1]

    def by_target(values: np.ndarray) -> dict[str, float]:
        return dict(zip(targets, values.tolist()))

    def numbers(reading: Reading) -> dict[str, float]:
        return {name: value for name, value in zip(targets, reading.values) if not np.ndim(value)}

    shared = [table.counts[list(chain[j:])].min(axis=0).sum() for j in range(len(chain))]
    groups = [" + ".join(names[model] for model in chain[j:]) for j in range(len(chain))]
    stopped_by = _stopped_by(pace, reading)
    return Estimate(
        mean=dict(zip(targets, reading.values)),
        stderr=by_target(reading.errors),
        predicted_stderr=by_target(reading.errors),
        degrees_of_freedom=by_target(reading.freedom),
        unseen={name: size for name, size in by_target(reading.unseen).items() if size},
        cost=pace.spent,
        seed=source.seed,
        samples={g: n for g, n in zip(groups, np.diff(shared, prepend=0).tolist()) if n},
        failures={name: n for name, n in zip(names, table.failures().tolist()) if n},
        evaluations=dict(zip(names, table.counts.sum(axis=1).tolist())),
        costs=dict(zip(names, pace.costs.tolist())),
        pilot_cost=0.0,
        monte_carlo_cost=plain_cost(reading.spreads, reading.errors, pace.costs[0]),
        history=tuple(
            Round(cost_of(counts, pace.costs), numbers(each), by_target(each.errors))
            for counts, each in history
        ),
        points=table.points.name,
        stopped_by=stopped_by,
        warnings=tuple(_warnings(targets, pace, reading, stopped_by)),
    )


def _stopped_by(pace: Pace, reading: Reading) -> str:
    goal = pace.goal
    if goal.is_met(reading):
        return "tolerance"
    capped = np.any(pace.table.counts.sum(axis=1) >= 0.9 * goal.caps)
    return "max_samples" if capped and pace.spent < 0.8 * goal.budget else "budget"


def _warnings(targets: Sequence[str], pace: Pace, reading: Reading, stop: str) -> Iterator[str]:
    def named(chosen: np.ndarray) -> list[str]:
        return [name for name, hit in zip(targets, chosen) if hit]

    goal, names = pace.goal, pace.table.names
    if len(names) > 1 and pace.costs[0] <= pace.costs.min() < pace.costs.max() / 3:
        yield (
            f"The estimate is of the first model, {names[0]!r}, which is the cheapest. List the "
            "high-fidelity model first."
        )
    ceilings, hopeless = goal.ceilings(reading), goal.hopeless(reading)
    for name, error, ceiling, zero in zip(targets, reading.errors, ceilings, hopeless):
        if goal.kind and error > ceiling:
            cause = f"the {stop} allows no more samples"
            if zero:
                cause = "its value cannot be told from zero, so give it an absolute tolerance"
            missed = f"The error of {name!r}, {error:.3g}, is above its tolerance {ceiling:.3g}"
            yield f"{missed}: {cause}."
    if rare := named(reading.unseen > 0):
        yield rare_event_warning(rare, "ask for a smaller error or give a larger budget")
    if heavy := named(reading.heavy):
        yield (
            f"A few samples make up much of the error of {', '.join(map(repr, heavy))}, which "
            "points to a heavy tail. Its interval may then hold less often than it says, and more "
            "samples may raise the error before they lower it."
        )
    if failures := pace.table.failures().sum():
        yield (
            f"{failures} failed samples were skipped. Each model's mean is conditional on its "
            "success, which biases the estimate by more than the error bars show."
        )
