"""A tolerance for the sampling error and the mesh's error together."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Self

from ...support.errors import InputError
from ..goal import Goal
from ..quantities.answer import Answer
from ..table import Table
from .differences import differences_of_runs

MESH_SHARE = 0.9  # of the tolerance; a larger bound leaves too little for sampling
FOR_DIFFERENCES = 1024  # runs at most; noise that outlasts them belongs in the bound
POINTLESS = 3  # a sampling error this many times below the mesh's adds 5% to the total


@dataclass(frozen=True, eq=False)
class TotalGoal(Goal):
    """The goal for one choice of the finest mesh. `last` says that there is no finer one."""

    last: bool = True

    def __post_init__(self) -> None:
        for name, quantity in self.quantities.items():
            if not quantity._has_mesh_error(self.problem):
                raise InputError(
                    f"total_tolerance cannot apply to {name!r}: the mesh error of the {quantity} "
                    "is not known. Ask for it afterwards, with analyze or with a tolerance."
                )

    @classmethod
    def of(cls, goal: Goal) -> Self:
        """Return this goal, whose tolerance is a total one, with the methods for that."""
        return cls(**{each.name: getattr(goal, each.name) for each in fields(goal)})

    @functools.cached_property
    def shares(self) -> Callable[[str, Table], tuple[float, float]]:
        """The function `_shares`, which remembers the latest table's results."""
        return functools.lru_cache(len(self.names))(self._shares)

    def _shares(self, name: str, table: Table) -> tuple[float, float]:
        """Return the bound over the tolerance, and the same if the differences had no noise."""
        differences = differences_of_runs(table, self.asked[name])
        found = differences.convergence(table.problem)
        exact = differences._replace(stderr=[0] * len(differences.steps)).apparent(table.problem)
        if not (found and exact) or found.bound == math.inf:
            return math.inf, math.inf
        tolerance = self.tolerances[name]
        return found.bound / tolerance, min(found.bound, exact.bound) / tolerance

    def mesh_share(self, table: Table) -> float:
        """Return the largest share of a tolerance that the mesh takes, whatever the samples."""
        return max(self.shares(name, table)[1] for name in self.names)

    def tolerated(self, name: str, answer: Answer) -> float:
        """Return the standard error that the mesh's error leaves room for."""
        share, _ = self.shares(name, _table_of(answer))
        left = math.sqrt(1 - min(share, MESH_SHARE) ** 2)
        if self.last and share < 1:  # worth a try, at any reasonable cost
            left = max(math.sqrt(1 - share**2), 0.1)
        elif self.last and share < math.inf:
            left = max(left, share / POINTLESS)
        return left * self.tolerances[name]

    def other_runs(self, table: Table) -> Mapping[int, int]:
        """Ask for twice as many if only the differences' noise makes a mesh look too coarse."""
        least = super().other_runs(table)
        shares = (self.shares(name, table) for name in self.names)
        if not any(exact <= MESH_SHARE and noisy >= 1 for noisy, exact in shares):
            return least
        more = min(2 * table.step.counts[list(least), 0].min(), FOR_DIFFERENCES)
        return {model: max(runs, more) for model, runs in least.items()}

    def is_futile(self, answers: Mapping[str, Answer]) -> bool:
        """Return whether this mesh is too coarse, while there is a finer one."""
        return not self.last and self.mesh_share(_table_of(answers[self.names[0]])) > MESH_SHARE

    def missed(self, table: Table, answers: Mapping[str, Answer]) -> list[str]:
        """Return the names whose total error is above its tolerance."""
        return [
            name
            for name, total in self.tolerances.items()
            if math.hypot(answers[name].stderr / total, self.shares(name, table)[0]) > 1
        ]


def _table_of(answer: Answer) -> Table:
    """Return the table of all outputs that an answer was made from."""
    table = answer.estimator.table
    return table.origin or table
