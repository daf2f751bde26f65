"""Runs a study: the estimate, by either method, and then the figures and the report."""

import contextlib
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .. import plots
from ..api import analyze, estimate, forecast, pilot, sensitivity
from ..api.answers import up_to
from ..api.driver import candidates
from ..execution.engines.console import run_command
from ..execution.engines.mpi import World, on_root
from ..mlblue.allocation.comparison import compare, pareto
from ..mlblue.forecast import Forecast
from ..mlblue.plan import Plan
from ..mlblue.statistics import Statistics
from ..mlblue.two_stage import PILOT_SAMPLES, add_pilot
from ..report import write_report
from ..results.estimate import Estimate
from ..results.question import is_worse
from ..runs.store.status import note_stop
from ..support.display import duration
from ..support.errors import BluestWarning, InputError, StoreError
from ..support.ownership import require_replaceable
from ..support.provenance import Provenance
from .options import (
    given_statistics,
    is_adaptive,
    method_of,
    only_analyzes,
    parse,
    request_of,
    restricted,
    with_chosen_costs,
)
from .study import Context, Study

TIMING_SAMPLES = 4
FIRST_RUNS = 20  # of the finest model at most, that a forecast starts from
LEADING_INPUTS = 3  # of each output, that are printed
DOCUMENTS = ("statistics", "comparison", "frontier", "plan", "estimate", "sensitivity", "run")


