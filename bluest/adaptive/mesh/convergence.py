"""The discretisation error of the finest mesh, from its differences to the coarser ones.

Where convergence is regular this is Roache's grid convergence index. That index can be far too
small where it is not, as on unstructured meshes, so we then take a more cautious rule.

Every method gives its `MeshDifferences`: a pilot here, the adaptive estimator in `differences.py`,
and the search in `tails/result.py`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...mlblue.statistics import Statistics, pilot_size
from ...problem import Field, Problem
from ...results.estimate import Estimate
from ...results.mesh_error import MeshError
from ..fitting.fields import norm

SAFETY = 1.25  # Roache's factor for an order that is observed
CAUTION = 3  # his factor for one that is not
SLOWEST = 0.5  # order that still counts as convergence
SLACK = 0.5  # by which an observed order may differ from the expected one
USUAL_ORDER = 2
NOISE = 1e-13  # of a value; a difference is known no better than this
REACH = 2  # standard errors, by which a difference may be larger than it seems


class Difference(NamedTuple):
    """A mesh's mean less the next coarser one's. For a field it is a norm, with a sign."""

    value: float
    stderr: float

    @property
    def largest(self) -> float:
        return abs(self.value) + REACH * self.stderr

    @property
    def smallest(self) -> float:
        return abs(self.value) - REACH * self.stderr


class Convergence(NamedTuple):
    """What the differences say of the finest mesh's error."""

    bound: float
    order: float | None = None  # as observed, if convergence is regular
    remainder: float | None = None  # the limit less the finest mean, in first differences
    diverges: bool = False


class MeshDifferences(NamedTuple):
    """The sized models from the finest on, with each one's value less the next one's."""

    models: Sequence[int]
    steps: Sequence[np.ndarray]
    stderr: Sequence[float]
    field: Field | None
    size: float  # of the value itself
    effect: Callable[[Any], Any] = np.asarray  # on the value, of a step on another scale

    def convergence(self, problem: Problem) -> Convergence | None:
        """Return what the steps show. The bound is infinite unless the meshes converge."""
        found = self.apparent(problem)
        if found and (found.diverges or problem.discretisation.hides_its_error):
            return Convergence(math.inf)
        return found

    def apparent(self, problem: Problem) -> Convergence | None:
        """Return what the steps alone show, even if the meshes diverge or share an error."""
        sizes = [problem.mesh_sizes[problem.names[model]] for model in self.models]
        differences = []
        for step, stderr in zip(self.steps, self.stderr):
            length = norm(step, self.field)
            if norm(step + self.steps[0], self.field) <= norm(step - self.steps[0], self.field):
                length = -length  # it points against the first step
            differences.append(Difference(length, max(stderr, NOISE * self.size)))
        return convergence(sizes, differences, problem.order)


def differences_of_pilot(problem: Problem, pilot: Statistics) -> dict[str, MeshDifferences]:
    """Return, by output, the differences between the meshes' means in a pilot."""
    samples = pilot_size(pilot)
    found = {}
    for output, means in pilot.means.items():
        names = [name for name in problem.mesh_sizes if name in means]
        models = list(map(problem.names.index, names))
        if samples and models[:1] == [0]:
            values = np.array([np.ravel(means[name]) for name in names])
            matrix = pilot.covariance[pilot.outputs.index(output)]
            errors = [
                math.sqrt(max(matrix[i, i] + matrix[j, j] - 2 * matrix[i, j], 0) / samples)
                for i, j in pairwise(map(pilot.models.index, names))
            ]
            steps = list(-np.diff(values, axis=0))
            field = problem.fields.get(output)
            found[output] = MeshDifferences(models, steps, errors, field, norm(values[0], field))
    return found


def with_mesh_errors(
    result: Estimate, problem: Problem, differences: Mapping[str, MeshDifferences]
) -> Estimate:
    """Add these names' mesh errors, and their values on each mesh."""
    errors = dict(result.mesh_error)
    means = {model: dict(own) for model, own in result.model_means.items()}
    for name, meshes in differences.items():
        value = {**result.mean, **result.value}[name]
        # Differences are more precise than the models' own means.
        if (name in result.mean or name in result.searches) and not meshes.field:
            for model, fall in zip(meshes.models, np.cumsum(np.append(0, meshes.steps))):
                own = means.setdefault(problem.names[model], {})
                own[name] = float(value + meshes.effect(-fall))
        if found := meshes.convergence(problem):
            limit = None
            if found.remainder is not None:
                shift = meshes.effect(found.remainder * meshes.steps[0])
                limit = value + (shift.reshape(value.shape) if meshes.field else shift.item())
            errors[name] = MeshError(float(abs(meshes.effect(found.bound))), found.order, limit)
    return replace(result, mesh_error=errors, mesh_sizes=problem.mesh_sizes, model_means=means)


def convergence(
    sizes: Sequence[float], differences: Sequence[Difference], expected: float | None
) -> Convergence | None:
    """Bound the error for these `sizes`, which rise from the finest, unless they are too few."""
    if len(sizes) == 2 and expected:
        return Convergence(CAUTION * differences[0].largest * _remainder(sizes, expected))
    if len(sizes) < 3:
        return None
    first, second = differences[:2]
    observed = observed_order(sizes, differences)
    expected = expected or _confirmed_order(sizes, differences)
    if observed is not None and SLOWEST <= observed <= expected + SLACK:
        remainder = _remainder(sizes, min(observed, expected))
        return Convergence(SAFETY * first.largest * remainder, observed, remainder)

    # The first difference may be small by cancellation, so the second one foretells it too.
    foretold = second.largest / _growth(sizes, max(expected - 1, 1))
    bound = SAFETY * max(first.largest, foretold) * max(_remainder(sizes, 1), 1)
    one_sign = first.value * second.value > 0
    stalls = one_sign and first.smallest * _growth(sizes, SLOWEST) > second.largest
    slow = stalls or (observed is not None and observed < SLOWEST)
    swings = first.smallest * _growth(sizes, 0) > second.largest
    return Convergence(bound, diverges=bool(slow or swings))


def observed_order(sizes: Sequence[float], differences: Sequence[Difference]) -> float | None:
    """Return the p for which an error C hᵖ has these first two differences, if they show one."""
    from scipy.optimize import brentq  # slow to load

    first, second = differences[:2]
    if first.value * second.value <= 0 or min(first.smallest, second.smallest) <= 0:
        return None
    lowest = _growth(sizes, 0)
    highest = _growth(sizes, 16)
    growth = np.clip(second.value / first.value, lowest, highest)
    return float(brentq(lambda order: _growth(sizes, order) - growth, 0, 16))


def _confirmed_order(sizes: Sequence[float], differences: Sequence[Difference]) -> float:
    """Return the usual order, or a higher one if a fourth mesh shows it too."""
    if len(sizes) > 3:
        first, second = (observed_order(sizes[k:], differences[k:]) for k in (0, 1))
        if first and second and abs(first - second) <= SLACK:
            return max(min(first, second), USUAL_ORDER)
    return USUAL_ORDER


def _growth(sizes: Sequence[float], order: float) -> float:
    """Return the second difference over the first, for an error of this order."""
    powers = np.expm1(max(order, 1e-9) * np.log(np.divide(sizes[1:3], sizes[0])))
    return float((powers[1] - powers[0]) / powers[0])


def _remainder(sizes: Sequence[float], order: float) -> float:
    """Return the finest mesh's error over the first difference, for an error of this order."""
    return 1 / ((sizes[1] / sizes[0]) ** order - 1)
