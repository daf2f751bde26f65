"""Checks and describes what a two-stage estimate is asked for."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..problem import Problem
from ..support import checks
from ..support.errors import InfeasibleError, InputError
from .allocation.allocate import allocate
from .allocation.request import Limit
from .statistics import Statistics


def checked(request: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse a request whose plan could not be run, and return one that can be read twice."""
    if not request.get("integer", True):
        raise InputError("A plan with integer=False cannot be run.")
    # An iterator of groups is read more than once.
    return {k: list(v) if isinstance(v, Iterator) else v for k, v in request.items()}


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


def tolerances_of(statistics: Statistics, request: Mapping[str, Any]) -> dict[str, float]:
    """Return the largest standard error of each output, or nothing for another kind of goal."""
    if not isinstance(statistics, Statistics):
        raise InputError(f"statistics must be Statistics, not {type(statistics).__name__}.")
    for name, unit in (("tolerance", 1), ("normalized_tolerance", list(statistics.std.values()))):
        if request.get(name) is not None:
            values = checks.positive_each(request[name], statistics.outputs, name, "output")
            return dict(zip(statistics.outputs, values * unit))
    return {}


def describe(value: Any) -> Any:
    """Return a request in a form for JSON that is the same in every process."""
    if isinstance(value, Statistics):
        return describe([value.models, value.outputs, value.covariance, value.costs])
    if isinstance(value, Limit):
        return describe(vars(value))
    if isinstance(value, Mapping):
        return sorted((describe([k, v]) for k, v in value.items() if v is not None), key=str)
    if isinstance(value, set | frozenset):
        return sorted(map(describe, value), key=str)
    if isinstance(value, str | None):
        return value
    return list(map(describe, value)) if isinstance(value, Iterable) else float(value)
