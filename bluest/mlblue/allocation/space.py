"""What the search for whole numbers needs to know about a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .request import Counts, Members, Request


@dataclass(frozen=True)
class Solved:
    """Counts (None if none were found), their objective, and a lower bound on the optimum."""

    counts: Counts | None
    value: float
    bound: float


INFEASIBLE = Solved(None, math.inf, math.inf)
UNSOLVED = Solved(None, math.inf, 0.0)


class Space(ABC):
    """The plans of one method, or of one chain of models."""

    size: int  # the number of groups
    effort: float  # the work of one relaxation, relative to that of a small problem

    @abstractmethod
    def relax(
        self, request: Request, start: Counts | None, accuracy: float, cutoff: float = math.inf
    ) -> Solved:
        """Find the optimum over real counts. The search may stop once its bound passes `cutoff`."""

    @abstractmethod
    def shares(self, groups: Sequence[Members], counts: np.ndarray) -> np.ndarray:
        """Return outputs × groups: the scaled variance of one weighted sample.

        It is infinite for an output that these groups cannot estimate.
        """

    @abstractmethod
    def weights(self, groups: Sequence[Members], counts: np.ndarray) -> np.ndarray:
        """Return the estimator's weights, in the shape outputs × groups × models."""

    def score(self, request: Request, counts: Counts) -> float:
        """Return the exact objective, or infinity if the counts break a limit."""
        if not counts:
            return math.inf
        groups, numbers = unzip(counts)
        return request.score(groups, numbers, self.shares(groups, numbers) @ (1 / numbers))


def unzip(counts: Counts) -> tuple[list[Members], np.ndarray]:
    groups = sorted(counts)
    return groups, np.array([counts[group] for group in groups], dtype=float)
