"""From the samples of a plan's groups to the estimate and its measured error."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..runs.tally import Moments
from ..support.errors import ModelError
from ..values.estimate import Estimate
from ..values.plan import Plan
from ..values.statistics import Statistics
from .unseen import DEVIATIONS, alike, blind_weight, event_size

FEWEST_TO_MEASURE = 10


def sample_variances(plan: Plan, measured: Sequence[Moments]) -> np.ndarray:
    """Return outputs × groups: one weighted sample's variance, at least as predicted if few."""
    variances = np.zeros((len(plan.outputs), len(plan.groups)))
    for k, (group, found) in enumerate(zip(plan.groups, measured)):
        for s, output in enumerate(plan.outputs):
            weights = np.array(group.weights.get(output, ()))
            if found.samples > 1 and weights.any():
                terms = np.outer(weights, weights) * found.covariances[output]
                least = group.variance.get(output, 0) if found.samples < FEWEST_TO_MEASURE else 0
                variances[s, k] = max(math.fsum(terms.flat), least)
            elif weights.any():
                at_most = plan.stderr[output] ** 2 * group.samples
                variances[s, k] = group.variance.get(output, at_most)
    return variances


def combine(
    plan: Plan,
    measured: Sequence[Moments],
    seed: int | None,
    pilot: Statistics | None = None,
    if_constant: str = "",
) -> Estimate:
    for group, found in zip(plan.groups, measured):
        if not found.samples:
            raise ModelError(f"All {found.failures} samples of the group {group.name} failed.")
    counts = np.array([found.samples for found in measured])
    shares = dict(zip(plan.outputs, sample_variances(plan, measured) / counts))
    names = [group.name for group in plan.groups]
    unmeasured = {name: n for name, n in zip(names, counts) if n < FEWEST_TO_MEASURE}
    failures = {name: found.failures for name, found in zip(names, measured) if found.failures}
    warnings = []
    if unmeasured:
        listed = "; ".join(f"{name} has {count}" for name, count in unmeasured.items())
        warnings.append(
            f"Too few samples to measure the error well ({listed}), so for these groups it is at "
            "least what the plan predicted. A tighter tolerance or a larger budget gives more."
        )
    if failures:
        warnings.append(
            f"{sum(failures.values())} failed samples were skipped. The estimate is conditional on "
            "success, and its interval allows for groups that fail on different inputs."
        )
    unseen = {s: size for s in plan.outputs if (size := _unseen(plan, measured, s, pilot))}
    remedy = "use a larger pilot, a Limit that asks for more samples, or an adaptive estimate"
    varied = {s: any(np.any(found.covariances[s]) for found in measured) for s in unseen}
    warnings += unseen_warnings(varied, remedy, if_constant)
    if failures and len(plan.groups) > 1:
        unseen = {s: unseen.get(s, 0) + _of_failures(plan, measured, s) for s in plan.outputs}
    finest_first = sorted(plan.costs, key=lambda model: model != plan.high_fidelity)
    return Estimate(
        unseen=unseen,
        model_means=_model_means(plan, measured),
        evaluations={model: int(count) for model, count in plan.evaluations.items()},
        costs={model: plan.costs[model] for model in finest_first},
        mean={output: _mean(plan, measured, output) for output in plan.outputs},
        stderr={output: math.sqrt(math.fsum(share)) for output, share in shares.items()},
        predicted_stderr=dict(plan.stderr),
        cost=plan.cost,
        seed=seed,
        degrees_of_freedom={output: _freedom(share, counts) for output, share in shares.items()},
        samples=dict(zip(names, counts.tolist())),
        failures=failures,
        unmeasured=tuple(unmeasured),
        warnings=tuple(warnings),
    )


def unseen_warnings(varied: Mapping[str, bool], remedy: str, if_constant: str) -> Iterator[str]:
    """Of the outputs that may hide an event. `varied` tells of each whether it ever changed."""
    missed = (
        "a rare event may have been missed. The standard error leaves that out, and the interval "
        f"is widened by a guess at its size. If the output can have such events, {remedy}."
    )
    if constant := ", ".join(repr(name) for name in varied if not varied[name]):
        advice = if_constant or f"The model may ignore its input, or {missed}"
        yield f"{constant} never changed from one sample to the next. {advice}"
    if others := ", ".join(repr(name) for name in varied if varied[name]):
        yield f"In {others}, a model varied or two models disagreed seldom or never, so {missed}"


