"""A tolerance for the sampling error and the mesh's error together."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.table import Table
from ..support.errors import InputError
from ..values.quantities import Mean
from .mesh import is_covered, ladder_of_runs

MESH_SHARE = 0.9  # of the tolerance; a larger bound leaves too little for sampling
FOR_DIFFERENCES = 1024  # runs at most; noise that outlasts them belongs in the bound
POINTLESS = 3  # a sampling error this many times below the mesh's adds 5% to the total


@dataclass(frozen=True, eq=False)
class TotalGoal(Goal):
    """For one choice of the finest mesh. `last` says that there is no finer one."""

    last: bool = True

    def __post_init__(self) -> None:
        for name, quantity in self.quantities.items():
            if not is_covered(quantity, self.problem):
                raise InputError(
                    f"total_tolerance cannot apply to {name!r}: the mesh error of the {quantity} "
                    "is not known. Ask for it afterwards, with analyze or with a tolerance."
                )

    @classmethod
    def of(cls, goal: Goal) -> Self:
        return cls(**{each.name: getattr(goal, each.name) for each in fields(goal)})

    @functools.cached_property
    def bounds(self) -> Callable[[str, Table], tuple[float, float]]:
        return functools.lru_cache(len(self.names))(self._bounds)

    def _bounds(self, name: str, table: Table) -> tuple[float, float]:
        """The bound, and what it would be if the differences were known exactly."""
        ladder = ladder_of_runs(table, self.quantities.get(name) or Mean(name))
        found = [ladder.convergence(table.problem, noisy=noisy) for noisy in (True, False)]
        bound, exact = (each.bound if each else math.inf for each in found)
        return bound, min(bound, exact)

    def tolerated(self, name: str, answer: Answer) -> float:
        total, (bound, _) = self.tolerances[name], self.bounds(name, _table_of(answer))
        if bound < total and self.last:  # worth a try, at any reasonable cost
            return max(math.sqrt(total**2 - bound**2), total / 10)
        left = math.sqrt(total**2 - min(bound, MESH_SHARE * total) ** 2)
        return max(left, bound / POINTLESS) if self.last and bound < math.inf else left

    def other_runs(self, table: Table) -> dict[int, int]:
        """Twice as many, if it is only the differences' noise that makes a mesh look too coarse."""
        shares = [np.divide(self.bounds(n, table), self.tolerances[n]) for n in self.names]
        noisy = any(exact <= MESH_SHARE and bound >= 1 for bound, exact in shares)
        least = super().other_runs(table)
        more = min(2 * table.step.counts[list(least), 0].min(), FOR_DIFFERENCES)
        return {model: max(runs, more * noisy) for model, runs in least.items()}

    def is_futile(self, answers: Mapping[str, Answer]) -> bool:
        table = _table_of(next(iter(answers.values())))
        shares = [self.bounds(name, table)[1] / self.tolerances[name] for name in self.names]
        return not self.last and max(shares) > MESH_SHARE

    def missed(self, table: Table, answers: Mapping[str, Answer]) -> list[str]:
        totals = {n: math.hypot(answers[n].stderr, self.bounds(n, table)[0]) for n in self.names}
        return [name for name in self.names if totals[name] > self.tolerances[name]]


def _table_of(answer: Answer) -> Table:
    return answer.estimator.table.origin or answer.estimator.table
