"""What a result says beside the answers from targeted runs: where, how sure, and on which mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.tails.answers import Finding, best_finding, times_reached
from ..estimators.tails.constants import CONTRADICTED, EVENTS, FURTHEST
from ..estimators.tails.events import Event
from ..estimators.tails.evidence import Evidence
from ..estimators.tails.targeted import Targeted
from ..estimators.tails.unsolved import Unsolved
from ..runs.columns import select
from ..values.estimate import Distribution, Estimate, Searched
from ..values.mesh_error import MeshError
from ..values.quantities import Probability, Quantity
from .mesh import Ladder

DRAWN = 12  # thresholds of a tail's figure


def findings(targeted: Targeted, goal: Goal, answers: Mapping[str, Answer]) -> dict[str, Finding]:
    """For the quantities that the targeted runs answer better than the samples do."""
    asked = goal.tails
    found = {name: best_finding(targeted, each, answers[name]) for name, each in asked.items()}
    return {name: each for name, each in found.items() if each}


def with_tails(
    result: Estimate,
    targeted: Targeted,
    asked: Mapping[str, Quantity],
    found: Mapping[str, Finding],
) -> Estimate:
    searched = {
        name: each for name, each in asked.items() if targeted.drawn_for(each) or name in found
    }
    region = Unsolved(targeted, searched.values()) if searched else None
    unsolved, searches, likeliest = region.probability() if region else 0.0, {}, dict[str, Any]()
    for name, quantity in asked.items():
        event = found[name].event if name in found else targeted.event(quantity)
        if name in found or isinstance(quantity, Probability):
            likeliest |= _likeliest(targeted, name, quantity, event)
        if name in searched:
            runs = sum(len(batch.draws[-1].places) for batch in targeted.drawn_for(quantity))
            searches[name] = Searched(runs * (name in found), _missable(targeted), unsolved)
    warnings = list(_warnings(targeted, searched, found))
    if region and region.failures:
        warnings.append(
            f"{targeted.names[0]!r} failed in {region.failures} of the runs for "
            f"{', '.join(map(repr, searched))}. The inputs where it fails have a probability of "
            f"about {unsolved:.2g}. They are not known to be safe: the estimate has a surrogate's "
            "guess for them, and only a probability's interval allows for all of them."
        )
    result = replace(result, likeliest=likeliest, searches=searches)
    result = replace(result, warnings=(*result.warnings, *warnings))
    for name, each in found.items():
        result = _with_meshes(result, targeted, name, each)
        if asked[name] == result.quantities[name]:  # and so is not between two thresholds
            result = _with_curve(result, targeted, name, each)
    return result


def _likeliest(targeted: Targeted, name: str, quantity: Quantity, event: Event) -> dict[str, Any]:
    """The run in the event that is nearest to the origin of the normal scores."""
    points, values = targeted.finest(quantity.output)
    points = points[event.happens(values)]
    if not len(points):
        return {}
    nearest = (targeted.space.of(points) ** 2).sum(axis=1).argmin()
    return {name: select(targeted.space.factors.transform(points[[nearest]]), 0)}


def _missable(targeted: Targeted) -> float:
    """The probability of a half-space that the runs which no guide chose would miss once in 20."""
    batch, found = targeted.widened(), [1 - 0.05 ** (1 / targeted.table.totals[0])]
    if batch:
        found.append(ndtr(batch.width * ndtri(1 - 0.05 ** (1 / len(batch.draws[-1].places)))))
    return float(min(found))


def _warnings(
    targeted: Targeted, asked: Mapping[str, Quantity], found: Mapping[str, Finding]
) -> Iterator[str]:
    finest = targeted.names[0]
    for name, quantity in asked.items():
        event = found[name].event if name in found else targeted.event(quantity)
        values = targeted.finest(quantity.output)[1]
        if isinstance(quantity, Probability) and not (name in found or event.happens(values).any()):
            yield (
                f"No run of {finest!r} has reached the threshold of {name!r}, although we searched "
                f"for it. The nearest value is {event.sign * (event.sign * values).max():.6g}."
                + _bounded(targeted)
            )
        elif name not in found:
            yield (
                f"The search did not help with {name!r}, so the samples answer it. That happens "
                "where the output is too rough for a surrogate, or flat near the threshold. If "
                "it is flat, return a margin that keeps changing, such as stress less strength."
            )
        elif times_reached(targeted, quantity, found[name]) < EVENTS:
            yield (
                f"Fewer than {EVENTS} runs of {finest!r} lie beyond {name!r}, so it rests on a "
                "surrogate, and its interval may be too narrow."
            )
        elif found[name].chance.variance > CONTRADICTED * found[name].chance.predicted:
            yield (
                f"The runs for {name!r} often contradict the surrogate that chose them, as near a "
                "thin ridge or a jump. Its interval may then hold less often than it says."
            )


def _bounded(targeted: Targeted) -> str:
    """The inputs whose values hardly change between far and very far tails."""
    factors, bounded = targeted.space.factors, dict[int, bool]()
    levels = ndtr(np.array([-1, -0.7, 0.7, 1]) * FURTHEST)
    for factor in factors.factors:
        low, near_low, near_high, high = np.interp(levels, factors.nodes, factor.variables[:, 0])
        ends = abs(near_low - low) + abs(high - near_high) <= 1e-3 * abs(high - low)
        bounded[factor.input] = bounded.get(factor.input, True) and ends
    names = ", ".join(repr(factors.names[k]) for k, ends in bounded.items() if ends)
    return f" The values of {names} are bounded, and may be unable to reach it." * bool(names)


def _with_meshes(result: Estimate, targeted: Targeted, name: str, found: Finding) -> Estimate:
    """The guides tell how the answer moves between the meshes. A probability moves by factors."""
    problem, value, event = targeted.table.problem, found.answer.value, found.event
    batches = found.window.batches
    meshes = [mesh for mesh in problem.mesh_sizes if all(mesh in each.chain for each in batches)]
    if len(meshes) < 2 or not found.chance.value > 0:
        return result
    moved = np.array([[_on_model(each, mesh) for mesh in meshes] for each in batches])
    steps = -np.diff(moved, axis=1)
    errors = steps.std(axis=0) if len(steps) > 1 else abs(steps[0]) / 2
    models, shifts = list(map(problem.names.index, meshes)), moved[-1] - moved[-1, 0]
    verdict = Ladder(models, list(steps[-1, :, None]), list(errors), None, 1).convergence(problem)

    def shifted(shift: float) -> float:
        if event.chance:
            return float(value + shift)
        rare = min(found.chance.value * np.exp(min(shift, 50)), 1)
        return float(1 - rare if event.opposite else rare)

    means = {**result.model_means}
    means |= {m: {**means.get(m, {}), name: shifted(shift)} for m, shift in zip(meshes, shifts)}
    result = replace(result, model_means=means)
    if not verdict:
        return result
    limit = None if verdict.remainder is None else shifted(verdict.remainder * steps[-1, 0])
    error = MeshError(abs(shifted(verdict.bound) - value), verdict.order, limit)
    return replace(result, mesh_error={**result.mesh_error, name: error})


def _on_model(batch: Evidence, model: str) -> float:
    """What a guide expects of one of its links: a quantile, or a probability's logarithm."""
    guide, (_, weights, belief, event), link = batch.guide, batch.pool, batch.chain.index(model)
    values = guide.value_of(link, belief.up_to(link + 1).given(0)[0])
    if not event.chance:
        chances = event.moments(guide.warp, guide.warp(values), belief.given(0)[1])[0]
        return float(np.log(weights @ chances + 1e-300))
    threshold = event.moved(values, weights).threshold
    return threshold + event.excess * (weights @ np.maximum(values - threshold, 0)) / event.chance


def _with_curve(result: Estimate, targeted: Targeted, name: str, found: Finding) -> Estimate:
    """The distribution function, with more precise points on the way to this threshold."""
    output, event = result.quantities[name].output, found.event
    points = list(zip(*result.distributions[output]))
    start, ours = float(np.median(targeted.first_values(output))), []
    for threshold in start + (event.threshold - start) * np.arange(DRAWN + 2) / DRAWN:
        chance = found.window.sum(event._replace(threshold=threshold))
        if 4 * chance.variance < chance.value**2 < 1:
            below = 1 - chance.value if event.sign > 0 else chance.value
            ours.append((float(threshold), below, chance.variance**0.5))
    if not ours:
        return result
    low, high, worst = min(ours)[0], max(ours)[0], min(error for *_, error in ours)
    outside = [
        p
        for p in points
        if (p[0] < low and p[1] <= min(ours)[1]) or (p[0] > high and p[1] >= max(ours)[1])
    ]
    kept = [p for p in outside if event.sign * (p[0] - start) < 0 or p[2] < worst]
    thresholds, chances, errors = zip(*sorted([*kept, *ours]))
    curve = Distribution(thresholds, tuple(sorted(chances)), errors)
    return replace(result, distributions={**result.distributions, output: curve})
