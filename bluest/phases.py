"""The pilot and the run inside an open session: from jobs' moments to statistics and estimates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import checks
from .errors import InputError, ModelError, warn
from .plan import Plan, require_whole
from .problem import Problem
from .result import Measured
from .sampling.jobs import Job, make_job
from .sampling.layout import Layout
from .sampling.moments import Moments
from .sampling.session import Session
from .statistics import Statistics


def sample_pilot(session: Session, samples: int, models: Sequence[str] | None) -> Statistics:
    problem, store = session.problem, session.store
    samples = checks.whole(samples, "The number of pilot samples", 2)
    chosen = problem.names if models is None else checks.names(models, "models")
    members = tuple(sorted(checks.position(name, problem.names, "model") for name in chosen))
    job = make_job(problem, "pilot", members, samples, cost=1.0)
    [(moments, timings)] = session.sample([job], "Pilot")
    found = _measured(session.layout, moments, samples, range(len(members)))
    if found.samples < 2:
        raise ModelError(f"{found.failures} of {samples} pilot samples failed; 2 must succeed.")

    def conclude() -> Statistics:
        seconds, unshared = _seconds(timings)
        declared = [problem.models[i].cost for i in members]
        costs = _costs(declared, unshared)
        # Timings differ each time, and so would the plan, so the first ones are kept.
        remembered = store and store.request("statistics", [members, samples, declared])
        if remembered and (earlier := recall(remembered, Statistics)):
            costs, seconds = earlier.costs, earlier.seconds
        statistics = _statistics(problem, members, found, costs, seconds)
        statistics = replace(statistics, warnings=(*session.notes, *statistics.warnings))
        if store and remembered:
            store.save(statistics, remembered)
            store.save(statistics, "statistics.json")
        warn(statistics.warnings)
        return statistics

    return session.world.on_root(conclude)


def recall(path: Any, kind: Any) -> Any:
    """What a store remembered, unless it is absent or damaged; it can be made again."""
    try:
        return kind.load(path)
    except InputError:
        return None


def _seconds(timings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One evaluation's time, with and without a share of the sampler's."""
    warm, warm_count, first, first_count, drawing = timings
    if warm_count.all():  # a first call may have compiled or imported something
        return np.maximum((warm + drawing) / warm_count, 1e-9), np.maximum(warm / warm_count, 1e-9)
    return (np.maximum(first / first_count, 1e-9),) * 2


def _costs(declared: Sequence[float | None], seconds: np.ndarray) -> np.ndarray:
    """The declared costs; the others are timed, and converted to the unit of the declared ones."""
    costs = np.array(declared, dtype=float)
    known = ~np.isnan(costs)
    rate = costs[known].sum() / seconds[known].sum() if known.any() else 1.0
    return np.where(known, costs, seconds * rate)


def _statistics(
    problem: Problem, members: Sequence[int], found: Measured, costs: Any, seconds: Any
) -> Statistics:
    covariance = np.array([found.covariances[output] for output in problem.outputs])
    for k, i in enumerate(members):
        for s, output in enumerate(problem.outputs):
            if output not in (problem.models[i].outputs or problem.outputs):
                covariance[s, k] = covariance[s, :, k] = np.nan
    skipped = f"{found.failures} failed pilot samples were skipped."
    return Statistics(
        covariance,
        costs,
        models=[problem.names[i] for i in members],
        outputs=problem.outputs,
        samples=found.samples,
        seconds=seconds,
        warnings=[skipped] if found.failures else [],
    )


def plan_jobs(problem: Problem, plan: Plan) -> list[Job]:
    """The plan's groups as jobs, once it is sure that the plan is for this problem."""
    if not isinstance(plan, Plan):
        raise InputError(f"run needs a bluest.Plan, not {type(plan).__name__}.")
    require_whole(plan)
    for output in plan.outputs:
        checks.position(output, problem.outputs, "output in the plan:")
    jobs = []
    for group in plan.groups:
        members = [checks.position(m, problem.names, "model in the plan:") for m in group.models]
        for output, weights in group.weights.items():
            for i, weight in zip(members, weights):
                if weight and output not in (problem.models[i].outputs or problem.outputs):
                    raise InputError(
                        f"The plan needs {output!r} of {problem.names[i]!r}, which lacks it."
                    )
        cost = sum(plan.costs.get(problem.names[i]) or problem.models[i].cost or 1 for i in members)
        jobs.append(make_job(problem, "run", tuple(sorted(members)), int(group.samples), cost))
    if plan.high_fidelity != problem.names[0]:
        raise InputError(
            f"The plan estimates the mean of {plan.high_fidelity!r}, but the problem's "
            f"high-fidelity model is {problem.names[0]!r}."
        )
    return jobs


def sample_plan(session: Session, plan: Plan, label: str = "Sampling") -> list[Measured]:
    jobs, names = plan_jobs(session.problem, plan), session.problem.names
    measured = []
    for group, job, (moments, _) in zip(plan.groups, jobs, session.sample(jobs, label)):
        order = [job.models.index(names.index(model)) for model in group.models]
        measured.append(_measured(session.layout, moments, job.samples, order))
    return measured


def _measured(layout: Layout, moments: Moments, samples: int, order: Sequence[int]) -> Measured:
    count, rows = int(moments.counts[0]), list(order)
    means = {
        output: moments.mean[rows, columns, 0].reshape(len(rows), *layout.shapes[output])
        for output, columns in layout.columns.items()
    }
    covariances = moments.squares[:, rows][:, :, rows, 0] / max(count - 1, 1)
    if not np.isfinite(covariances).all():
        raise ModelError("The outputs are so large that their squares overflow. Rescale them.")
    return Measured(count, samples - count, means, dict(zip(layout.order, covariances)))