def main(study: Study | Callable[[], Study], arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the shared command line for a study, on every rank, and exit.

    Args:
        study: The study, or a function that loads it, so that its errors are reported like others.
        arguments: The command line's words; by default those of the program.
    """

    def command() -> None:
        World()  # from here on, a rank that fails alone is noticed
        loaded = study() if callable(study) else study
        run_study(loaded, parse(loaded, arguments))

    sys.exit(run_command(command))


def run_study(study: Study, options: Namespace, **sampling: Any) -> None:
    request = request_of(study, options)
    results = [options.output / f"{name}.json" for name in DOCUMENTS]
    on_root(partial(require_replaceable, *results, options.output / "report.html"))
    if "on_failure" in request:  # it is for the pilot too, and no part of a plan
        sampling["on_failure"] = request.pop("on_failure")
    sampling.update(seed=options.seed, team_size=options.team_size, store=options.output / "store")
    sampling["trust_changes"] = options.trust_changes
    problem = study.problem(options)
    context = Context(options, problem, None, request)
    _say(f"{study.title or study.name}, on {World().size} rank(s)", *_notices(study, context))
    method = _adaptive if is_adaptive(options) or only_analyzes(options) else _two_stage
    try:
        context = method(study, context, sampling)
    except StoreError as error:
        error.args = (f"{error} --output DIR starts a store in another folder.",)
        raise
    if context.estimate or context.statistics:
        on_root(partial(_report, study, context))


def _say(*lines: object) -> None:
    on_root(partial(print, *lines, sep="\n"))


def _notices(study: Study, context: Context) -> Iterator[str]:
    """Yield what the choice of the method has done that the user did not ask for."""
    options = context.options
    if only_analyzes(options):
        return
    preset = study.presets[options.preset]
    if is_adaptive(options):
        if study.experiment and not preset.adaptive:
            yield "The study's experiment needs a pilot, so it is left out. --no-adaptive runs it."
    elif method_of(options) is None:
        yield f"A fixed plan began {options.output}, and goes on. --adaptive changes the method."
    if "budget" in preset.request and "budget" not in context.request:
        yield "The study's budget cannot go with this tolerance, so it does not apply."


def _adaptive(study: Study, context: Context, sampling: dict[str, Any]) -> Context:
    options, request = context.options, context.request
    preset = study.presets[options.preset]
    problem = restricted(context.problem, preset.models, timed=options.costs == "measured")
    context = replace(context, problem=problem)
    if only_analyzes(options):
        asked = request.get("quantities")
        return _concluded(
            context,
            on_root(
                partial(
                    analyze,
                    problem,
                    options.output,
                    quantities=asked,
                    trust_changes=options.trust_changes,
                )
            ),
        )
    if options.plan_only:
        ahead = _forecast(context, sampling)
        workers = getattr(options, "workers", None) or _teams(options)
        left = duration((ahead.seconds or 0) * (1 - ahead.spent / ahead.cost) / workers)
        wait = f"On {workers} worker(s), the rest takes {left}, plus a few solves' time of waiting."
        _say("", ahead, wait)
        return context
    result = estimate(problem, adaptive=method_of(options), **sampling, **request)
    context = _concluded(context, result)
    if study.experiment and preset.adaptive:
        study.experiment(context)
    return context


def _teams(options: Namespace) -> int:
    return World().size // options.team_size or 1


def _forecast(context: Context, sampling: dict[str, Any]) -> Forecast:
    """Return the forecast. A store without enough runs first gets a few, as the real run begins."""
    problem, request, store = context.problem, context.request, sampling["store"]
    ask = partial(
        on_root,
        partial(forecast, problem, store, trust_changes=sampling["trust_changes"], **request),
    )
    with warnings.catch_warnings(action="ignore", category=BluestWarning):
        with contextlib.suppress(StoreError):  # the estimate below names any other fault
            return ask()
        if "total_tolerance" in request:
            problem = up_to(problem, candidates(problem)[0])
        given = {name: request[name] for name in ("budget", "points", "learn") if name in request}
        caps, finest = dict(request.get("max_samples") or {}), problem.names[0]
        caps[finest] = min(caps.get(finest, FIRST_RUNS), FIRST_RUNS)
        estimate(
            problem,
            adaptive=True,
            normalized_tolerance=1 / 64,
            max_samples=caps,
            **given,
            **sampling,
        )
        on_root(partial(note_stop, store, "Only the runs for a forecast have been made."))
        return ask()


def _two_stage(study: Study, context: Context, sampling: dict[str, Any]) -> Context:
    options, problem, request = context.options, context.problem, context.request
    preset = study.presets[options.preset]
    if options.statistics:
        statistics = on_root(partial(given_statistics, study, options, problem))
        problem = restricted(problem, statistics.models)
    else:
        problem = restricted(problem, preset.models)
        sizes = (options.pilot_samples, preset.pilot_samples, PILOT_SAMPLES)
        samples = next(size for size in sizes if size is not None)
        statistics = pilot(problem, samples, **sampling)
    statistics = with_chosen_costs(statistics, options, problem)
    context = Context(options, problem, statistics, request)
    on_root(partial(_compare, study, context, statistics))
    if not options.plan_only:
        if statistics.seconds is None:  # a few samples, only to tell how long the run takes
            timed = pilot(problem, TIMING_SAMPLES, **sampling)
            statistics = replace(statistics, seconds=timed.seconds)
        result = estimate(
            problem,
            statistics=statistics,
            on_plan=lambda ahead: _announce(context, ahead.plan, ahead.seconds),
            **sampling,
            **request,
        )
        if statistics is not context.statistics:
            result = add_pilot(result, problem.names, TIMING_SAMPLES)
        context = _concluded(context, result)
    if study.experiment:
        study.experiment(context)
    return context


def _compare(study: Study, context: Context, statistics: Statistics) -> None:
    folder = context.folder
    print(f"\n{statistics}")
    statistics.save(folder / "statistics.json")
    comparison = compare(statistics, **context.request)
    print(f"\n{comparison}")
    comparison.save(folder / "comparison.json")
    context.save("costs", plots.costs(comparison, study.cost_styles), "")
    if context.options.plan_only:
        plan, seconds = comparison["mlblue"], None
        if statistics.seconds is not None:
            seconds = list(plan.evaluations.values()) @ statistics.seconds / _teams(context.options)
        _announce(context, plan, seconds)


def _announce(context: Context, plan: Plan | None, seconds: float | None) -> None:
    """Print and save a fixed plan, and say how long it will take if that is known."""
    assert plan
    print(f"\n{plan}")
    plan.save(context.folder / "plan.json")
    if seconds is None:
        return
    source = "statistics file's" if context.options.statistics else "pilot's"
    wait = f"{duration(seconds)} on {World().size} rank(s)"
    print(f"\nExpected wall time: {wait}, by the {source} timings.")
    if any("tolerance" in name for name in context.request):
        print("More samples follow if the measured error is above the tolerance.")


def _concluded(context: Context, result: Estimate) -> Context:
    """Print and save the result, and return the context with it."""
    path = context.folder / "estimate.json"
    _say("", result)
    if on_root(partial(is_worse, result, path)):
        _say("The folder holds a better estimate already, and the report keeps that one.")
    else:
        on_root(partial(result.save, path))
    return replace(context, estimate=result)


def _rank_inputs(context: Context) -> None:
    path = context.folder / "sensitivity.json"
    require_replaceable(path)
    path.unlink(missing_ok=True)  # it may be about another finest model
    try:
        found = sensitivity(
            context.problem, context.folder, trust_changes=context.options.trust_changes
        )
    except (InputError, StoreError) as reason:
        print(f"\nThe inputs are not ranked. {reason}")
        return
    if len(next(iter(found.total.values()))) > 1:
        print(f"\n{found._tables(LEADING_INPUTS)[0].text()}")
        found.save(path)


def _report(study: Study, context: Context) -> None:
    statistics, folder = context.statistics, context.folder
    if statistics:
        context.save("correlations", plots.correlations(statistics), "")
        if study.pareto_exponents:
            taus = 10.0 ** np.array(study.pareto_exponents) / np.linalg.norm(statistics.costs)
            largest = context.request.get("max_group_size")
            frontier = pareto(statistics, taus, scales=1, max_group_size=largest)
            frontier.save(folder / "frontier.json")
            caption = "The Pareto frontier of cost and error."
            context.save("frontier", plots.frontier(frontier), caption)
    if context.estimate:
        _rank_inputs(context)
        if figure := context.problem.discretisation.picture(context.problem, context.estimate):
            context.save("fields", figure, "The estimated fields.")
    if study.figures and not only_analyzes(context.options):  # they may call a solver
        study.figures(context)
    if context.estimate or not (folder / "estimate.json").exists():  # else keep that one's command
        Provenance.here(World().size, study.title or study.name).save(folder / "run.json")
    print(f"\nReport: {write_report(folder)}")
