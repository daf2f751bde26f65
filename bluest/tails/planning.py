"""Which models guide a search, how far its first runs are widened, and each batch's counts."""

import itertools

import numpy as np
from scipy.special import ndtri

from ..adaptive.constants import JOINING
from ..adaptive.table import Table
from ..quantities import Quantity
from ..surrogates.constants import FEWEST_RUNS
from .constants import EVENTS, MOST_HELPERS, REACH, WIDEST
from .guide import Guide
from .pool import Candidates
from .targeted import Targeted


def chain_for(table: Table, output: str, spare: np.ndarray) -> tuple[str, ...]:
    """Return models from the cheapest to the finest, with the next two meshes among them.

    A model must settle the doubt that the one below leaves, which goes with that one's scatter.
    `spare` tells which models' caps leave room for more runs.
    """
    finest = table.leading(0, output)[:FEWEST_RUNS]
    scatter = {}
    for model in table.models_with(output)[1:]:
        pairs = np.array([finest, table.leading(model, output)[:FEWEST_RUNS]])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if spare[model] and pairs.shape[1] > 2 * EVENTS and np.ptp(pairs, axis=1).all():
            scatter[model] = np.sqrt(max(1 - np.corrcoef(pairs)[0, 1] ** 2, 0))

    def effort(helpers: tuple[int, ...]) -> float:
        doubts = [1, *map(scatter.get, helpers)]
        cost = (doubts @ np.sqrt(table.costs[[*helpers, 0]])) ** 2
        return cost * JOINING["sobol"] ** len(helpers)

    rising = [model for model in table.order[::-1] if model in scatter]
    chains = (c for n in range(MOST_HELPERS + 1) for c in itertools.combinations(rising, n))
    meshes = {*table.sized[1:3]}
    chosen = min((c for c in chains if meshes & {*rising} <= {*c}), key=effort)
    return tuple(table.problem.names[model] for model in (*chosen, 0))


def width_for(targeted: Targeted, quantity: Quantity) -> float:
    """Return the width of inputs that would often reach the event, were the output normal."""
    event = targeted.event(quantity)
    values = targeted.first_values(quantity.output)
    distance = abs(event.threshold - values.mean()) / (values.std() or np.finfo(float).tiny ** 0.5)
    return min((-ndtri(event.chance) if event.chance else distance) / REACH, WIDEST)


def proportions(guide: Guide, pool: Candidates, costs: np.ndarray) -> np.ndarray:
    """Return each link's runs for one of the finest: by its doubt over the root of its cost.

    A cheap model gets no less than at equal doubt, since its runs also teach the guide.
    """
    belief = pool.belief
    mean, _ = belief.given(0)
    doubts = []
    for link in range(len(costs)):
        deviation = belief.left(link)
        settled = np.maximum(1 - belief.left(link + 1) / deviation, 0)
        variance = pool.event.moments(guide.warp, mean, deviation)[1]
        doubts.append(pool.weights @ np.sqrt(variance * settled) + 1e-150)
    return nested(np.clip(np.divide(doubts, doubts[-1]), 1, 1e4) * np.sqrt(costs[-1] / costs))


def nested(counts: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(counts[::-1])[::-1]


def within(counts: np.ndarray, costs: np.ndarray, caps: np.ndarray, room: float) -> np.ndarray:
    """Return whole counts in about these proportions, within the limits and those before."""
    counts = np.minimum.accumulate(np.minimum(counts, caps))
    finest = int(min(counts[-1], max(counts[-1] * room / (counts @ costs), 2), room / costs.sum()))
    spare = (room - finest * costs.sum()) / ((counts - finest)[:-1] @ costs[:-1] or 1)
    return np.append(finest + (counts[:-1] - finest) * min(spare, 1), finest).astype(int)
