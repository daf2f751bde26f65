"""Solve a checked request by one method, or say what the nearest feasible request is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...support.errors import InfeasibleError, SolverError
from .baselines import chain_space, links_of, ranked_chains
from .columns import BlueSpace
from .correlation import Correlations
from .family import Family, Listed
from .request import Members, Request
from .search import GOOD_GAP, optimise
from .space import UNSOLVED, Solved, Space

MOST_SOLVED = 150  # chains whose counts are optimised


@dataclass(frozen=True, eq=False)
class Planner:
    """Finds one method's plans for some correlations.

    `units` turns an output's variance, relative to the high-fidelity one, into a scaled one.
    """

    method: str
    correlations: Correlations
    units: np.ndarray
    largest: int
    listed: Listed
    integer: bool
    direct: bool
    max_nodes: int | None

    def _permits(self, group: Members) -> bool:
        return len(group) <= self.largest and all(group in each for each in self.listed or ())

    def _baseline(
        self, method: str, request: Request, cutoff: float
    ) -> tuple[Space | None, Solved]:
        """Return the method's best plan below `cutoff`, with a bound on all listed chains."""
        links = links_of(method, self.correlations, self.units, request.costs)
        space, best, bound, solved = None, UNSOLVED, math.inf, 0
        for optimistic, chain in ranked_chains(links, request, cutoff):
            if optimistic * (1 + GOOD_GAP) >= cutoff or solved == MOST_SOLVED:
                bound = min(bound, optimistic)
                break
            candidate = chain_space(method, chain, links, self.correlations)
            unknown = np.isnan(self.correlations.matrices[:, chain][:, :, chain]).any()
            if (links.nested and unknown) or not all(map(self._permits, candidate.groups)):
                continue
            found = optimise(
                candidate, request, integer=self.integer, max_nodes=self.max_nodes, cutoff=cutoff
            )
            solved += 1
            bound = min(bound, max(found.bound, optimistic))
            if found.value < cutoff:
                space, best, cutoff = candidate, found, found.value
        return space, replace(best, bound=min(bound, best.value))

    def solve(self, request: Request) -> tuple[Space | None, Solved]:
        """Return the best counts for the request, and the space of plans that they belong to."""
        if self.method != "mlblue":
            return self._baseline(self.method, request, math.inf)
        family = Family(self.correlations.matrices, request.costs, self.largest, self.listed)
        space = BlueSpace(self.correlations, family, self.units, request.costs, direct=self.direct)
        best = optimise(space, request, integer=self.integer, max_nodes=self.max_nodes)
        # A search that was cut short must still not lose to a baseline.
        for method in ("mlmc", "mfmc") if self.integer else ():
            if best.value > best.bound * (1 + 1e-7):
                counts = self._baseline(method, request, 1.01 * best.value)[1].counts
                if counts and (value := space.score(request, counts)) < best.value:
                    best = replace(best, counts=counts, value=value)
        return space, best

    def explain(
        self, request: Request, cost_unit: float, tolerances: str, given: np.ndarray
    ) -> Exception:
        """Build the error for a request that has no plan, with the nearest one that has."""
        failure = SolverError(
            "The optimiser found no plan, though one may exist. Loosen the request a little, or "
            "leave out models that are nearly copies of others."
        )
        anything = replace(self, units=0 * self.units, direct=False, max_nodes=None)
        _, cheapest = anything.solve(Request(request.costs, 1.0, rows=request.rows))
        if cheapest.counts is None:
            if not (request.rows or self.listed) or (
                self.method == "mlblue" and cheapest.bound < math.inf
            ):
                return failure
            return InfeasibleError(
                "max_samples, limits and groups contradict each other: no counts keep them all "
                "and leave each output one sample of the high-fidelity model. Allow at least one."
            )
        if request.budget is not None and cheapest.value > request.budget:
            return InfeasibleError(
                f"No plan fits the budget {request.budget * cost_unit:g}. The smallest feasible "
                f"budget is {cheapest.value * cost_unit:.15g}."
            )
        if request.norm is not None or not request.rows:
            return failure
        ample = 1e4 * request.costs.sum() * max(1, *(abs(row.bound) for row in request.rows))
        lavish = replace(request, cost_weight=0.0, norm=np.inf, budget=ample)
        _, tightest = replace(self, direct=False).solve(lavish)
        if tightest.counts is None or tightest.value < 0.98:
            return failure
        nearest = [_round_up(1.01 * t * math.sqrt(tightest.value)) for t in given]
        shown = nearest[0] if len(set(nearest)) == 1 else ", ".join(nearest)
        return InfeasibleError(
            "No plan reaches the tolerance within max_samples and limits. The nearest feasible "
            f"{tolerances} is {shown}; or allow more samples."
        )


def _round_up(value: float) -> str:
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value / step) * step:.3g}"
