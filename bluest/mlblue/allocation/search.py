"""Branch and bound for whole numbers. It counts nodes, never time, so that plans repeat."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from .request import Counts, LimitRow, Request, membership
from .rounding import nudge, round_counts
from .space import UNSOLVED, Solved, Space, unzip

GOOD_GAP = 1e-4
EXACT_GAP = 1e-7
FEW_GROUPS = 15
FEW_SAMPLES = 30
LAST_RESORT_NODES = 2000  # for finding any plan at all


def optimise(
    space: Space,
    request: Request,
    *,
    integer: bool,
    max_nodes: int | None,
    cutoff: float = math.inf,
) -> Solved:
    """Return the best counts found, and a bound. Nothing above `cutoff` is searched for."""
    root = space.relax(request, None, GOOD_GAP / 10 if integer else EXACT_GAP, cutoff)
    if root.counts is None or root.bound >= cutoff:
        return replace(UNSOLVED, bound=root.bound)
    if not integer:
        return replace(nudge(space, request, root.counts), bound=root.bound)
    # With few groups and few dear samples, the exact optimum is both within reach and worth having.
    dear = sum(count for group, count in root.counts.items() if group[0] == 0)
    exact = space.size <= FEW_GROUPS and dear <= FEW_SAMPLES
    if max_nodes is None:
        max_nodes = 2000 if exact else max(round(200 / max(space.effort, 1)), 10)
    return _branch(space, request, root, EXACT_GAP if exact else GOOD_GAP, max_nodes, cutoff)


def _branch(
    space: Space, request: Request, root: Solved, gap: float, max_nodes: int, cutoff: float
) -> Solved:
    """Branch on fractions until the best whole counts are within `gap`, or the nodes run out."""
    best, closed = UNSOLVED, math.inf
    tiebreak = itertools.count()
    queue: list[tuple[float, int, tuple[LimitRow, ...], Counts]] = []
    node: Solved = root
    rows, bound = request.rows, root.bound
    for nodes in itertools.count():
        bound = max(bound, node.bound)
        if node.counts and bound < min(best.value, cutoff):
            best = min(best, round_counts(space, request, node.counts), key=lambda s: s.value)
        enough = min(best.value, cutoff) / (1 + gap)
        promising = max(bound, node.value / (1 + gap / 2)) < enough
        sides = _split(request, rows, node.counts) if node.counts and promising else []
        if not sides:
            closed = min(closed, bound)
        children = [(bound, next(tiebreak), (*rows, side), node.counts or {}) for side in sides]
        for child in children[1:]:
            heapq.heappush(queue, child)
        # Follow the nearer side down while it stays promising; otherwise take the lowest bound.
        lowest = min(queue[0][0], bound) if queue else bound
        if children and (best.counts is None or bound - lowest <= (enough - lowest) / 2):
            following = children[0]
        elif children:
            following = heapq.heappushpop(queue, children[0])
        elif queue:
            following = heapq.heappop(queue)
        else:
            break
        bound, _, rows, start = following
        limit = max_nodes if min(best.value, cutoff) < math.inf else LAST_RESORT_NODES
        if bound >= enough or nodes >= limit:
            closed = min(closed, bound, *(entry[0] for entry in queue[:1]))
            break
        slack = (best.value / lowest - 1) / 20 if best.counts and lowest > 0 else 0.0
        accuracy = max(gap / 10, min(slack, 10 * gap))
        node = space.relax(replace(request, rows=rows), start, accuracy, enough)
    return replace(best, bound=min(closed, best.value))


def _split(request: Request, rows: tuple[LimitRow, ...], counts: Counts) -> list[LimitRow]:
    """Return two rows that cut off the most harmful fraction, the nearer side first.

    There are none if the counts are whole.
    """
    groups, numbers = unzip(counts)
    members = membership(groups, len(request.costs))
    totals = np.concatenate([members @ numbers, numbers])
    distance = abs(totals - np.round(totals))
    # A model's total is the stronger cut: similar groups cannot stand in for one another.
    costs = np.concatenate([10 * request.costs, request.costs @ members])
    harm = costs * distance / np.sqrt(np.maximum(totals, 1))
    harm[(distance < 1e-5 + 1e-8 * totals) & (totals > 0.5)] = 0

    def side(k: int, sign: int, bound: float) -> LimitRow:
        if k < len(members):
            return LimitRow(sign * bound, models={k: sign})
        return LimitRow(sign * bound, groups={groups[k - len(members)]: sign})

    for k in np.argsort(-harm, kind="stable")[: np.count_nonzero(harm)].tolist():
        sides = [side(k, 1, math.floor(totals[k])), side(k, -1, math.ceil(totals[k]))]
        if not any(row in rows for row in sides):  # else the fraction is the solver's noise
            return sides if totals[k] % 1 < 0.5 else sides[::-1]
    return []
