"""The Estimate of an adaptive run, with its warnings, and the line that shows its progress."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...support.display import amount, rounded
from ...values.estimate import Estimate, Round
from ...values.quantities import Probability, Quantile
from ..combine import plain_cost, rare_event_warning
from .analysis import Analysis
from .quantities import in_order, needs_values
from .reading import Reading
from .steps import Pace, cost_of


def status(reading: Reading, pace: Pace) -> str:
    """The target that is least well known, and what has been spent."""
    k = int(np.argmax(reading.errors / np.where(reading.spreads > 0, reading.spreads, 1)))
    value, error = reading.values[k], reading.errors[k]
    shown = "" if np.ndim(value) else f" = {rounded(value, error)}"
    runs = amount(round(pace.spent / pace.costs[0], 1))
    return f"{pace.goal.names[k]}{shown} ± {error:.2g} for {runs} runs of {pace.table.names[0]}"


def conclude(
    analysis: Analysis, history: Sequence[tuple[np.ndarray, Reading]], seed: int
) -> Estimate:
    pace, chain, reading = analysis.pace, analysis.chain, analysis.reading
    table, goal, names, outputs = pace.table, pace.goal, pace.table.names, analysis.problem.outputs

    def by_name(part: str) -> dict[str, float]:
        found = [*getattr(analysis.means, part).tolist(), *getattr(reading, part).tolist()]
        return dict(zip([*outputs, *goal.names], found))

    def values(reading: Reading) -> dict[str, Any]:
        return in_order(dict(zip(goal.names, reading.values)), goal.quantities)

    def summary(counts: np.ndarray, reading: Reading) -> Round:
        numbers = {name: value for name, value in values(reading).items() if not np.ndim(value)}
        errors = dict(zip(goal.names, reading.errors.tolist()))
        return Round(cost_of(counts, pace.costs), numbers, errors)

    shared = [table.counts[list(chain[j:])].min(axis=0).sum() for j in range(len(chain))]
    groups = [" + ".join(names[model] for model in chain[j:]) for j in range(len(chain))]
    stopped_by = _stopped_by(pace, reading)
    return Estimate(
        mean=dict(zip(outputs, analysis.means.values)),
        value=values(reading),
        quantities=goal.quantities,
        distributions=analysis.distributions(),
        stderr=by_name("errors"),
        predicted_stderr=by_name("errors"),
        degrees_of_freedom=by_name("freedom"),
        unseen={name: size for name, size in by_name("unseen").items() if size},
        cost=pace.spent,
        seed=seed,
        samples={g: n for g, n in zip(groups, np.diff(shared, prepend=0).tolist()) if n},
        failures={name: n for name, n in zip(names, table.failures().tolist()) if n},
        evaluations=dict(zip(names, table.counts.sum(axis=1).tolist())),
        costs=dict(zip(names, pace.costs.tolist())),
        pilot_cost=0.0,
        monte_carlo_cost=plain_cost(reading.plain, reading.errors, pace.costs[0]),
        history=tuple(summary(*each) for each in history),
        points=table.points.name,
        stopped_by=stopped_by,
        warnings=tuple(_warnings(pace, reading, stopped_by)),
    )


def _stopped_by(pace: Pace, reading: Reading) -> str:
    goal = pace.goal
    if goal.is_met(reading):
        return "tolerance"
    capped = np.any(pace.table.counts.sum(axis=1) >= 0.9 * goal.caps)
    return "max_samples" if capped and pace.spent < 0.8 * goal.budget else "budget"


def _warnings(pace: Pace, reading: Reading, stop: str) -> Iterator[str]:
    targets = pace.goal.names

    def named(chosen: np.ndarray) -> list[str]:
        return [name for name, hit in zip(targets, chosen) if hit]

    goal, names = pace.goal, pace.table.names
    if len(names) > 1 and pace.costs[0] <= pace.costs.min() < pace.costs.max() / 3:
        yield (
            f"The estimate is of the first model, {names[0]!r}, which is the cheapest. List the "
            "high-fidelity model first."
        )
    ceilings, hopeless = goal.ceilings(reading), goal.hopeless(reading)
    for k, (name, error, ceiling) in enumerate(zip(targets, reading.errors, ceilings)):
        if goal.kind and error > ceiling:
            cause = f"the {stop} allows no more samples"
            if reading.floors[k] > ceiling:
                cause = f"it can use only the first {pace.table.kept:,} samples of a model"
            elif hopeless[k]:
                cause = "its value cannot be told from zero, so give it an absolute tolerance"
            missed = f"The error of {name!r}, {error:.3g}, is above its tolerance {ceiling:.3g}"
            yield f"{missed}: {cause}."
    for k, (name, quantity) in enumerate(goal.quantities.items()):
        value, error, finest = reading.values[k], reading.errors[k], pace.table.counts[0].sum()
        if isinstance(quantity, Probability) and min(value, 1 - value) < 2 * error:
            low, high = quantity._interval(value, error, np.inf, 0.95)
            bound = f"at most {high:.2g}" if value < 0.5 else f"at least 1 − {1 - low:.2g}"
            yield (
                f"For {name!r}, the event or its opposite is too rare to be measured at this cost. "
                f"With 95% confidence the probability is {bound}. A larger budget would say more."
            )
        elif (
            isinstance(quantity, Quantile) and min(quantity.level, 1 - quantity.level) * finest < 3
        ):
            yield (
                f"Fewer than three high-fidelity samples are expected beyond {name!r}, so its "
                "interval may be too narrow. A larger budget would give more."
            )
    counted = [name for name, each in goal.quantities.items() if needs_values(each)]
    if rare := [name for name in named(reading.unseen > 0) if name not in counted]:
        yield rare_event_warning(rare, "ask for a smaller error or give a larger budget")
    if heavy := named(reading.heavy):
        yield (
            f"A few samples make up much of the variation of {', '.join(map(repr, heavy))}, which "
            "points to a heavy tail. Its interval may then hold less often than it says, and more "
            "samples may raise the error before they lower it."
        )
    if failures := pace.table.failures().sum():
        yield (
            f"{failures} failed samples were skipped. Each model's mean is conditional on its "
            "success, which biases the estimate by more than the error bars show."
        )
