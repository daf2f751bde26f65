"""Statistics for fine models that were never sampled, by Richardson extrapolation (section 5.2).

With sizes N and an error that decays as N⁻ʳ, the variance of the difference of two levels goes as
(N_i⁻ʳ − N_j⁻ʳ)², which decays at the rate 2r. Its constant is taken from the finest sampled pair
that is equally many levels apart.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...support import checks
from ...support.errors import InputError, warn
from ..statistics import Statistics

ROUNDING = 1e-14  # of a variance: an eigenvalue this far below zero is no fault


def extrapolate(
    statistics: Statistics,
    sizes: Mapping[str, float],
    *,
    rate: checks.PerName | None = None,
    values: Mapping[str, Any] | None = None,
    depth: int = 2,
    costs: Mapping[str, float] | None = None,
) -> Statistics:
    """Add a hierarchy's finest models to the statistics of its coarser ones.

    Args:
        statistics: From a pilot of the coarser models. It may hold models outside the hierarchy.
        sizes: The hierarchy, finest first: each model's size, such as its number of unknowns.
        rate: The r of the error's decay as size⁻ʳ, for all outputs or for each.
        values: In place of `rate`: each model's outputs at one input. The three finest give r.
        depth: With how many coarser models each new one is coupled. Other pairs stay unknown.
        costs: Of the new models. By default in proportion to their sizes.
    """
    if not isinstance(statistics, Statistics) or not isinstance(sizes, Mapping):
        raise InputError("extrapolate needs Statistics, and sizes that map model names to sizes.")
    levels = checks.names(sizes, "sizes")
    scale = checks.positive_each(sizes, levels, "sizes", "model")
    if np.any(np.diff(scale) >= 0):
        raise InputError(f"sizes must fall from the finest model to the coarsest, not {sizes}.")
    new = [name for name in levels if name not in statistics.models]
    if not new or list(levels[: len(new)]) != new:
        raise InputError(
            f"The models missing from the statistics must be the finest in sizes, not {new}."
        )
    depth = checks.whole(depth, "depth", 1)
    if (sampled := len(levels) - len(new)) < max(depth + 1, 3):
        raise InputError(
            f"Too few levels: depth {depth} needs {max(depth + 1, 3)} sampled models of the "
            f"hierarchy, and the statistics have {sampled}."
        )
    if (rate is None) == (values is None):
        raise InputError("Give exactly one of rate and values.")
    if values is None:
        rates = checks.positive_each(rate, statistics.outputs, "rate", "output")
    else:
        rates = _rates(values, levels, scale, statistics.outputs)

    finest = statistics.models.index(levels[len(new)])
    models = [*new, *statistics.models]
    places = [models.index(name) for name in levels]
    covariance = np.pad(
        statistics.covariance, [(0, 0), *[(len(new), 0)] * 2], constant_values=np.nan
    )
    repaired = []
    for matrix, output, exponent in zip(covariance, statistics.outputs, rates):
        block = matrix[np.ix_(places, places)]
        if _extend(block, (scale / scale[len(new)]) ** -exponent, len(new), depth, output):
            repaired.append(repr(output))
        matrix[np.ix_(places, places)] = block
    message = "The extrapolated covariance of {} came out indefinite, and was repaired."
    warnings = [message.format(", ".join(repaired))] if repaired else []
    warn(warnings)
    growth = scale[: len(new)] / scale[len(new)]

    def lengthened(given: np.ndarray) -> np.ndarray:
        return np.append(given[finest] * growth, given)

    return Statistics(
        covariance,
        lengthened(statistics.costs),
        models=models,
        outputs=statistics.outputs,
        samples=statistics.samples,
        seconds=None if statistics.seconds is None else lengthened(statistics.seconds),
        warnings=[*statistics.warnings, *warnings],
    ).with_costs(costs or {})


def _rates(
    values: Mapping[str, Any], levels: tuple[str, ...], sizes: np.ndarray, outputs: tuple[str, ...]
) -> np.ndarray:
    """Return each output's r, with which its three values fit limit + constant × size⁻ʳ."""
    from scipy.optimize import brentq  # slow to load

    try:
        rows = [values[name] for name in levels[:3]]
        table = np.array(
            [[row[s] for s in outputs] if isinstance(row, Mapping) else row for row in rows], float
        ).reshape(3, len(outputs))
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"values must map each of {list(levels[:3])} to its {list(outputs)} ({error!r})."
        ) from None
    steps = np.diff(np.log(sizes[:3]))

    def mismatch(rate: float, observed: float) -> float:
        return -np.expm1(rate * steps[0]) / np.expm1(-rate * steps[1]) - observed

    rates = []
    for output, (finer, coarser) in zip(outputs, abs(np.diff(table, axis=0)).T):
        observed = finer / coarser if coarser else np.inf
        if not (observed < 1 and mismatch(1e-3, observed) > 0 > mismatch(20, observed)):
            raise InputError(
                f"The differences of {output!r} do not decay at a steady rate: {coarser:.3g} and "
                f"then {finer:.3g}, towards {levels[0]!r}. Use another input, or give the rate."
            )
        rates.append(brentq(mismatch, 1e-3, 20, args=(observed,)))
    return np.array(rates)