def plain_cost(deviations: Iterable[float], errors: Iterable[float], cost: float) -> float | None:
    """What plain Monte Carlo needs for the same largest error in standard deviations."""
    needed = [(std / error) ** 2 for std, error in zip(deviations, errors) if std and error]
    return float(max(min(needed), 1) * cost) if needed else None


def _unseen(
    plan: Plan, measured: Sequence[Moments], output: str, pilot: Statistics | None
) -> float:
    """How far one event that no sample showed would move the estimate."""
    seen = [
        (found.samples, float(abs(found.means[output][i]).max()), found.covariances[output][i, i])
        for group, found in zip(plan.groups, measured)
        for i, weight in enumerate(group.weights.get(output, ()))
        if weight
    ]
    samples, mean, variance = max(seen, key=lambda entry: (entry[2] > 0, entry[0]))
    (size, few), shifts = event_size(mean, variance, samples), []
    for group, found in zip(plan.groups, measured):
        weights, count = group.weights.get(output, ()), found.samples
        weight, who = blind_weight(
            weights, found.means[output], found.covariances[output], count, few
        )
        if count == 1 and not who and any(weights) and group.variance.get(output) == 0:
            weight, who = max((abs(w), [i]) for i, w in enumerate(weights))
        if who and pilot:  # a pilot that saw nothing either is evidence too
            matrix = pilot.covariance[pilot.outputs.index(output)]
            i, *other = (pilot.models.index(group.models[k]) for k in who)
            if alike(matrix, i, *other) if other else matrix[i, i] == 0:
                count += pilot.samples or 0
        shifts.append(weight * size / count)
    return math.hypot(*shifts)


def _of_failures(plan: Plan, measured: Sequence[Moments], output: str) -> float:
    """Return how far the mean may be off because each group has lost other samples.

    An interval counts this three times, which allows for lost values as far out as unseen events.
    """
    lost = max(found.failures / (found.samples + found.failures) for found in measured)
    largest = max(
        abs(weight) * math.sqrt(found.covariances[output][i, i])
        for group, found in zip(plan.groups, measured)
        for i, weight in enumerate(group.weights.get(output, ()))
        if weight
    )
    return lost * largest * DEVIATIONS / 3


def _mean(plan: Plan, measured: Sequence[Moments], output: str) -> Any:
    # The weights' sums are known, so each model can be centred: a large mean then costs no digits.
    centres: dict[str, Any] = {}
    total = 0.0
    for group, found in zip(plan.groups, measured):
        for model, weight, mean in zip(
            group.models, group.weights.get(output, ()), found.means[output]
        ):
            if weight:
                total = total + weight * (mean - centres.setdefault(model, mean))
    total = total + centres[plan.high_fidelity]
    return total if np.ndim(total) else float(total)


def _model_means(plan: Plan, measured: Sequence[Moments]) -> dict[str, dict[str, float]]:
    """The finest model's is the estimate. Another's is the mean of its samples that have weight."""
    parts: dict[tuple[str, str], list[tuple[float, int]]] = {}
    for group, found in zip(plan.groups, measured):
        for output, weights in group.weights.items():
            for model, weight, mean in zip(group.models, weights, found.means[output]):
                if weight and not np.ndim(mean):
                    parts.setdefault((model, output), []).append((mean, found.samples))
    means: dict[str, dict[str, float]] = {}
    for (model, output), each in parts.items():
        values, counts = zip(*each)
        means.setdefault(model, {})[output] = float(np.average(values, weights=counts))
        if model == plan.high_fidelity:
            means[model][output] = _mean(plan, measured, output)
    return means


def _freedom(shares: np.ndarray, counts: np.ndarray) -> float:
    if not shares.any():
        return float(max(counts.sum() - 1, 1))
    return 1 / math.fsum((shares / math.fsum(shares)) ** 2 / np.maximum(counts - 1, 1))
