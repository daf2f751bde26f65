"""The pilot: all models on the same inputs, to learn their covariances and costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runs.design import Stream, Stretch
from ..runs.source import Source
from ..support import checks
from ..support.errors import ModelError, warn
from .statistics import Statistics


def sample_pilot(source: Source, samples: int, models: Sequence[str] | None = None) -> Statistics:
    """Run the models on the same inputs, and return their covariances and costs."""
    problem = source.problem
    samples = checks.whole(samples, "The number of pilot samples", 2)
    chosen = problem.names if models is None else checks.names(models, "models")
    members = tuple(sorted(checks.position(name, problem.names, "model") for name in chosen))
    names = tuple(problem.names[i] for i in members)
    [tally] = source.sample([Stretch(Stream.of_group("pilot", names), samples)], "Pilot")
    found = tally.moments(samples)
    if found.samples < 2 or found.seconds is None:
        raise ModelError(f"{found.failures} of {samples} pilot samples failed; 2 must succeed.")

    declared = [problem.models[i].cost for i in members]
    costs, seconds = fill_costs(declared, found.seconds[1]), found.seconds[0]
    # Timings differ each time, and so would the plan, so the first ones are kept.
    key = repr(["timings", samples, declared, *map(source.runs.identity.label, names)])
    if key not in source.runs.checkpoint:
        source.remember(key, (costs, seconds))
    costs, seconds = source.runs.checkpoint[key]

    covariance = np.array([found.covariances[output] for output in problem.outputs])
    means: dict[str, dict[str, Any]] = {}
    for k, i in enumerate(members):
        for s, output in enumerate(problem.outputs):
            if output not in (problem.models[i].outputs or problem.outputs):
                covariance[s, k] = covariance[s, :, k] = np.nan
            elif problem.names[i] in problem.mesh_sizes:
                means.setdefault(output, {})[problem.names[i]] = found.means[output][k].tolist()
    skipped = [f"{found.failures} failed pilot samples were skipped."] if found.failures else []
    statistics = Statistics(
        covariance,
        costs,
        models=names,
        outputs=problem.outputs,
        samples=found.samples,
        seconds=seconds,
        means=means,
        warnings=skipped,
    )
    source.publish("statistics", statistics)
    warn(statistics.warnings)
    return statistics


def fill_costs(declared: Sequence[float | None], seconds: np.ndarray) -> np.ndarray:
    """Return the declared costs, and for the other models their seconds in the same unit."""
    costs = np.array(declared, dtype=float)
    known = ~np.isnan(costs)
    rate = costs[known].sum() / seconds[known].sum() if known.any() else 1.0
    return np.where(known, costs, seconds * rate)
