"""MLBLUE's optimal real counts over all groups, by column generation.

A small master program is solved on a working set of groups and of outputs. Its duals price every
other group, and the best ones join, as do the outputs that its counts leave behind.
"""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...support.errors import InputError
from . import program, sdp
from .blue import Blue
from .correlation import Correlations
from .family import Family
from .master import solve_socp
from .pricing import Duals, price
from .request import Counts, Members, Request
from .space import INFEASIBLE, Solved

MOST_ROUNDS = 200
IDLE = -0.6  # the relative price below which a group may leave
ENTERING = 25
ROUGH = 2e-3
CERTIFIED_NODES = 500  # with more groups, a node only looks for better counts, not for a proof


@dataclass(frozen=True, eq=False)
class Iterate:
    """The master's counts (None if it is infeasible), with their objective and their duals."""

    counts: Counts | None
    value: float
    duals: Duals
    neglected: list[int]  # outputs that the counts leave behind, the worst first


class BlueSpace(Blue):
    """MLBLUE's plans over all the groups that are allowed."""

    def __init__(
        self,
        correlations: Correlations,
        family: Family,
        units: np.ndarray,
        costs: np.ndarray,
        *,
        direct: bool,
    ) -> None:
        super().__init__(correlations, family, units)
        self._direct = direct
        self.size = int(family.usable.sum())
        self.effort = len(units) * (len(costs) / 4 + family.size / 20_000)
        if direct and self.size > sdp.MOST_GROUPS:
            raise InputError(
                f"solver='sdp' takes up to {sdp.MOST_GROUPS:,} groups, not {self.size:,}. Lower "
                "max_group_size, or use the default solver."
            )
        # The cheapest group of each model keeps its dual meaningful, and each output estimable.
        needs = [family.total(unit) * family.usable > 0 for unit in np.eye(len(costs))]
        needs.extend(family.allowed.T & family.has_high_fidelity)
        cheapest = [np.where(need, family.costs, np.inf).argmin() for need in needs if need.any()]
        self._seeds = set(map(family.members, cheapest))
        self._seeds.update(filter(self.permits, _closest_pairs(correlations, costs)))
        self._outputs = {int(units.argmax())}

    def permits(self, group: Members) -> bool:
        index = self.family.index(group)
        return index is not None and self.family.usable[index]

    def relax(
        self, request: Request, start: Counts | None, accuracy: float, cutoff: float = math.inf
    ) -> Solved:
        named = {group for row in request.rows for group in row.groups if self.permits(group)}
        working = self._seeds | named | set(start or ())
        direct = self._direct and start is None
        if direct:
            working = set(map(self.family.members, np.flatnonzero(self.family.usable)))
        if direct or request.norm in (1, 2):
            self._outputs = set(range(len(self.units)))
        certify = start is None or self.size <= CERTIFIED_NODES
        best, value, bound, careful = None, math.inf, 0.0, False
        # Far from the optimum the duals only have to point the way.
        aim = (
            max(accuracy, ROUGH)
            if start is None and self.size > CERTIFIED_NODES and not direct
            else accuracy
        )
        for _ in range(MOST_ROUNDS):
            groups = sorted(working)
            found = self._solve(request, groups, start, aim, direct=direct, careful=careful)
            if found is None:
                if careful or direct:
                    break
                careful = True
                continue
            start = found.counts or start
            proven, prices = price(self.family, request, found.duals)
            bound = max(bound, proven)
            improved = found.value < value * (1 - max(10 * accuracy, aim))
            if not found.neglected and found.value < value * (1 + accuracy):
                best, value = found.counts, found.value
            if bound >= cutoff or (aim == accuracy and value <= bound * (1 + accuracy)):
                break
            if not (certify or improved or found.neglected or found.counts is None):
                break
            indices = self.family.indices(groups)
            idle = set(compress(groups, prices[indices] < IDLE))
            prices[indices] = 0
            entering = self._entering(prices, 0 if found.counts is None else accuracy / 2)
            if aim > accuracy and (not entering or prices.max() < 0.1):
                aim, value = accuracy, math.inf
            elif not entering and not found.neglected:
                if found.counts is None and best is None:
                    return INFEASIBLE
                if careful or direct:
                    break
                careful = True
            # Groups leave only after real progress: degenerate duals would make them cycle.
            if improved and found.counts and len(idle) > 2 * ENTERING:
                working -= idle - self._seeds - named - set(found.counts)
            working |= entering
            self._outputs.update(found.neglected[: 1 + len(self._outputs) // 3])
        return Solved(best, value, bound)

    def _entering(self, prices: np.ndarray, threshold: float) -> set[Members]:
        """Choose the groups that join the working set.

        The best groups are much alike, so the best one that ends in each model joins too.
        """
        attractive = np.flatnonzero(prices > threshold)
        ranked = attractive[np.argsort(-prices[attractive], kind="stable")]
        firsts = np.unique(self.family.last[ranked], return_index=True)[1]
        chosen = [*ranked[: ENTERING - min(len(firsts), ENTERING // 2)], *ranked[firsts]]
        return set(map(self.family.members, chosen))

    def _solve(
        self,
        request: Request,
        groups: list[Members],
        guide: Counts | None,
        accuracy: float,
        *,
        direct: bool,
        careful: bool,
    ) -> Iterate | None:
        """Solve the master program on these groups. Return None if the solver breaks down."""
        outputs = np.array(sorted(self._outputs))
        units, stack = self.units[outputs], self.stack(groups, outputs)
        indices = self.family.indices(groups)
        costs = self.family.costs[indices]
        matrix, bounds = request.inequalities(groups)
        # Every output needs one sample of the high-fidelity model.
        informs = self.family.allowed[indices].T & self.family.has_high_fidelity[indices]
        matrix = np.vstack([matrix, -informs.astype(float)])
        bounds = np.append(bounds, -np.ones(len(informs)))

        guided = np.array([guide.get(group, 0.0) for group in groups]) if guide else None
        typical = program.typical_counts(
            request, costs, matrix, bounds, lambda counts: units * stack.variances(counts), guided
        )
        whitener, blocks = stack.whiten(typical)
        targets = whitener[:, :, 0] * np.sqrt(units)[:, None]
        spread = (targets**2).sum(axis=1)
        scaled = program.build(request, costs, matrix, bounds, typical, spread, as_shares=True)
        blocks = blocks * np.sqrt(scaled.count_units / typical)[stack.owners]
        root = math.sqrt(scaled.variance_unit)
        targets = targets / root
        if direct:
            answer = sdp.solve_sdp(scaled, stack, blocks, targets, accuracy)
        else:
            answer = solve_socp(scaled, stack, blocks, targets, accuracy / 20, careful=careful)
        if answer is None:
            return None

        # An output with slack has duals that are only noise; z = 0 is as valid.
        binding = answer.variances >= max(1e-6 * answer.variances.max(), 1e-300)
        z = np.einsum("sji,sj->si", whitener, answer.equalities) * scaled.value_unit / root
        lam = answer.variances * scaled.value_unit / scaled.variance_unit
        rows = np.maximum(answer.rows, 0) * scaled.value_unit / scaled.row_scales
        constant = z[binding, 0] @ np.sqrt(units[binding]) - rows @ bounds
        ray = answer.counts is None
        duals = Duals(outputs[binding], z[binding], lam[binding], rows, constant, ray)
        if answer.counts is None:
            return Iterate(None, math.inf, duals, [])
        counts = np.maximum(answer.counts, 1e-14) * scaled.count_units
        kept, neglected = self._tidy(request, groups, counts, costs, matrix, bounds, accuracy)
        return Iterate(kept, answer.value * scaled.value_unit, duals, neglected)

    def _tidy(
        self,
        request: Request,
        groups: list[Members],
        counts: np.ndarray,
        costs: np.ndarray,
        matrix: np.ndarray,
        bounds: np.ndarray,
        accuracy: float,
    ) -> tuple[Counts, list[int]]:
        """Return the counts without an interior point's traces, and the outputs they neglect."""
        stack = self.stack(groups)
        variances = self.units * stack.variances(counts)
        level = 1 if request.norm is None else variances[sorted(self._outputs)].max()
        behind = np.argsort(-variances, kind="stable")[: (variances > level * (1 + accuracy)).sum()]
        ceilings = variances if request.norm in (1, 2) else np.maximum(variances, level)
        spends = counts * costs / (counts @ costs)
        for smallest in (1e-4, 1e-5, 1e-6, 1e-7, 1e-9, 0):
            kept = spends >= smallest
            trimmed = np.where(kept, counts, 1e-14 * counts)
            allowance = 1 + 1.5 * spends[~kept].sum() + accuracy
            slack = 0.01 + np.maximum(bounds - matrix @ counts, 0)
            harmless = np.all(self.units * stack.variances(trimmed) <= ceilings * allowance)
            if harmless and np.all(matrix @ (trimmed - counts) <= slack):
                break
        neglected = [s for s in behind.tolist() if s not in self._outputs]
        return dict(compress(zip(groups, counts.tolist()), kept)), neglected


def _closest_pairs(correlations: Correlations, costs: np.ndarray) -> list[Members]:
    """Pair each model with the cheaper one most like it, which ties all the duals together."""
    likeness = np.nan_to_num(correlations.matrices**2).mean(axis=0)
    order = np.argsort(-costs, kind="stable").tolist()
    pairs = [
        (i, max(order[k + 1 :], key=likeness[i].__getitem__)) for k, i in enumerate(order[:-1])
    ]
    return [tuple(sorted(pair)) for pair in pairs]
