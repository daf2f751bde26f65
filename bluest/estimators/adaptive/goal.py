"""What an adaptive estimate is asked for: a tolerance, a budget or both, and caps."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...allocation.allocate import allocate
from ...allocation.request import limit_rows
from ...support import checks
from ...support.errors import InputError
from ...values.blocks import MOST_SAMPLES
from ...values.problem import Problem
from .quantities import checked
from .reading import Reading

TOLERANCES = ("tolerance", "normalized_tolerance", "relative_tolerance")
ARGUMENTS = (*TOLERANCES, "budget", "max_samples", "points", "quantities")
FIXED_ONLY = (*inspect.signature(allocate).parameters, "pilot_samples", "on_plan")


class Goal:
    """`kind` names the tolerance, if there is one, and `tolerances` holds it for each target."""

    def __init__(self, request: Mapping[str, Any], problem: Problem) -> None:
        request = {name: value for name, value in request.items() if value is not None}
        for name in request:
            if name in FIXED_ONLY and name not in ARGUMENTS:
                raise InputError(
                    f"{name} belongs to a fixed plan, and an adaptive estimate cannot honour it. "
                    "Leave out either it or adaptive=True."
                )
            checks.position(name, ARGUMENTS, "argument")
        self.quantities = checked(request.get("quantities"), problem)
        self.names = targets = tuple(self.quantities or problem.outputs)
        models, noun = problem.names, "quantity" if self.quantities else "output"
        given = [name for name in TOLERANCES if name in request]
        if len(given) > 1 or not (given or "budget" in request):
            raise InputError(
                f"Give a budget, one of {', '.join(TOLERANCES)}, or a budget and one of those; "
                f"not {' and '.join(given) or 'none'}."
            )
        self.kind = given[0] if given else None
        self.tolerances = np.full(len(targets), np.inf)
        if self.kind:
            self.tolerances = checks.positive_each(request[self.kind], targets, self.kind, noun)
        self.budget = (
            checks.positive(request["budget"], "budget") if "budget" in request else np.inf
        )
        self.points = request.get("points")
        if self.points is not None:
            checks.position(self.points, ["random", "sobol"], "points")
        self.caps = np.full(len(models), float(MOST_SAMPLES))
        for row in limit_rows(models, request.get("max_samples"), ()):
            self.caps[list(row.models)] = min(row.bound, MOST_SAMPLES)

    def ceilings(self, reading: Reading) -> np.ndarray:
        """The largest standard errors; infinite where a target gives nothing to measure them in."""
        unit: np.ndarray = np.ones(len(self.tolerances))
        if self.kind == "normalized_tolerance":
            unit = reading.spreads
        elif self.kind == "relative_tolerance":
            unit = np.maximum(reading.sizes, reading.errors)
        return self.tolerances * np.where(unit > 0, unit, np.inf)

    def hopeless(self, reading: Reading) -> np.ndarray:
        """The targets that look like zero, whose relative tolerance no run would reach."""
        if self.kind != "relative_tolerance" or self.budget < np.inf:
            return np.zeros(len(self.tolerances), bool)
        small = np.minimum(self.tolerances, 0.01) * reading.spreads / 3
        known = reading.errors <= np.where(reading.jumps > 0, 1e-6 * reading.jumps, small)
        return known & (reading.sizes < 3 * reading.errors)

    def wanted(self, reading: Reading) -> np.ndarray:
        """The targets that more samples are for."""
        beyond_memory = reading.floors > self.ceilings(reading)
        return (reading.spreads > 0) & ~self.hopeless(reading) & ~beyond_memory

    def is_met(self, reading: Reading) -> bool:
        missed = (reading.errors > self.ceilings(reading)) & self.wanted(reading)
        return self.kind is not None and not missed.any()

    def describe(self) -> list[Any]:
        return [
            self.kind,
            self.tolerances.tolist(),
            self.budget,
            self.caps.tolist(),
            list(map(repr, self.quantities.values())),
        ]
