"""What an adaptive estimate is asked for: quantities, a tolerance, a budget or both, and caps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...allocation.request import limit_rows
from ...support import checks
from ...support.errors import InputError
from ...values.blocks import MOST_SAMPLES
from ...values.problem import Problem
from ...values.quantities import checked
from .quantities.answer import Answer
from .table import Table

TOLERANCES = ("tolerance", "normalized_tolerance", "relative_tolerance")


class Goal:
    """`kind` names the tolerance, if there is one, and `names` are what it applies to."""

    def __init__(self, request: Mapping[str, Any], problem: Problem) -> None:
        self.quantities = checked(request.get("quantities"), problem)
        self.names = tuple(self.quantities or problem.outputs)
        given = [name for name in TOLERANCES if name in request]
        if len(given) > 1 or not (given or "budget" in request):
            raise InputError(
                f"Give a budget, one of {', '.join(TOLERANCES)}, or a budget and one of those; "
                f"not {' and '.join(given) or 'none'}."
            )
        self.kind = given[0] if given else None
        self.tolerances = dict.fromkeys(self.names, 0.0)
        if self.kind:
            noun = "quantity" if self.quantities else "output"
            each = checks.positive_each(request[self.kind], self.names, self.kind, noun)
            self.tolerances = dict(zip(self.names, each.tolist()))
        self.budget = np.inf
        if "budget" in request:
            self.budget = checks.positive(request["budget"], "budget")
        self.learn = request.get("learn", True)
        self.points = request.get("points")
        if self.points is not None:
            checks.position(self.points, ["random", "sobol"], "points")
        self.caps = np.full(len(problem.names), float(MOST_SAMPLES))
        for row in limit_rows(problem.names, request.get("max_samples"), ()):
            self.caps[list(row.models)] = min(row.bound, MOST_SAMPLES)

    def tolerated(self, name: str, answer: Answer) -> float:
        """The largest standard error; 0 if there is only a budget."""
        if self.kind == "normalized_tolerance":
            return self.tolerances[name] * answer.spread
        if self.kind == "relative_tolerance":
            return self.tolerances[name] * max(answer.size, answer.stderr)
        return self.tolerances[name]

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

    def is_met(self, answers: Mapping[str, Answer]) -> bool:
        wanted = [name for name in self.names if self.wants(name, answers[name])]
        within = [answers[name].stderr <= self.tolerated(name, answers[name]) for name in wanted]
        return self.kind is not None and all(within)

    def other_runs(self, table: Table) -> Mapping[int, int]:
        """By model, the runs that a question beside the estimate needs before the end."""
        return {}

    def is_futile(self, answers: Mapping[str, Answer]) -> bool:
        """Whether no samples of these models could meet it."""
        return False
