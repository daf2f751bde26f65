"""Makes the result of the search for a design."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..inputs.samplers import BatchSampler, inputs_of
from ..problem import Problem
from ..results.optimum import CrossSection, Optimum, Visit
from ..results.question import with_question
from ..runs.rows import Rows
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.display import about, rounded
from .landscape import Landscape
from .request import DesignRequest
from .rounds import DesignRounds
from .verdict import DesignVerdict

REACH = np.linspace(-0.2, 0.2, 21)  # of a variable's range, that the report shows


def with_design(problem: Problem, design: Mapping[str, float], runs: Mapping[str, Rows]) -> Problem:
    """Return the problem with a design put in. Its surrogates learn from these runs too."""
    return problem._derived(BatchSampler(inputs_of(problem.sampler).pinned_at(design)), runs)


def optimum_of(source: Source, request: DesignRequest) -> Optimum:
    """Search for the best design, and confirm it."""
    rounds = DesignRounds(source, request)
    verdict, landscape = rounds.run()
    batches = rounds.batches
    ranges = request.ranges
    design = ranges.named(verdict.place)
    estimate = verdict.estimate(source.problem, batches.meshes)
    estimate = replace(estimate, cost=batches.spent(), **batches.accounts())
    estimate = with_question(estimate, with_design(source.problem, design, {}), {})
    with one_blas_thread.regardless():
        sections = dict(_sections(request, landscape, verdict.place))
    confirming = [
        batch
        for before, each in zip(rounds.done, rounds.done[1:])
        if each.measured and np.array_equal(each.place, verdict.place)
        for batch in batches.all[before.batches : each.batches]
    ]
    return Optimum(
        design=design,
        feasible=verdict.is_feasible,
        objective=verdict.objective,
        objective_stderr=verdict.objective_stderr,
        estimate=estimate,
        warnings=(*_warnings(request, rounds, verdict), *estimate.warnings),
        formula=request.objective,
        maximized=request.sign < 0,
        ranges=ranges.ends,
        at_most={each.name: each.value for each in request.limits if each.sign > 0},
        at_least={each.name: each.value for each in request.limits if each.sign < 0},
        stored=sum(len(each.x) for each in batches.stored),
        path=tuple(
            Visit(each.cost, ranges.named(each.place), each.objective, bool(each.measured))
            for each in rounds.path
        ),
        sections=sections,
        runs={model: batches.successes(confirming, model) for model in batches.names},
    )


def _sections(
    request: DesignRequest, landscape: Landscape, place: np.ndarray
) -> Iterator[tuple[str, CrossSection]]:
    """Yield the surrogates' objective and limits along each design variable."""
    for axis, name in enumerate(request.ranges.ends):
        places = np.unique(np.clip(place + np.outer(REACH, np.eye(len(place))[axis]), 0, 1), axis=0)
        figures = list(map(landscape.at, places))
        limited = {
            limit.name: np.nan_to_num(
                [request.evaluate(limit.name, at, own.values) for at, own in zip(places, figures)]
            )
            for limit in request.limits
        }
        objective = np.nan_to_num([each.objective for each in figures])
        yield name, CrossSection(request.ranges.values(places)[:, axis], objective, limited)


def _warnings(
    request: DesignRequest, rounds: DesignRounds, verdict: DesignVerdict
) -> Iterator[str]:
    """Yield which limits are not kept, which ranges bind, and what the tolerance misses."""
    batches = rounds.batches
    for limit in verdict.unconfirmed:
        measured = verdict.measured.get(limit.name)
        value = rounded(verdict.value(limit), measured.stderr if measured else 0)
        if limit.name in verdict.unsolved:
            continue
        if limit.room(verdict.value(limit)) < 0:
            yield (
                f"No design that we found keeps the limit {limit}. This is the nearest, at which "
                f"it is {value}. Widen the ranges, or ease the limit."
            )
        else:
            yield (
                f"The limit {limit} is not confirmed, since it lies within the interval of "
                f"{value}. A larger budget or a larger relative_tolerance may confirm a design."
            )
    for name in verdict.unsolved[:1]:
        yield (
            f"At this design, {batches.finest!r} fails on inputs whose probability is about "
            f"{about(verdict.measured[name].unsolved)}. So {name!r} has a surrogate's guess for "
            "those, and the design is not known to be safe. Mend the solver for them."
        )
    yield from batches.failure_warnings().values()
    for (name, size), at in zip(request.ranges.named(verdict.place).items(), verdict.place):
        if abs(at - 0.5) > 0.499:
            end = "lower" if at < 0.5 else "upper"
            yield f"{name!r} lies on its {end} bound, {size:.6g}. A wider range may do better."
    last = rounds.path[-1]
    if not last.is_settled:
        yield "The search ended before it had settled, so there may be a better design."
    if verdict.is_feasible and last.loss > request.tolerance:
        yield (
            f"The objective is about {about(100 * last.loss)}% from its best. A design nearer to "
            "the limits would need more runs to confirm."
        )
    if not verdict.is_precise:
        error = about(verdict.objective_stderr)
        yield f"The objective's standard error, {error}, is above its tolerance."
