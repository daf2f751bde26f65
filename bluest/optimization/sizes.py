"""How many runs confirm a design, and what margin they need."""

from collections.abc import Sequence

import numpy as np

from ..emulation.constants import SMALLEST_BATCH
from ..runs.blocks import LEADING
from ..tails.planning import nested
from .choice import Choice
from .confirmation import ConfirmingRuns
from .constants import ACTIVE, CERTAINTY, CONFIRMING, MOST_CONFIRMING
from .landscape import Surrogates


def active_in(surrogates: Surrogates, choice: Choice) -> list[str]:
    """Return the quantities that decide this choice: those of the objective and of tight limits."""
    request = surrogates.request
    slacks = zip(request.limits, choice.figures.slacks)
    tight = [limit.name for limit, slack in slacks if slack < choice.margin + ACTIVE]
    return [name for name in request.quantities if name in tight or name in request.in_objective]


def unit_margins(surrogates: Surrogates, choice: Choice) -> dict[str, float]:
    """Return, by active limit, the margin that could be confirmed for a cost of 1."""
    request = surrogates.request
    margins = {}
    for name in {limit.name for limit in request.limits} & {*active_in(surrogates, choice)}:
        text = request.quantities[name].output
        error = surrogates.responses[text].errors @ np.sqrt(surrogates.costs)
        margins[name] = CERTAINTY * error / (choice.figures.spreads[text] + 1e-3 * error + 1e-100)
    return margins


def least_margin(surrogates: Surrogates, choice: Choice, room: float) -> float:
    """Return the margin that half of the remaining budget can confirm."""
    margins = unit_margins(surrogates, choice)
    cost = min(room / 2 / max(len(margins), 1), MOST_CONFIRMING * surrogates.costs[-1])
    return min(max(margins.values(), default=0) / np.sqrt(cost), 1.0)


def set_counts(
    samples: Sequence[tuple[ConfirmingRuns, float | None]],
    costs: np.ndarray,
    earlier: int,
    room: float,
) -> None:
    """Give each sample the counts of its links, so that all of them together cost at most `room`.

    Each comes with the cost that its margin calls for, or with None if it decides nothing. The
    `costs` are those of the links. A round also teaches the surrogates, so the first is small, and
    the counts may grow only with the number of `earlier` rounds.
    """
    least = CONFIRMING if len(costs) == 1 else 2 * CONFIRMING // 3
    wanted = []
    for sample, cost in samples:
        shares = sample.shares()
        counts = SMALLEST_BATCH * nested(np.sqrt(costs[-1] / costs))
        if cost is not None:
            counts = counts * least / SMALLEST_BATCH
            cost = min(cost, 2**earlier * counts @ costs, MOST_CONFIRMING * costs[-1])
            counts = np.maximum(
                counts * 1.5 ** max(earlier - 1, 0), shares * cost / (shares @ costs)
            )
        wanted.append(np.minimum(counts, LEADING // 2))
    spare = room - len(samples) * SMALLEST_BATCH * costs.sum()
    share = min(spare / (np.sum(np.subtract(wanted, SMALLEST_BATCH) @ costs) + 1e-300), 1)
    for (sample, _), counts in zip(samples, wanted):
        sample.counts = SMALLEST_BATCH + (share * (counts - SMALLEST_BATCH) + 1e-9).astype(int)
