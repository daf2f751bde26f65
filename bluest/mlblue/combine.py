"""From the samples of a plan's groups to the estimate and its measured error.

The adaptive estimator shares the degrees of freedom, the warnings and the cost of Monte Carlo.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..results.estimate import Estimate
from ..runs.tally import Moments
from ..support.errors import ModelError
from .plan import Plan
from .statistics import Statistics
from .unseen import DEVIATIONS, alike, blind_weight, event_size, unseen_warnings

FEWEST_TO_MEASURE = 10


class Summand(NamedTuple):
    """One model's samples of an output in one group, and the weight of their mean."""

    model: str
    weight: float
    mean: Any
    variance: float
    samples: int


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
    """Return the estimate of a plan's weights on its groups' samples, with its measured error."""
    samples, failures = {}, {}
    for group, found in zip(plan.groups, measured):
        if not found.samples:
            raise ModelError(f"All {found.failures} samples of the group {group.name} failed.")
        samples[group.name] = found.samples
        if found.failures:
            failures[group.name] = found.failures
    counts = np.array(list(samples.values()))
    lost = max(found.failures / (found.samples + found.failures) for found in measured)
    mean, stderr, freedom, unseen, varied = {}, {}, {}, {}, {}
    model_means: dict[str, dict[str, float]] = {}
    for output, shares in zip(plan.outputs, sample_variances(plan, measured) / counts):
        summands = _summands(plan, measured, output)
        mean[output] = _mean(summands, plan.high_fidelity)
        stderr[output] = math.sqrt(math.fsum(shares))
        freedom[output] = float(max(counts.sum() - 1, 1))
        if shares.any():
            freedom[output] = freedom_of_sum(shares, np.maximum(counts - 1, 1))
        if size := _unseen(plan, measured, output, summands, pilot):
            unseen[output] = size
            varied[output] = any(found.covariances[output].any() for found in measured)
        if lost and len(measured) > 1:
            unseen[output] = size + lost * _of_lost_values(summands)
        if not np.ndim(mean[output]):
            for model, own in (_model_means(summands) | {plan.high_fidelity: mean[output]}).items():
                model_means.setdefault(model, {})[output] = own

    unmeasured = [name for name, count in samples.items() if count < FEWEST_TO_MEASURE]
    warnings = []
    if unmeasured:
        listed = "; ".join(f"{name} has {samples[name]}" for name in unmeasured)
        warnings.append(
            f"Too few samples to measure the error well ({listed}), so for these groups it is at "
            "least what the plan predicted. A tighter tolerance or a larger budget gives more."
        )
    if failures and len(plan.groups) > 1:
        warnings.append(
            f"{sum(failures.values())} failed samples were skipped. The groups may have lost "
            "different inputs, which biases the estimate by more than its standard error shows. "
            "Quote the interval, which allows for that and is conditional on success."
        )
    else:
        warnings += failure_warnings(sum(failures.values()))
    remedy = "use a larger pilot, a Limit that asks for more samples, or an adaptive estimate"
    warnings += unseen_warnings(varied, remedy, if_constant)
    finest_first = sorted(plan.costs, key=lambda model: model != plan.high_fidelity)
    return Estimate(
        mean=mean,
        stderr=stderr,
        degrees_of_freedom=freedom,
        unseen=unseen,
        model_means=model_means,
        evaluations={model: int(count) for model, count in plan.evaluations.items()},
        costs={model: plan.costs[model] for model in finest_first},
        predicted_stderr=dict(plan.stderr),
        cost=plan.cost,
        seed=seed,
        samples=samples,
        failures=failures,
        unmeasured=tuple(unmeasured),
        warnings=tuple(warnings),
    )


def freedom_of_sum(variances: np.ndarray, degrees: np.ndarray) -> float:
    """Return Welch and Satterthwaite's degrees of freedom for a sum of these variances."""
    shares = variances / (variances.sum() or 1)
    return 1 / max(math.fsum(shares**2 / degrees), 1e-12)


def failure_warnings(failures: int) -> Iterator[str]:
    if failures:
        yield (
            f"{failures} failed samples were skipped. The estimate and its interval are "
            "conditional on success, and say nothing of the inputs on which the model fails."
        )


def shortfall_warning(name: str, stderr: float, tolerance: float, cause: str) -> str:
    return f"The error of {name!r}, {stderr:.3g}, is above its tolerance {tolerance:.3g}: {cause}."


def plain_cost(deviations: Iterable[float], errors: Iterable[float], cost: float) -> float | None:
    """Return what plain Monte Carlo needs for the same largest error in standard deviations."""
    needed = [(std / error) ** 2 for std, error in zip(deviations, errors) if std and error]
    return float(max(min(needed), 1) * cost) if needed else None


def _summands(plan: Plan, measured: Sequence[Moments], output: str) -> list[Summand]:
    """Return one output's samples by model and group, as far as they have a weight."""
    return [
        Summand(
            model, weight, found.means[output][i], found.covariances[output][i, i], found.samples
        )
        for group, found in zip(plan.groups, measured)
        for i, (model, weight) in enumerate(zip(group.models, group.weights.get(output, ())))
        if weight
    ]


def _mean(summands: Sequence[Summand], finest: str) -> Any:
    # The weights' sums are known, so each model can be centred: a large mean then costs no digits.
    centres: dict[str, Any] = {}
    total = 0.0
    for model, weight, mean, _, _ in summands:
        total = total + weight * (mean - centres.setdefault(model, mean))
    total = total + centres[finest]
    return total if np.ndim(total) else float(total)


def _model_means(summands: Sequence[Summand]) -> dict[str, float]:
    """Return each model's mean over all its groups."""
    models, _, means, _, samples = map(np.array, zip(*summands))
    return {
        model: float(np.average(means, weights=np.where(models == model, samples, 0)))
        for model in models.tolist()
    }


def _of_lost_values(summands: Sequence[Summand]) -> float:
    """Return how far the mean would be off if a group had lost all its samples to failures.

    An interval counts this three times, which allows for lost values as far out as unseen events.
    """
    return max(abs(each.weight) * math.sqrt(each.variance) for each in summands) * DEVIATIONS / 3


def _unseen(
    plan: Plan,
    measured: Sequence[Moments],
    output: str,
    summands: Sequence[Summand],
    pilot: Statistics | None,
) -> float:
    """Return how far one event that no sample showed would move the estimate."""
    best = max(summands, key=lambda each: (each.variance > 0, each.samples))
    size, few = event_size(float(abs(best.mean).max()), best.variance, best.samples)
    shifts = []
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
