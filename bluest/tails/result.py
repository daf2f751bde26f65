"""What a result says beside the answers from targeted runs: where, how sure, and on which mesh."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..adaptive.goal import Goal
from ..adaptive.mesh.convergence import MeshDifferences, with_mesh_errors
from ..adaptive.quantities.answer import Answer
from ..problem import Problem
from ..quantities import Quantity
from ..results.estimate import Distribution, Estimate, Searched
from ..runs.columns import select
from .answers import Finding, best_finding
from .constants import EVENTS
from .events import Event
from .evidence import Evidence
from .targeted import Targeted
from .unsolved import Unsolved

DRAWN = 12  # thresholds of a tail's figure
FAR_LEVELS = ndtr([-7, -5, 5, 7])


def findings(targeted: Targeted, goal: Goal, answers: Mapping[str, Answer]) -> dict[str, Finding]:
    """Return those of the quantities that the targeted runs answer better than the samples do."""
    return {
        name: found
        for name, quantity in goal.tails.items()
        if (found := best_finding(targeted, quantity, answers[name]))
    }


def with_tails(
    result: Estimate,
    targeted: Targeted,
    asked: Mapping[str, Quantity],
    found: Mapping[str, Finding],
) -> Estimate:
    """Add the likeliest failing inputs, the searches' warnings, curves and meshes' errors."""
    likeliest: dict[str, Any] = {}
    warnings = list(result.warnings)
    runs = {}
    for name, quantity in asked.items():
        finding = found.get(name)
        batches = targeted.drawn_for(quantity)
        event = finding.event if finding else targeted.event(quantity)
        points, values = targeted.finest(quantity.output)
        inside = points[event.happens(values)]
        if len(inside) and (finding or quantity._is_probability):
            likeliest[name] = _likeliest(targeted, inside)
        if finding:
            runs[name] = sum(len(batch.rows[-1]) for batch in batches)
            if finding.times_reached() < EVENTS:
                warnings.append(
                    f"Fewer than {EVENTS} runs of {targeted.names[0]!r} lie beyond {name!r}, so it "
                    "rests on a surrogate, and its interval may be too narrow."
                )
        elif batches:
            runs[name] = 0
            warnings.append(_in_vain(targeted, name, event, values))
    if not runs:
        return replace(result, likeliest=likeliest)

    region = Unsolved(targeted, [asked[name] for name in runs])
    unsolved = region.probability()
    if region.failures:
        warnings.append(
            f"{targeted.names[0]!r} failed in {region.failures} of the runs for "
            f"{', '.join(map(repr, runs))}. The inputs where it fails have a probability of "
            f"about {unsolved:.2g}. They are not known to be safe: the estimate has a surrogate's "
            "guess for them, and only a probability's interval allows for all of them."
        )
    searches = {name: Searched(runs[name], _missable(targeted), unsolved) for name in runs}
    problem = targeted.table.problem
    curves = dict(result.distributions)
    ladders = {}
    for name, finding in found.items():
        if ladder := _ladder(problem, finding):
            ladders[name] = ladder
        if asked[name] == result.quantities[name]:  # and so is not between two thresholds
            output = asked[name].output
            curves[output] = _curve(curves[output], targeted.first_values(output), finding)
    result = replace(
        result,
        likeliest=likeliest,
        searches=searches,
        distributions=curves,
        warnings=tuple(warnings),
    )
    return with_mesh_errors(result, problem, ladders)


def _likeliest(targeted: Targeted, points: np.ndarray) -> Any:
    """Return the input of the point that is nearest to the origin of the normal scores."""
    nearest = (targeted.space.of(points) ** 2).sum(axis=1).argmin()
    return select(targeted.space.factors.transform(points[[nearest]]), 0)


def _missable(targeted: Targeted) -> float:
    """Return the probability of a half-space that the unguided runs would miss once in 20."""
    missable = 1 - 0.05 ** (1 / targeted.table.totals[0])
    if batch := targeted.widened():
        of_widened = 1 - 0.05 ** (1 / len(batch.rows[-1]))
        missable = min(missable, ndtr(batch.width * ndtri(of_widened)))
    return float(missable)


def _in_vain(targeted: Targeted, name: str, event: Event, values: np.ndarray) -> str:
    """Return why a search gave no answer, from the finest model's `values`."""
    if event.chance or event.happens(values).any():
        return (
            f"The search did not help with {name!r}, so the samples answer it. That happens "
            "for a common event, and where the output is flat near the threshold. If "
            "it is flat, return a margin that keeps changing, such as stress less strength."
        )
    warning = (
        f"No run of {targeted.names[0]!r} has reached the threshold of {name!r}, although we "
        f"searched for it. The nearest value is {event.sign * (event.sign * values).max():.6g}."
    )
    if bounded := _bounded(targeted):
        warning += f" The values of {bounded} are bounded, and may be unable to reach it."
    return warning


