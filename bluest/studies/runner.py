"""Runs a study: the estimate, by either method, and then the figures and the report."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from ..adaptive.goal import Goal
from ..api import analyze, estimate, forecast, sensitivity
from ..api.answers import up_to
from ..api.driver import candidates
from ..api.methods import ADAPTIVE
from ..execution.engines.console import run_command
from ..execution.engines.mpi import World, on_root
from ..mlblue.forecast import Forecast
from ..results.estimate import Estimate
from ..results.question import is_worse
from ..runs.store.status import note_stop
from ..support.display import duration
from ..support.errors import InputError, StoreError
from ..support.ownership import require_replaceable
from ..support.provenance import Provenance
from . import fixed_plan
from .method import given_values, request_of
from .options import parse
from .stages import calibrated, optimized, predictions_folder, stages_of
from .study import Context, Study

FIRST_RUNS = 20  # of the finest model at most, that a forecast starts from
LEADING_INPUTS = 3  # of each output, that are printed
DOCUMENTS = (
    "statistics",
    "comparison",
    "frontier",
    "plan",
    "estimate",
    "sensitivity",
    "run",
    "posterior",
    "optimum",
    "prediction",
)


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
    """Run a study on every rank. `sampling` has further options for the calls that run models."""
    preset = study.presets[options.preset]
    request = request_of(preset, options)
    results = [options.output / f"{name}.json" for name in DOCUMENTS]
    on_root(partial(require_replaceable, *results, options.output / "report.html"))
    if "on_failure" in request:  # it is for the pilot too, and no part of a plan
        sampling["on_failure"] = request.pop("on_failure")
    sampling.update(
        seed=options.seed,
        team_size=options.team_size,
        store=options.output / "store",
        trust_changes=options.trust_changes,
    )
    problem = study.problem(options)
    if not options.statistics:  # which otherwise name the models
        problem = problem._with_models(preset.models or problem.names)
    context = Context(options, problem, None, request)
    _say(f"{study.title or study.name}, on {World().size} rank(s)", *_notices(study, context))
    run = _in_stages if preset.calibrate or preset.optimize else _estimate
    try:
        run(study, context, sampling)
    except StoreError as error:
        error.args = (f"{error} --output DIR starts a store in another folder.",)
        raise


def _estimate(study: Study, context: Context, sampling: dict[str, Any]) -> Estimate | None:
    """Estimate by the chosen method, and write the report."""
    options = context.options
    method = _adaptive if options.adaptive or options.analyze else _two_stage
    context = method(study, context, sampling)
    if context.estimate or context.statistics:
        on_root(partial(_report, study, context))
    return context.estimate


def _in_stages(study: Study, context: Context, sampling: dict[str, Any]) -> None:
    """Calibrate, choose the design, and estimate in a sub-folder, as far as the study asks."""
    options = context.options
    calibrating, optimizing, estimates = stages_of(study.presets[options.preset], context)
    if estimates and not options.analyze:  # a faulty request is refused before any solve
        Goal.parse(given_values(context.request, *ADAPTIVE), context.problem)
    if calibrating:
        context = calibrated(context, calibrating, sampling)
    if optimizing:
        context = optimized(context, optimizing, sampling)
    results = {"posterior": context.posterior, "optimum": context.optimum, "prediction": None}
    for name, found in results.items():
        if not found:  # so any such file is of an earlier run
            on_root(partial((context.folder / f"{name}.json").unlink, missing_ok=True))
    if estimates:
        folder = on_root(partial(predictions_folder, context.folder, context.problem))
        own = replace(context, options=Namespace(**vars(options) | {"output": folder}))
        if result := _estimate(study, own, sampling | {"store": folder / "store"}):
            on_root(partial(result.save, context.folder / "prediction.json"))
        study = replace(study, figures=None)
    on_root(partial(_report, study, context))


def _say(*lines: object) -> None:
    on_root(partial(print, *lines, sep="\n"))


def _notices(study: Study, context: Context) -> Iterator[str]:
    """Yield what the choice of the method has done that the user did not ask for."""
    options = context.options
    if options.analyze:
        return
    preset = study.presets[options.preset]
    if options.adaptive:
        if study.experiment and not preset.adaptive:
            yield "The study's experiment needs a pilot, so it is left out. --no-adaptive runs it."
    elif options.adaptive_asked is None:
        yield f"A fixed plan began {options.output}, and goes on. --adaptive changes the method."
    if "budget" in preset.request and "budget" not in context.request:
        yield "The study's budget cannot go with this tolerance, so it does not apply."


def _two_stage(study: Study, context: Context, sampling: dict[str, Any]) -> Context:
    """Get the statistics, compare the methods, and follow the plan unless it is only asked for."""
    context = fixed_plan.with_statistics(study, context, sampling)
    on_root(partial(fixed_plan.compare_methods, study, context))
    if not context.options.plan_only:
        context = _concluded(context, fixed_plan.follow_plan(context, sampling))
    if study.experiment:
        study.experiment(context)
    return context


def _adaptive(study: Study, context: Context, sampling: dict[str, Any]) -> Context:
    """Estimate adaptively, or only forecast that, or answer from the stored runs."""
    options = context.options
    problem = context.problem
    if options.costs == "measured":
        problem = problem._with_models(problem.names, cost=None)
        context = replace(context, problem=problem)
    if options.analyze:
        ask = partial(analyze, problem, context.folder, trust_changes=options.trust_changes)
        result = on_root(partial(ask, quantities=context.request.get("quantities")))
        return _concluded(context, result)
    if options.plan_only:
        ahead = _forecast(context, sampling)
        workers = getattr(options, "workers", None) or fixed_plan.teams(options)
        left = duration((ahead.seconds or 0) * (1 - ahead.spent / ahead.cost) / workers)
        wait = f"On {workers} worker(s), the rest takes {left}, plus a few solves' time of waiting."
        _say("", ahead, wait)
        return context
    result = estimate(problem, adaptive=options.adaptive_asked, **sampling, **context.request)
    context = _concluded(context, result)
    if study.experiment and study.presets[options.preset].adaptive:
        study.experiment(context)
    return context


def _forecast(context: Context, sampling: dict[str, Any]) -> Forecast:
    """Return the forecast. A store without enough runs first gets a few, as the real run begins."""
    problem = context.problem
    request = context.request
    store = sampling["store"]
    ask = partial(forecast, problem, store, trust_changes=sampling["trust_changes"], **request)
    with contextlib.suppress(StoreError):  # the estimate below names any other fault
        return on_root(ask)
    if "total_tolerance" in request:
        problem = up_to(problem, candidates(problem)[0])
    given = given_values(request, "budget", "points", "learn")
    caps = dict(request.get("max_samples", {}))
    finest = problem.names[0]
    caps[finest] = min(caps.get(finest, FIRST_RUNS), FIRST_RUNS)
    estimate(
        problem, adaptive=True, normalized_tolerance=1 / 64, max_samples=caps, **given, **sampling
    )
    on_root(partial(note_stop, store, "Only the runs for a forecast have been made."))
    return on_root(ask)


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
    """Print and save the Sobol' indices, or say why there are none."""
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
    if max(map(len, found.total.values())) > 1:
        print(f"\n{found._tables(LEADING_INPUTS)[0].text()}")
        found.save(path)


def _report(study: Study, context: Context) -> None:
    """Save the figures, and write the report."""
    from ..report import write_report  # only the root needs matplotlib, which is slow to load

    folder = context.folder
    if context.statistics and study.pareto_exponents:
        fixed_plan.trace_frontier(study, context)
    if context.estimate:
        _rank_inputs(context)
        if figure := context.problem.discretisation.picture(context.problem, context.estimate):
            context.save("fields", figure, "The estimated fields.")
    if study.figures and not context.options.analyze:  # they may call a solver
        study.figures(context)
    is_answered = context.estimate or context.posterior or context.optimum
    if is_answered or not (folder / "estimate.json").exists():  # else keep that one's command
        Provenance.here(World().size, study.title or study.name).save(folder / "run.json")
    print(f"\nReport: {write_report(folder)}")
