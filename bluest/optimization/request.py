"""What `optimize` was asked for, once it has been checked."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..inputs.samplers import inputs_of
from ..problem import Problem
from ..quantities import Probability, Quantity, as_json, checked
from ..runs.draws import numeric_inputs
from ..support import checks
from ..support.errors import InputError
from ..support.formulas import formula_of, quoted
from .constants import MOST_VARIABLES, TOLERANCE


class Ranges:
    """The design variables. A design's *place* lies in the unit cube.

    A positive range is divided evenly in its logarithm, since sizes act by their powers.
    """

    def __init__(self, over: Any, problem: Problem) -> None:
        if not (isinstance(over, Mapping) and over):
            raise InputError("over must map design variables to ranges, as in {'depth': (1, 5)}.")
        inputs = inputs_of(problem.sampler)
        fixed = [name for name in inputs.pinned if isinstance(name, str)]
        for name in over:
            if name in inputs.laws and name not in fixed or not fixed:
                raise InputError(
                    f"{name!r} cannot be a design variable. That must be a named input which is a "
                    "plain number. If it scatters, add a random input for its deviation from that."
                )
            checks.position(name, fixed, "design variable")
        if len(over) > MOST_VARIABLES:
            raise InputError(f"A design may have at most {MOST_VARIABLES} variables.")
        self.ends = {name: _range(over[name], name) for name in fixed if name in over}
        self._low, self._high = np.transpose(list(self.ends.values()))
        self._is_positive = self._low > 0
        self._start = self._scaled(self._low)
        self._span = self._scaled(self._high) - self._start

    def __len__(self) -> int:
        return len(self.ends)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_positive, np.log(np.maximum(values, 1e-300)), values)

    def values(self, places: np.ndarray) -> np.ndarray:
        """Return the design variables at these places, along the last axis."""
        values = self._start + places * self._span
        np.exp(values, out=values, where=self._is_positive)
        ends = np.where(places < 0.5, self._low, self._high)
        return np.where(abs(places - 0.5) < 0.5 - 1e-9, values, ends)

    def places(self, values: np.ndarray) -> np.ndarray:
        return (self._scaled(values) - self._start) / self._span

    def named(self, place: np.ndarray) -> dict[str, float]:
        return dict(zip(self.ends, self.values(place).tolist()))


def _range(given: Any, name: str) -> tuple[float, float]:
    ends = checks.array(given, f"The range of {name!r}")
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(
            f"The range of {name!r} must be (low, high), with low below high, not "
            f"{checks.shown(given)}."
        )
    return float(ends[0]), float(ends[1])


class DesignLimit(NamedTuple):
    """A quantity, or a formula of the design, may be at most `value`, or for the sign −1 least."""

    name: str
    sign: int
    value: float

    def room(self, value: Any) -> Any:
        """Return by how much a value keeps the limit, which is negative if it does not."""
        return self.sign * (self.value - value)

    def __str__(self) -> str:
        return f"{self.name} {'≤' if self.sign > 0 else '≥'} {self.value:.12g}"


class DesignRequest:
    """The arguments of `optimize`.

    Attributes:
        asked: The quantities as they were given.
        quantities: The same, with at most one threshold for each probability.
        tails: The names of those that have a tail.
        texts: The outputs and formulas that they are about, each of which gets a surrogate.
        sign: 1 to minimize the `objective`, and −1 to maximize it.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        over: Any,
        minimize: Any = None,
        maximize: Any = None,
        quantities: Any = None,
        at_most: Any = None,
        at_least: Any = None,
        relative_tolerance: Any = None,
        budget: Any = None,
    ) -> None:
        self.ranges = Ranges(over, problem)
        self._fixed = {str(k): x for k, x in inputs_of(problem.sampler).pinned.items()}
        self._outputs = problem.outputs
        self.asked = checked(quantities, problem, partial(numeric_inputs, problem))
        if not self.asked:
            raise InputError("optimize needs quantities, such as {'sag': bluest.Mean('tip')}.")
        for name, quantity in self.asked.items():
            if quantity.output in problem.fields:
                raise InputError(f"The quantity {name!r} must be a number, and not a field.")
            if name in self._fixed:
                raise InputError(f"The quantity {name!r} has the name of an input. Choose another.")
        self.quantities: dict[str, Quantity] = {
            name: each._one_sided(problem.outputs) for name, each in self.asked.items()
        }
        self.tails = [name for name, each in self.asked.items() if each._has_tail]
        self.texts = list(dict.fromkeys(t for q in self.quantities.values() for t in q._texts))

        if (minimize is None) == (maximize is None):
            raise InputError("Give either minimize or maximize, such as minimize='depth * width'.")
        self.sign = 1 if maximize is None else -1
        self.objective = minimize if maximize is None else maximize
        used = self._names_in(self.objective, "the objective", [*self.asked, *self._fixed])
        self.in_objective = [name for name in self.asked if name in used]
        if not (self.in_objective or self.ranges.ends.keys() & used):
            raise InputError("The objective has no design variable and no quantity.")
        self.limits = [
            *self._limits(at_most, 1, "at_most"),
            *self._limits(at_least, -1, "at_least"),
        ]
        for lower in (each for each in self.limits if each.sign < 0):
            for upper in (each for each in self.limits if each[:2] == (lower.name, 1)):
                if upper.value <= lower.value:
                    raise InputError(f"The limits {lower} and {upper} leave no room.")
        self._require_room()
        tolerance = TOLERANCE if relative_tolerance is None else relative_tolerance
        self.tolerance = checks.positive(tolerance, "relative_tolerance")
        self.budget = math.inf if budget is None else checks.positive(budget, "budget")

    def _require_room(self) -> None:
        """Refuse a formula of the design alone that has no value, or never keeps its limit."""
        count = len(self.ranges)
        inside = np.random.default_rng(0).random((4096, count))
        designs = self.ranges.values(np.vstack([inside, inside.round()])).T
        given = {**self._fixed, **dict(zip(self.ranges.ends, designs))}
        if not self.in_objective and np.isnan(self._formula(self.objective)(given)).all():
            raise InputError(f"The objective {self.objective!r} has no value within the ranges.")
        for limit in (each for each in self.limits if each.name not in self.asked):
            if not np.any(limit.room(self._formula(limit.name)(given)) >= 0):
                raise InputError(f"No design within the ranges keeps the limit {limit}.")

    def edge(self, name: str) -> tuple[int, float]:
        """Return the sign and the threshold of a probability's event."""
        return cast(Probability, self.quantities[name])._edge

    def _formula(self, text: str) -> Any:
        """Return a text as a formula. A name needs no backticks if it stands alone."""
        return formula_of(quoted(text) if text in self.asked or text in self._fixed else text)

    def _names_in(self, text: Any, what: str, known: list[str]) -> list[str]:
        """Return the names in a formula, if they are all known and it gives a number."""
        if not isinstance(text, str):
            raise InputError(f"Give a formula as text in {what}, not {checks.shown(text)}.")
        for name in (formula := self._formula(text)).names:
            if name in self._outputs and name not in known:
                raise InputError(
                    f"{name!r} is an output, which is random. Use a quantity of it in {what}, such "
                    f"as bluest.Mean({name!r})."
                )
            checks.position(name, known, f"name in {what}:")
        formula(dict.fromkeys(formula.names, np.ones(1)))
        return formula.names

    def _limits(self, given: Any, sign: int, what: str) -> list[DesignLimit]:
        if not isinstance(given, Mapping | None):
            raise InputError(f"{what} must map names to limits, as in {{'risk': 1e-3}}.")
        limits = []
        for name, value in (given or {}).items():
            limits.append(DesignLimit(name, sign, checks.number(value, f"The limit of {name!r}")))
            if name not in self.asked:
                if self.asked.keys() & self._names_in(name, what, [*self.asked, *self._fixed]):
                    raise InputError(
                        f"The limit on {name!r} must be on one quantity, or on a formula of the "
                        "design variables alone. Put the formula into a quantity."
                    )
            elif self.asked[name]._is_probability and not 1e-10 <= value <= 1 - 1e-10:
                raise InputError(f"The limit of {name!r} must lie between 1e-10 and 1 − 1e-10.")
        return limits

    def evaluate(self, text: str, place: np.ndarray, values: Mapping[str, float]) -> float:
        """Return a formula at a design, where the quantities have these values."""
        return float(self._formula(text)({**self._fixed, **self.ranges.named(place), **values}))

    @property
    def key(self) -> list[Any]:
        """All that the runs depend on."""
        quantities = {name: as_json(each) for name, each in self.asked.items()}
        goal = self.sign, self.objective, self.tolerance, self.budget
        return [self.ranges.ends, quantities, self.limits, goal]
