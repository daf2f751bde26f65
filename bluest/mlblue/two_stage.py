"""The paper's estimator: a pilot, a plan, its samples, and more if the error is still too large."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem import Problem
from ..results.estimate import Estimate
from ..runs.identity import version_of
from ..runs.source import Source
from ..runs.tally import Moments
from ..support.errors import InfeasibleError, InputError, SolverError
from .allocation.allocate import allocate
from .allocation.request import Limit
from .allocation.topup import top_up
from .combine import combine, plain_cost, sample_variances, shortfall_warning
from .fixed import sample_plan, stretches_of
from .forecast import Forecast
from .pilot import sample_pilot
from .plan import Plan
from .requests import checked, describe, rehearse, tolerances_of
from .statistics import Statistics, pilot_size
from .unseen import with_a_disagreement

PILOT_SAMPLES = 100
FURTHER = 20  # times the pilot's size, at most, where the pilot saw no variation at all


def two_stage(
    source: Source,
    request: Mapping[str, Any],
    pilot_samples: int,
    statistics: Statistics | None,
    on_plan: Callable[[Forecast], object] | None,
) -> tuple[Estimate, Statistics]:
    """Estimate by the paper's method, and return the estimate with the pilot's statistics.

    `request` holds arguments of `allocate`. The plans are remembered, so a restart follows them.
    """
    request = checked(request)
    of_pilot: tuple[str, ...] = ()
    piloted = pilot_samples if statistics is None else pilot_size(statistics)
    if statistics is None:
        rehearse(source.problem, request)
        statistics = sample_pilot(source, pilot_samples)
        of_pilot = tuple(statistics.warnings)
    tolerances = tolerances_of(statistics, request)
    key = version_of(describe([statistics, request]))
    plans = list(map(Plan._from_content, source.runs.checkpoint.get(key, ())))
    first, plan = plans or [_first_plan(source, statistics, request)] * 2
    stretches_of(source.problem, first)
    source.remember(key, [first._content(), plan._content()])
    source.publish("statistics", statistics)
    source.publish("plan", first)
    if on_plan:
        runs = {model: int(count) for model, count in first.evaluations.items()}
        seconds = _seconds(source, statistics, plan)
        on_plan(
            Forecast(
                evaluations=runs,
                costs=first.costs,
                seconds=seconds,
                plan=first,
                statistics=statistics,
            )
        )

    measured = sample_plan(source, plan)
    while larger := _larger_plan(plan, measured, tolerances, request):
        source.remember(key, [first._content(), larger._content()])
        plan, measured = larger, sample_plan(source, larger, "Topping up")

    result = combine(
        plan, measured, source.runs.seed, statistics, source.problem.discretisation.if_constant
    )
    result = _with_pilot(result, statistics, piloted)
    warnings = (*result.warnings, *_shortfalls(result, tolerances), *of_pilot)
    return replace(result, warnings=warnings), statistics


def pilot_within(problem: Problem, request: Mapping[str, Any]) -> int:
    """Return the size of a pilot that takes about a quarter of the budget and of each cap."""
    costs = [model.cost for model in problem.models]
    limits = [4 * PILOT_SAMPLES, *request.get("max_samples", {}).values()]
    if "budget" in request:  # the models may yet have to be timed
        limits.append(request["budget"] / sum(filter(None, costs)) if all(costs) else 0)
    return int(max(min(limits) // 4, len(costs) + 2))


def two_stage_within(
    source: Source, request: Mapping[str, Any], pilot_samples: int
) -> tuple[Estimate, Statistics]:
    """Do as `two_stage` does, but pay for the pilot out of the budget and the caps."""
    rehearse(source.problem, request)
    statistics, left = sample_pilot(source, pilot_samples), dict(request)
    left["max_samples"] = {m: n - pilot_samples for m, n in request.get("max_samples", {}).items()}
    if "budget" in request:
        left["budget"] -= pilot_samples * float(statistics.costs.sum())
    if min(left.get("budget", 1), *left["max_samples"].values(), 1) <= 0:
        raise InfeasibleError(
            f"The budget or max_samples leaves nothing after a pilot of {pilot_samples} samples."
        )
    return two_stage(source, left, pilot_samples, statistics, None)


def _first_plan(source: Source, statistics: Statistics, request: Mapping[str, Any]) -> Plan:
    """Return the optimal plan, which uses the samples that the store has if it can."""
    if statistics.samples and not any(statistics.std.values()):
        with contextlib.suppress(InfeasibleError, InputError):
            return _search_for_variation(statistics, statistics.samples, request)
    statistics = with_a_disagreement(statistics)
    if request.get("method", "mlblue") == "mlblue" and (finished := source.runs.planned()):
        # Optimal plans are not unique, so a fresh one might not use the samples in hand.
        floors = [Limit({group: 1}, at_least=count) for group, count in finished.items()]
        with contextlib.suppress(InfeasibleError, InputError, SolverError):
            limits = [*request.get("limits", ()), *floors]
            return allocate(statistics, **{**request, "limits": limits})
    return allocate(statistics, **request)


def _search_for_variation(known: Statistics, piloted: int, request: Mapping[str, Any]) -> Plan:
    """Plan a search for a rare event with the high-fidelity model, as the pilot was constant."""
    guess = np.diag(np.full(len(known.models), 1 / piloted))
    guessed = replace(known, covariance=np.where(np.isnan(known.covariance), np.nan, guess))
    budget = min(request.get("budget") or np.inf, FURTHER * piloted * known.costs[0])
    kept = {name: request[name] for name in ("max_samples", "limits") if name in request}
    return allocate(guessed, budget=budget, method="mc", **kept)


def _seconds(source: Source, statistics: Statistics, plan: Plan) -> float | None:
    """Return how long the plan's missing samples will take, if the pilot was timed."""
    if statistics.seconds is None:
        return None
    times = dict(zip(statistics.models, statistics.seconds.tolist()))
    missing = map(source.runs.missing, stretches_of(source.problem, plan))
    work = sum(n * times[model] for group, n in zip(plan.groups, missing) for model in group.models)
    return work / source.workers


