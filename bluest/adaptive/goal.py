"""What an adaptive estimate is asked for: quantities, a tolerance, a budget or both, and caps."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..mlblue.allocation.request import limit_rows
from ..problem import Problem
from ..quantities import Quantity, as_json, checked, means_of
from ..runs.blocks import MOST_SAMPLES
from ..runs.draws import numeric_inputs
from ..support import checks
from ..support.errors import InputError
from ..surrogates.constants import FEWEST_RUNS
from .quantities.answer import Answer
from .table import Table

TOLERANCES = ("tolerance", "normalized_tolerance", "relative_tolerance")
TOTAL = "total_tolerance"


@dataclass(frozen=True, eq=False)
class Goal:
    """A request, in which `kind` names the tolerance, if there is one."""

    problem: Problem
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    kind: str | None = None
    tolerances: Mapping[str, float] = field(default_factory=dict)
    budget: float = math.inf
    max_samples: Mapping[str, float] = field(default_factory=dict)
    points: str | None = None
    learn: bool = True

    @classmethod
    def parse(cls, request: Mapping[str, Any], problem: Problem) -> "Goal":
        """Return the goal of the arguments that were given to `estimate`, none of which is None."""
        quantities = checked(request.get("quantities"), problem, partial(numeric_inputs, problem))
        kinds = [name for name in (*TOLERANCES, TOTAL) if name in request]
        if TOTAL in kinds[1:]:
            raise InputError(f"Give either {TOTAL} or {kinds[0]}, not both.")
        if len(kinds) > 1 or not (kinds or "budget" in request):
            raise InputError(
                f"Give a budget, one of {', '.join(TOLERANCES)} and {TOTAL}, or a budget and one "
                f"of those; not {' and '.join(kinds) or 'none'}."
            )
        kind = None
        tolerances = {}
        if kinds:
            [kind] = kinds
            names = tuple(quantities or problem.outputs)
            noun = "quantity" if quantities else "output"
            values = checks.positive_each(request[kind], names, kind, noun)
            tolerances = dict(zip(names, values.tolist()))
        if "points" in request:
            checks.position(request["points"], ["random", "sobol"], "points")
        rows = limit_rows(problem.names, request.get("max_samples"), ())
        return cls(
            problem,
            quantities,
            kind,
            tolerances,
            checks.positive(request["budget"], "budget") if "budget" in request else math.inf,
            {problem.names[model]: row.bound for row in rows for model in row.models},
            request.get("points"),
            bool(request.get("learn", True)),
        )

    @cached_property
    def asked(self) -> Mapping[str, Quantity]:
        """What the tolerance applies to: the quantities, or else the outputs' means."""
        return self.quantities or means_of(self.problem.outputs)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.asked)

    @cached_property
    def tails(self) -> dict[str, Quantity]:
        """The quantities that are about the tail of a number, each with one threshold."""
        return {
            name: quantity._one_sided(self.problem.outputs)
            for name, quantity in self.quantities.items()
            if quantity._has_tail and quantity.output not in self.problem.fields
        }

    @property
    def needs_values(self) -> bool:
        """Whether it needs the values of single samples, and not just their sums."""
        plain = {(output,) for output in self.problem.outputs}
        return bool(self.tails) or any(each._texts not in plain for each in self.asked.values())

    @cached_property
    def caps(self) -> np.ndarray:
        """The most runs of each model."""
        given = [self.max_samples.get(name, math.inf) for name in self.problem.names]
        return np.minimum(given, float(MOST_SAMPLES))

    @property
    def questions(self) -> str:
        """A text that is equal exactly for the same quantities of the same models."""
        return json.dumps([self.problem.names, self.quantities], default=as_json, sort_keys=True)

    @property
    def key(self) -> str:
        """A text that is equal exactly for equal requests, by which a store knows one again."""
        limits = [self.kind, self.tolerances, float(self.budget), *self.caps]
        return json.dumps([self.questions, limits, self.points, self.learn], sort_keys=True)

    def tolerated(self, name: str, answer: Answer) -> float:
        """Return the largest standard error, or 0 if there is only a budget."""
        if self.kind == "normalized_tolerance":
            return self.tolerances[name] * answer.spread
        if self.kind == "relative_tolerance":
            return self.tolerances[name] * max(answer.size, answer.stderr)
        return self.tolerances.get(name, 0.0)

    def is_hopeless(self, name: str, answer: Answer) -> bool:
        """Return whether it looks like zero, so that no run would reach its relative tolerance."""
        if self.kind != "relative_tolerance" or self.budget < np.inf:
            return False
        jump = answer.target.jump * np.sqrt(answer.factor)
        small = 1e-6 * jump or min(self.tolerances[name], 0.01) * answer.spread / 3
        return answer.stderr <= small and answer.size < 3 * answer.stderr

    def wanted(self, answers: Mapping[str, Answer]) -> dict[str, Answer]:
        """Return the answers that were asked for, and that more samples could serve."""
        found = {}
        for name in self.names:
            answer = answers[name]
            if answer.spread > 0 and answer.stderr > 0 and not self.is_hopeless(name, answer):
                found[name] = answer
        return found

    def only(self, names: Collection[str]) -> Self:
        """Return the same goal for these names alone."""
        return replace(
            self,
            quantities={name: each for name, each in self.quantities.items() if name in names},
            tolerances={name: each for name, each in self.tolerances.items() if name in names},
        )

    def is_met(self, answers: Mapping[str, Answer]) -> bool:
        """Return whether there is a tolerance, and all answers that can meet it do."""
        within = (a.stderr <= self.tolerated(name, a) for name, a in self.wanted(answers).items())
        return self.kind is not None and all(within)

    def other_runs(self, table: Table) -> Mapping[int, int]:
        """Return by model the runs that the three finest meshes need for their differences."""
        meshes = [model for model in table.sized[:3] if model in table.tried]
        return dict.fromkeys(meshes, min(table.step.finest_samples, FEWEST_RUNS))

    def is_futile(self, answers: Mapping[str, Answer]) -> bool:
        """Return whether no samples of these models could meet it."""
        return False