def _bounded(targeted: Targeted) -> str:
    """Name the inputs whose laws have two ends."""
    factors = targeted.space.factors
    # A law without an end still rises between its far tail and its very far one.
    low, near_low, near_high, high = factors.table[np.searchsorted(factors.nodes, FAR_LEVELS)]
    goes_on = abs(near_low - low) + abs(high - near_high) > 1e-3 * abs(high - low)
    unbounded = np.array(factors.inputs)[goes_on]
    return ", ".join(repr(name) for k, name in enumerate(factors.names) if k not in unbounded)


def _ladder(problem: Problem, found: Finding) -> MeshDifferences | None:
    """Return how the guides move the answer between the meshes. A probability moves by factors."""
    batches = found.window.batches
    chance = found.chance.value
    meshes = [mesh for mesh in problem.mesh_sizes if all(mesh in each.chain for each in batches)]
    if len(meshes) < 2 or not chance > 0:
        return None
    steps = -np.diff([[_on_model(each, mesh) for mesh in meshes] for each in batches])
    errors = steps.std(axis=0) if len(steps) > 1 else abs(steps[0]) / 2

    def effect(step: Any) -> Any:
        if found.event.chance:
            return np.asarray(step)
        rare = np.minimum(chance * np.exp(np.minimum(step, 50)), 1)
        return (1 - rare if found.event.opposite else rare) - found.answer.value

    models = list(map(problem.names.index, meshes))
    return MeshDifferences(models, list(steps[-1, :, None]), errors.tolist(), None, 1, effect)


def _on_model(batch: Evidence, model: str) -> float:
    """Return what a guide expects of one of its links: a quantile, or a probability's logarithm."""
    guide = batch.guide
    _, weights, belief, event = batch.pool
    link = batch.chain.index(model)
    up_to_link = belief._replace(slopes=belief.slopes[: link + 1])
    values = guide.warps[link].back(up_to_link.given(0)[0])
    if not event.chance:
        chances = event.moments(guide.warp, guide.warp(values), belief.given(0)[1])[0]
        return float(np.log(weights @ chances + 1e-300))
    threshold = event.moved(values, weights).threshold
    if event.excess:
        return threshold + weights @ np.maximum(values - threshold, 0) / event.chance
    return threshold


def _curve(curve: Distribution, values: np.ndarray, found: Finding) -> Distribution:
    """Add more precise points to a distribution function, from the median to the threshold."""
    event = found.event
    start = np.median(values)
    precise = []
    for threshold in start + (event.threshold - start) * np.arange(DRAWN + 2) / DRAWN:
        chance = found.window.sum(event._replace(threshold=threshold))
        if 4 * chance.variance < chance.value**2 < 1:
            below = 1 - chance.value if event.sign > 0 else chance.value
            precise.append((float(threshold), below, chance.variance**0.5))
    if not precise:
        return curve
    low, at_low, _ = min(precise)
    high, at_high, _ = max(precise)
    least = min(error for *_, error in precise)
    for threshold, below, error in zip(*curve):
        outside = (threshold < low and below <= at_low) or (threshold > high and below >= at_high)
        if outside and (event.sign * (threshold - start) < 0 or error < least):
            precise.append((threshold, below, error))
    thresholds, chances, errors = zip(*sorted(precise))
    return Distribution(thresholds, tuple(sorted(chances)), errors)