def _larger_plan(
    plan: Plan,
    measured: Sequence[Moments],
    tolerances: Mapping[str, float],
    request: Mapping[str, Any],
) -> Plan | None:
    """Return a plan with more samples, if the error is too large and the limits allow them."""
    limits = np.array([tolerances.get(output, 0.0) for output in plan.outputs])
    aimed = limits > 0
    stderr = np.array(list(combine(plan, measured, None).stderr.values()))
    if np.all(stderr[aimed] <= limits[aimed]):
        return None
    successes = [found.samples / group.samples for found, group in zip(measured, plan.groups)]
    variances = (sample_variances(plan, measured) / successes)[aimed]
    caps, others = request.get("max_samples"), request.get("limits", ())
    larger = top_up(plan, variances, limits[aimed], caps, others)
    return larger if larger and larger.cost > plan.cost else None


def _with_pilot(result: Estimate, statistics: Statistics, samples: int | None) -> Estimate:
    """Add the cost of plain Monte Carlo to an estimate, and the pilot's runs if it had any."""
    deviations = [statistics.std[output] for output in result.stderr]
    plain = plain_cost(deviations, result.stderr.values(), statistics.costs[0])
    result = replace(result, monte_carlo_cost=plain)
    if not samples:
        return result
    evaluations = dict(result.evaluations)
    for model in statistics.models:
        evaluations[model] += int(samples)
    cost = samples * sum(result.costs[model] for model in statistics.models)
    return replace(result, evaluations=evaluations, pilot_cost=cost)


def _shortfalls(result: Estimate, tolerances: Mapping[str, float]) -> list[str]:
    return [
        shortfall_warning(
            output,
            error,
            limit,
            "the limits allow no more samples" if limit else "it was constant in the pilot",
        )
        for output, limit in tolerances.items()
        if (error := result.stderr[output]) > limit
    ]
