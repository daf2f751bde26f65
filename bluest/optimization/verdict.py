"""What the rounds at one design say together: the quantities, and whether each limit is kept."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..adaptive.mesh.convergence import MeshDifferences, with_mesh_errors
from ..problem import Problem
from ..results.estimate import Estimate
from ..support.errors import InputError
from ..tails.constants import FREEDOM
from .confirmation import Confirmed
from .request import DesignLimit, DesignRequest


class DesignVerdict:
    """Combines the `rounds` at a design, each of which has a measurement of every quantity.

    Attributes:
        unconfirmed: The limits that do not lie outside their intervals, on the safe side.
        unsolved: The quantities that are unknown, since the finest model fails too often.
    """

    def __init__(
        self, request: DesignRequest, place: np.ndarray, rounds: Sequence[Mapping[str, Any]]
    ) -> None:
        self._request = request
        self.place = place
        self.measured = {
            name: _combined([Confirmed(*each[name]) for each in rounds])
            for name in request.quantities
        }
        self._values = {name: each.value for name, each in self.measured.items()}
        stderr = {name: each.stderr for name, each in self.measured.items()}
        self._estimate = Estimate(
            mean={},
            value=self._values,
            quantities=request.asked,
            stderr=stderr,
            predicted_stderr=stderr,
            degrees_of_freedom={
                name: FREEDOM if request.asked[name]._has_tail else each.runs - 1
                for name, each in self.measured.items()
            },
            cost=1.0,
            pilot_cost=0.0,
            seed=None,
        )
        self._intervals = self._estimate.interval()
        self.objective = request.evaluate(request.objective, place, self._values)
        moved = [
            request.evaluate(request.objective, place, self._values | {name: value + stderr[name]})
            for name, value in self._values.items()
        ]
        self.objective_stderr = math.hypot(*np.subtract(moved, self.objective))
        self.unconfirmed = [limit for limit in request.limits if not self._sure_room(limit) > 0]
        self.unsolved = [n for n, each in self.measured.items() if each.unsolved > self._leeway(n)]
        if not math.isfinite(self.objective):
            raise InputError(f"The objective {request.objective!r} has no finite value.")

    def _leeway(self, name: str) -> float:
        """Return the probability of the inputs that may stay unsolved for a quantity."""
        quantity = self._request.quantities[name]
        if quantity._is_probability:
            rooms = [
                abs(self._sure_room(each)) for each in self._request.limits if each.name == name
            ]
            return min(rooms, default=self.measured[name].stderr)
        return quantity._beyond / 100

    @property
    def mostly_failed(self) -> bool:
        return any(2 * each.failed > each.runs for each in self.measured.values())

    def value(self, limit: DesignLimit) -> float:
        return self._request.evaluate(limit.name, self.place, self._values)

    def _sure_room(self, limit: DesignLimit) -> float:
        """Return by how much a limit is kept at the unsafe end of its quantity's interval."""
        if limit.name not in self._intervals:
            return limit.room(self.value(limit))
        low, high = self._intervals[limit.name]
        return limit.room(high if limit.sign > 0 else low)

    @property
    def is_feasible(self) -> bool:
        return not (self.unconfirmed or self.unsolved)

    @property
    def is_precise(self) -> bool:
        return self.objective_stderr <= self._request.tolerance * abs(self.objective)

    def estimate(self, problem: Problem, meshes: Sequence[str]) -> Estimate:
        """Return the quantities' estimate, with the mesh errors that these `meshes` show."""
        models = list(map(problem.names.index, meshes))
        differences = {}
        for name, each in self.measured.items():
            if each.steps:
                steps = list(np.array(each.steps)[:, None])
                found = MeshDifferences(models, steps, each.step_stderrs, None, abs(each.value))
                if self._request.asked[name]._is_probability:
                    found = found._replace(size=1, effect=partial(_by_a_factor, each))
                differences[name] = found
        return with_mesh_errors(self._estimate, problem, differences)


def _by_a_factor(measured: Confirmed, step: Any) -> Any:
    """Return how a probability moves if the logarithm of its rarer side does by a step."""
    rare = max(min(measured.value, 1 - measured.value), measured.stderr)
    change = np.minimum(rare * np.exp(np.minimum(step, 50)), 1) - rare
    return change if measured.value < 0.5 else -change


def _combined(rounds: Sequence[Confirmed]) -> Confirmed:
    """Weigh the rounds by their precisions, which grow as the surrogates learn."""
    values, stderrs, levels, level_stderrs, runs, failed, unsolved, _, _ = zip(*rounds)
    shares = np.add(stderrs, 1e-100) ** -2.0
    shares /= shares.sum()
    return rounds[-1]._replace(
        value=float(shares @ values),
        stderr=float(np.linalg.norm(shares * stderrs)),
        level=float(shares @ levels),
        level_stderr=float(np.linalg.norm(shares * level_stderrs)),
        runs=sum(runs),
        failed=sum(failed),
        unsolved=max(unsolved),
    )
