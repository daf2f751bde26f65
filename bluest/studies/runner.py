"""Runs a study: pilot, the four methods, the estimate, the figures and the report."""

import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .. import plots
from ..allocation.comparison import compare, pareto
from ..api import estimate, pilot
from ..engines.mpi import World, on_root
from ..report import write_report
from ..support.console import run_command
from ..support.display import amount, duration
from ..support.errors import StoreError
from ..support.provenance import Provenance
from ..values.estimate import Estimate
from .options import given_statistics, parse, request_of, restricted, with_chosen_costs
from .study import Context, Study


def main(study: Study | Callable[[], Study], arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the shared command line for a study, on every rank, and exit.

    Args:
        study: The study, or a function that loads it, so that its errors are reported like others.
        arguments: The command line's words; by default those of the program.
    """
    try:
        status = run_command(lambda: _run(study() if callable(study) else study, arguments))
    except Exception:
        if World().size == 1:
            raise
        traceback.print_exc()
        World().abort()  # the other ranks would wait for this one for ever
    sys.exit(status)


def _run(study: Study, arguments: Sequence[str] | None) -> None:
    options = parse(study, arguments)
    preset, request = study.presets[options.preset], request_of(study, options)
    sampling: dict[str, Any] = {"seed": options.seed, "team_size": options.team_size}
    sampling["store"] = options.output / "store"
    problem = study.problem(options)
    on_root(lambda: print(f"{study.title or study.name}, on {World().size} rank(s)"))
    try:
        if options.statistics:
            statistics = on_root(partial(given_statistics, study, options, problem))
            problem = restricted(problem, statistics.models)
        else:
            problem = restricted(problem, preset.models)
            samples = (
                preset.pilot_samples if options.pilot_samples is None else options.pilot_samples
            )
            statistics = pilot(problem, samples, **sampling)
        statistics = with_chosen_costs(statistics, options, problem)
        context = Context(options, problem, statistics, request)
        on_root(partial(_compare, study, context))
        if not options.plan_only:
            if statistics.seconds is None:  # a few samples, only to tell how long the run takes
                timed = pilot(problem, 4, **sampling)
                statistics = replace(statistics, seconds=timed.seconds)
            announce = partial(_announce, context)
            result = estimate(
                problem, statistics=statistics, on_plan=announce, **sampling, **request
            )
            context = replace(context, estimate=result)
            on_root(partial(_conclude, context, result))
        if study.experiment:
            study.experiment(context)
    except StoreError as error:
        raise StoreError(f"{error} The store is in the folder given by --output.") from None
    on_root(partial(_report, study, context))


def _compare(study: Study, context: Context) -> None:
    statistics, folder = context.statistics, context.folder
    print(f"\n{statistics}")
    statistics.save(folder / "statistics.json")
    comparison = compare(statistics, **context.request)
    print(f"\n{comparison}")
    comparison.save(folder / "comparison.json")
    context.save("costs", plots.costs(comparison, study.cost_styles), "")
    plan = comparison["mlblue"]
    if context.options.plan_only:
        print(f"\n{plan}")
        plan.save(folder / "plan.json")
        if statistics.seconds is not None:
            seconds = np.array(list(plan.evaluations.values())) @ statistics.seconds
            _print_time(context, seconds / (World().size // context.options.team_size or 1))


def _announce(context: Context, forecast: Any) -> None:
    print(f"\n{forecast.plan}")
    forecast.plan.save(context.folder / "plan.json")
    _print_time(context, forecast.seconds)


def _print_time(context: Context, seconds: float) -> None:
    source = (
        "the statistics file's timings" if context.options.statistics else "the pilot's timings"
    )
    print(f"\nExpected wall time: {duration(seconds)} on {World().size} rank(s), by {source}.")
    if any("tolerance" in name for name in context.request):
        print("More samples follow if the measured error is above the tolerance.")


def _conclude(context: Context, estimate: Estimate) -> None:
    estimate.save(context.folder / "estimate.json")
    print(f"\n{estimate}")
    statistics = context.statistics
    if list(estimate.samples) == [statistics.models[0]]:  # this was plain Monte Carlo
        return
    needed = [(statistics.std[s] / stderr) ** 2 for s, stderr in estimate.stderr.items() if stderr]
    plain = max(min(needed, default=1), 1) * statistics.costs[0]
    print(
        f"Saving over plain Monte Carlo: {plain / estimate.cost:,.1f} times. By the pilot's "
        f"variances, it would cost {amount(plain)} for the same largest normalised error."
    )


def _report(study: Study, context: Context) -> None:
    statistics, folder = context.statistics, context.folder
    context.save("correlations", plots.correlations(statistics), "")
    if study.pareto_exponents:
        taus = 10.0 ** np.array(study.pareto_exponents) / np.linalg.norm(statistics.costs)
        largest = context.request.get("max_group_size")
        frontier = pareto(statistics, taus, scales=1, max_group_size=largest)
        frontier.save(folder / "frontier.json")
        context.save("frontier", plots.frontier(frontier), "The Pareto frontier of cost and error.")
    if study.figures:
        study.figures(context)
    if context.estimate or not (folder / "estimate.json").exists():  # else keep that one's command
        Provenance.here(World().size, study.title or study.name).save(folder / "run.json")
    print(f"\nReport: {write_report(folder)}")
