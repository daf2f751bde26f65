"""The plans of one `estimate`: the first, and the larger ones that a tolerance may call for."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import checks
from .allocation.allocate import allocate
from .allocation.request import Limit
from .allocation.topup import top_up
from .errors import InfeasibleError, InputError, SolverError
from .phases import plan_jobs, recall
from .plan import Plan
from .problem import Problem
from .result import Measured, combine, sample_variances
from .sampling.session import Session
from .statistics import Statistics
from .unseen import with_a_disagreement

FURTHER = 20  # times the pilot's size, at most, where the pilot saw no variation at all


@dataclass(frozen=True)
class Forecast:
    """What `estimate` is about to sample. `seconds` is the expected wall time, where known."""

    statistics: Statistics
    plan: Plan
    seconds: float | None


def check_names(request: Mapping[str, Any]) -> None:
    for name in request:
        checks.position(name, list(inspect.signature(allocate).parameters)[1:], "argument")
    if not request.get("integer", True):
        raise InputError("A plan with integer=False cannot be run.")


def rehearse(problem: Problem, request: Mapping[str, Any]) -> None:
    """Find a mistake in the request before the pilot, by planning for constant outputs."""
    constant = np.zeros((len(problem.outputs), len(problem.models), len(problem.models)))
    costs = [model.cost or 1.0 for model in problem.models]
    stand_in = Statistics(constant, costs, models=problem.names, outputs=problem.outputs)
    try:
        with warnings.catch_warnings(action="ignore"):
            allocate(stand_in, **request)
    except InfeasibleError:
        if request.get("budget") is None or all(model.cost for model in problem.models):
            raise


class Estimation:
    """Lives on the root. The store remembers its latest plan, so a restart does not plan anew."""

    def __init__(self, session: Session, statistics: Statistics, request: dict[str, Any]) -> None:
        if not isinstance(statistics, Statistics):
            raise InputError(f"statistics must be Statistics, not {type(statistics).__name__}.")
        self._session, self._statistics, self._request = session, statistics, request
        self._tolerances: dict[str, float] = {}
        deviations = list(statistics.std.values())
        for name, unit in (("tolerance", 1), ("normalized_tolerance", deviations)):
            if request.get(name) is not None:
                values = checks.positive_each(request[name], statistics.outputs, name, "output")
                self._tolerances = dict(zip(statistics.outputs, values * unit))
        self._description = _description([statistics, request])

    def _recall(self, kind: str) -> Plan | None:
        store = self._session.store
        return recall(store.request(kind, self._description), Plan) if store else None

    def _remember(self, kind: str, plan: Plan) -> Plan:
        if store := self._session.store:
            store.save(plan, store.request(kind, self._description))
        return plan

    def first_plan(self, on_plan: Callable[[Forecast], object] | None) -> Plan:
        """The plan to sample now: as allocated, or as an earlier attempt had topped it up."""
        store, plan = self._session.store, self._recall("plan") or self._allocate()
        plan_jobs(self._session.problem, plan)
        self._remember("plan", plan)
        if store:
            store.save(self._statistics, "statistics.json")
            store.save(plan, "plan.json")
        latest = self._recall("topped-up") or plan
        if on_plan:
            on_plan(Forecast(self._statistics, plan, self._seconds(latest)))
        return latest

    def _allocate(self) -> Plan:
        store, request = self._session.store, self._request
        if not any(self._statistics.std.values()) and self._statistics.samples:
            with contextlib.suppress(InfeasibleError, InputError):
                return self._look_further(self._statistics.samples)
        statistics = with_a_disagreement(self._statistics)
        if store and request.get("method", "mlblue") == "mlblue":
            # Optimal plans are not unique, so a fresh one might not use the samples in hand.
            floors = [Limit({group: 1}, at_least=n) for group, n in store.finished().items()]
            with contextlib.suppress(InfeasibleError, InputError, SolverError):
                limits = [*request.get("limits", ()), *floors]
                return allocate(statistics, **{**request, "limits": limits})
        return allocate(statistics, **request)

    def _look_further(self, piloted: int) -> Plan:
        """Nothing varied in the pilot, so look for a rare event with the high-fidelity model."""
        known, request = self._statistics, self._request
        guess = np.diag(np.full(len(known.models), 1 / piloted))
        guessed = replace(known, covariance=np.where(np.isnan(known.covariance), np.nan, guess))
        budget = min(request.get("budget") or np.inf, FURTHER * piloted * known.costs[0])
        kept = {name: request[name] for name in ("max_samples", "limits") if name in request}
        return allocate(guessed, budget=budget, method="mc", **kept)

    def _seconds(self, plan: Plan) -> float | None:
        session, statistics = self._session, self._statistics
        if statistics.seconds is None:
            return None
        times = dict(zip(statistics.models, statistics.seconds.tolist()))
        jobs, seconds = plan_jobs(session.problem, plan), 0.0
        for group, job, tally in zip(plan.groups, jobs, session.load(jobs)):
            missing = sum(map(len, tally.forest.missing(0, job.samples)))
            seconds += missing * sum(times[model] for model in group.models)
        return seconds / session.workers

    def next_plan(self, plan: Plan, measured: Sequence[Measured]) -> Plan | None:
        """A larger plan, if the measured error is too large and more samples are allowed."""
        tolerances = np.array([self._tolerances.get(output, 0.0) for output in plan.outputs])
        aimed = tolerances > 0
        stderr = np.array(list(combine(plan, measured, None).stderr.values()))
        if np.all(stderr[aimed] <= tolerances[aimed]):
            return None
        successes = [found.samples / group.samples for found, group in zip(measured, plan.groups)]
        variances = (sample_variances(plan, measured) / successes)[aimed]
        caps, limits = self._request.get("max_samples"), self._request.get("limits", ())
        larger = top_up(plan, variances, tolerances[aimed], caps, limits)
        return self._remember("topped-up", larger) if larger and larger.cost > plan.cost else None

    def shortfalls(self, stderr: Mapping[str, float]) -> list[str]:
        return [
            f"The error of {output!r}, {stderr[output]:.3g}, is above its tolerance {limit:.3g}: "
            + ("the limits allow no more samples." if limit else "it was constant in the pilot.")
            for output, limit in self._tolerances.items()
            if stderr[output] > limit
        ]


def _description(value: Any) -> Any:
    """A request as JSON, the same in every process."""
    if isinstance(value, Statistics):
        return _description([value.models, value.outputs, value.covariance, value.costs])
    if isinstance(value, Limit):
        return _description(vars(value))
    if isinstance(value, Mapping):
        return sorted((_description([k, v]) for k, v in value.items() if v is not None), key=str)
    if isinstance(value, set | frozenset):
        return sorted(map(_description, value), key=str)
    if isinstance(value, str | None):
        return value
    return list(map(_description, value)) if isinstance(value, Iterable) else float(value)
