"""Where the search runs the models: all over the ranges, around a design, and on widened inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..emulation.constants import BATCH, GROWTH
from ..tails.constants import REACH, WIDEST
from ..tails.mixture import evenly
from ..tails.pool import draw_by_doubt
from .batches import DesignBatches
from .choice import Choice
from .constants import SPREADS, WIDENED_RUNS, WIDTH
from .landscape import Landscape
from .sizes import active_in


class RunOrder(NamedTuple):
    """The points of a batch, and how many of them each model is to run."""

    points: np.ndarray
    counts: dict[str, int]


def all_over(batches: DesignBatches, models: Sequence[str], count: int) -> RunOrder:
    """Return the next Sobol points over the ranges and the inputs."""
    request = batches.request
    variables = len(request.ranges)
    used = batches.points_used()
    rng = np.random.default_rng(batches.runs.seed)
    cube = evenly(variables + len(batches.prior), used + count, rng)[used:]
    scores = (WIDTH if request.tails else 1) * ndtri(cube[:, variables:])
    points = batches.points_at(cube[:, :variables], scores, rng.spawn(used + 1)[-1])
    return RunOrder(points, dict.fromkeys(models, count))


def widened(
    landscape: Landscape,
    place: np.ndarray,
    spare: float,
    rng: np.random.Generator,
) -> RunOrder | None:
    """Return widened inputs at a design, which look for further ways to fail, if affordable."""
    surrogates = landscape.surrogates
    least, most = WIDENED_RUNS
    count = int(min(least + 2 * len(surrogates.prior), most, spare / surrogates.costs.sum()))
    if count < BATCH:
        return None
    rarest = min(pool.event.chance or 1e-3 for pool in landscape.pools.values())
    width = np.clip(-ndtri(rarest) / REACH, WIDTH, WIDEST)
    scores = width * ndtri(evenly(len(surrogates.prior), count, rng))
    points = surrogates.batches.points_at(place, scores, rng)
    return RunOrder(points, dict.fromkeys(surrogates.chain, count))


def around(
    landscape: Landscape,
    choice: Choice,
    step: float,
    promising: np.ndarray | None,
    spare: float,
    rng: np.random.Generator,
) -> RunOrder | None:
    """Return designs around a choice, unless they cost over what is `spare`.

    They lie closer the shorter the last `step` was. Every fourth lies around a `promising` design.
    """
    surrogates = landscape.surrogates
    batches = surrogates.batches
    costs = surrogates.costs
    finest = max(BATCH // min(len(costs), 2), int(GROWTH * batches.made(batches.finest) / 2))
    counts = np.minimum(finest * np.sqrt(costs[-1] / costs), 4 * BATCH)
    counts = np.maximum(counts, finest).astype(int)
    if counts @ costs > spare:
        return None
    scores = _in_doubt(landscape, choice, counts[0], rng)
    spread = np.clip(step / 2, *SPREADS)
    places = choice.place + spread * ndtri(evenly(len(choice.place), counts[0], rng))
    if promising is not None:
        places[3::4] += promising - choice.place
    points = batches.points_at(np.clip(places, 0, 1), scores, rng)
    return RunOrder(points, dict(zip(surrogates.chain, counts.tolist())))


def _in_doubt(
    landscape: Landscape, choice: Choice, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return scores at which the deciding quantities are in doubt, which take turns."""
    surrogates = landscape.surrogates
    dimension = len(surrogates.prior)
    active = active_in(surrogates, choice)
    sources = []
    for name in (each for each in active if each in landscape.pools):
        scores, weights, belief, event = landscape.pools[name]
        doubts = event.moments(surrogates.guide(name, choice.place).warp, *belief.given(0))
        rows, _ = draw_by_doubt(weights, doubts, count, rng)
        sources.append(scores[rng.permutation(rows)])
    if len(sources) < len(active) or not sources:
        sources.append(1.2 * ndtri(evenly(dimension, count, rng)))
    mixed = np.stack(sources, axis=1)[:, rng.permutation(len(sources))]
    return mixed.reshape(-1, dimension)[:count]
