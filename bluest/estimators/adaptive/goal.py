"""What an adaptive estimate is asked for: quantities, a tolerance, a budget or both, and caps."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...allocation.request import limit_rows
from ...runs.blocks import MOST_SAMPLES
from ...runs.draws import numeric_inputs
from ...support import checks
from ...support.errors import InputError
from ...surrogates.constants import FEWEST_RUNS
from ...values.problem import Problem
from ...values.quantities import Quantity, checked, needs_values, one_sided
from .quantities.answer import Answer
from .table import Table

TOLERANCES = ("tolerance", "normalized_tolerance", "relative_tolerance")
TOTAL = "total_tolerance"


@dataclass(frozen=True, eq=False)
class Goal:
    """`kind` names the tolerance, if there is one. By default it asks only for the means."""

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
        """From the arguments that were given to `estimate`."""
        quantities = checked(request.get("quantities"), problem, partial(numeric_inputs, problem))
        names, budget = tuple(quantities or problem.outputs), request.get("budget")
        given = [name for name in (*TOLERANCES, TOTAL) if name in request]
        if TOTAL in given[1:]:
            raise InputError(f"Give either {TOTAL} or {given[0]}, not both.")
        if len(given) > 1 or not (given or budget is not None):
            raise InputError(
                f"Give a budget, one of {', '.join(TOLERANCES)} and {TOTAL}, or a budget and one "
                f"of those; not {' and '.join(given) or 'none'}."
            )
        kind, each = next(iter(given), None), np.zeros(len(names))
        if kind:
            noun = "quantity" if quantities else "output"
            each = checks.positive_each(request[kind], names, kind, noun)
        if (points := request.get("points")) is not None:
            checks.position(points, ["random", "sobol"], "points")
        rows = limit_rows(problem.names, request.get("max_samples"), ())
        return cls(
            problem,
            quantities,
            kind,
            dict(zip(names, each.tolist())),
            math.inf if budget is None else checks.positive(budget, "budget"),
            {problem.names[model]: row.bound for row in rows for model in row.models},
            points,
            request.get("learn", True),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What the tolerance applies to."""
        return tuple(self.quantities or self.problem.outputs)

    @cached_property
    def tails(self) -> dict[str, Quantity]:
        """Those that are about a number beyond one threshold."""
        asked = {n: one_sided(q, self.problem.outputs) for n, q in self.quantities.items()}
        return {
            n: q
            for n, q in asked.items()
            if needs_values(q) and q.output not in self.problem.fields
        }

    @property
    def needs_values(self) -> bool:
        """Of single samples, and not just their sums."""
        texts = (each._texts for each in self.quantities.values())
        return bool(self.tails) or any(
            len(t) > 1 or t[0] not in self.problem.outputs for t in texts
        )

    @cached_property
    def caps(self) -> np.ndarray:
        given = [self.max_samples.get(name, math.inf) for name in self.problem.names]
        return np.minimum(given, float(MOST_SAMPLES))

    @property
    def questions(self) -> str:
        return repr([self.problem.names, self.quantities])

    @property
    def key(self) -> str:
        """A store knows an interrupted request by this text, which therefore must not change."""
        limits = [self.kind, self.tolerances, self.budget, *self.caps]
        return repr([self.questions, *limits]) + ", no learning" * (not self.learn)

    def tolerated(self, name: str, answer: Answer) -> float:
        """The largest standard error; 0 if there is only a budget."""
        if self.kind == "normalized_tolerance":
            return self.tolerances[name] * answer.spread
        if self.kind == "relative_tolerance":
            return self.tolerances[name] * max(answer.size, answer.stderr)
        return self.tolerances.get(name, 0.0)

    def is_hopeless(self, name: str, answer: Answer) -> bool:
        """Whether it looks like zero, so that no run would reach its relative tolerance."""
        if self.kind != "relative_tolerance" or self.budget < np.inf:
            return False
        jump = answer.estimator.target.jump * np.sqrt(answer.factor)
        small = 1e-6 * jump or min(self.tolerances[name], 0.01) * answer.spread / 3
        return answer.stderr <= small and answer.size < 3 * answer.stderr

    def wants(self, name: str, answer: Answer) -> bool:
        """Whether more samples could serve it."""
        return answer.spread > 0 and answer.stderr > 0 and not self.is_hopeless(name, answer)

    def only(self, names: Collection[str]) -> Self:
        """The same goal for these names alone."""
        return replace(
            self,
            quantities={name: each for name, each in self.quantities.items() if name in names},
            tolerances={name: each for name, each in self.tolerances.items() if name in names},
        )

    def is_met(self, answers: Mapping[str, Answer]) -> bool:
        wanted = [name for name in self.names if self.wants(name, answers[name])]
        within = [answers[name].stderr <= self.tolerated(name, answers[name]) for name in wanted]
        return self.kind is not None and all(within)

    def other_runs(self, table: Table) -> Mapping[int, int]:
        """By model, the runs that the three finest meshes need for their differences."""
        meshes = [model for model in table.sized[:3] if model in table.tried]
        return dict.fromkeys(meshes, min(table.step.counts[0, 0], FEWEST_RUNS))

    def is_futile(self, answers: Mapping[str, Answer]) -> bool:
        """Whether no samples of these models could meet it."""
        return False