def _extend(block: np.ndarray, errors: np.ndarray, new: int, depth: int, output: str) -> bool:
    """Fill in the first `new` levels of a hierarchy's covariance; say if any needed repair."""
    needed = block[new:, new:][: max(depth + 1, 3), : max(depth + 1, 3)]
    if np.isnan(needed).any():
        raise InputError(f"The finest sampled models lack covariances of {output!r} to build on.")
    if not needed.any():  # a constant output stays constant
        block[:new, :new] = block[:new, new : new + 1] = block[new : new + 1, :new] = 0
        return False

    def apart(i: int, j: int) -> float:
        return max(block[i, i] + block[j, j] - 2 * block[i, j], 0.0)

    if not apart(new, new + 1) < apart(new + 1, new + 2):
        raise InputError(
            f"The differences of {output!r} do not decay: their variance is "
            f"{apart(new + 1, new + 2):.3g} and then {apart(new, new + 1):.3g} at the finest "
            "sampled level. Sample finer models, or take more pilot samples."
        )
    repaired = False
    for i in reversed(range(new)):
        near = np.arange(i + 1, i + 1 + depth)
        measured = np.array([apart(new, new + j) for j in range(1, depth + 1)])
        ratios = (errors[near] - errors[i]) / (errors[new + 1 : new + 1 + depth] - errors[new])
        differences = measured * ratios**2
        # A model's variance converges at the rate of its error.
        slope = (block[new, new] - block[new + 1, new + 1]) / (errors[new] - errors[new + 1])
        variance = block[new, new] + slope * (errors[i] - errors[new])
        row = (variance + block[near, near] - differences) / 2
        block[i, i], block[i, near], block[near, i] = variance, row, row
        window = slice(i, i + depth + 1)
        if np.linalg.eigvalsh(block[window, window])[0] < -ROUNDING * block[new, new]:
            sampled = slice(new, new + depth + 1)
            _repair(block[window, window], block[sampled, sampled], differences[0])
            repaired = True
    return repaired


def _repair(block: np.ndarray, sampled: np.ndarray, step_variance: float) -> None:
    """Rebuild a block's first level, in place, so that the block is semidefinite.

    The step to the next level keeps its extrapolated variance, and is correlated with the coarser
    steps as the finest sampled step is with its own. Lifting eigenvalues instead would bury that
    small variance under the errors of the larger ones.
    """
    # From levels to the steps between them, and last the second level itself.
    steps = np.eye(len(block)) - np.eye(len(block), k=1)
    steps[-1] = np.eye(len(block))[1]
    ours, theirs = steps @ block @ steps.T, steps @ sampled @ steps.T
    loadings = np.linalg.pinv(_root(theirs[1:, 1:]), rcond=1e-10) @ theirs[1:, 0]
    loadings /= max(np.sqrt(max(theirs[0, 0], 0)), np.linalg.norm(loadings)) or 1
    ours[0, 1:] = ours[1:, 0] = _root(ours[1:, 1:]) @ loadings * np.sqrt(step_variance)
    ours[0, 0] = step_variance
    levels = np.linalg.inv(steps)
    block[0] = block[:, 0] = (levels @ ours @ levels.T)[0]


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return an R with R Rᵀ = covariance, whose columns do not depend on the variables' scales."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    values, vectors = np.linalg.eigh(covariance / np.outer(*[np.where(scale > 0, scale, 1)] * 2))
    return scale[:, None] * (vectors * np.sqrt(np.where(values > 1e-8, values, 0))) @ vectors.T
