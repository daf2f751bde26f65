"""What a study may do before it estimates: calibrate its inputs, and choose its design."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..api import calibrate, optimize
from ..api.asking import answered_again
from ..api.calibrating import calibration, with_problem
from ..api.methods import GOAL
from ..api.optimizing import with_its_problem
from ..execution.engines.mpi import on_root
from ..optimization.request import DesignRequest
from ..optimization.result import optimum_of
from ..problem import Problem
from ..runs.identity import laws_of
from ..runs.store.reader import read_store
from ..support import checks
from ..support.errors import InputError
from .method import given_values
from .study import Context, Preset


def stages_of(preset: Preset, context: Context) -> tuple[dict[str, Any], dict[str, Any], bool]:
    """Return the checked arguments of `calibrate` and of `optimize`, and whether to estimate too.

    Without an estimate, the command line's goal is for the last of the two.
    """
    options = context.options
    calibrating = dict(preset.calibrate or {})
    optimizing = dict(preset.optimize or {})
    if options.plan_only and (calibrating or optimizing):
        raise InputError("This study has no forecast. Leave out --plan-only, and give a budget.")
    estimates = bool(preset.request.keys() & {*GOAL})
    if optimizing and "quantities" in context.request:
        optimizing.setdefault("quantities", context.request["quantities"])
    elif "quantities" in context.request:
        estimates = True
    if not estimates and (last := optimizing or calibrating):
        last.update(given_values(vars(options), *GOAL))
    if calibrating:
        _checked(calibration, context.problem, calibrating, "calibrate")
    if optimizing:
        _checked(DesignRequest, context.problem, optimizing, "optimize")
    return calibrating, optimizing, estimates


def _checked(function: Callable[..., Any], problem: Problem, given: Any, what: str) -> None:
    """Refuse these arguments before any solve, unless the function accepts them."""
    _, *parameters = inspect.signature(function).parameters.values()
    for name in given:
        checks.position(name, [each.name for each in parameters], f"setting of {what}:")
    for each in parameters:
        if each.default is each.empty and each.name not in given:
            raise InputError(f"The study's {what} needs {each.name}.")
    function(problem, **given)


def calibrated(context: Context, asked: Mapping[str, Any], sampling: Mapping[str, Any]) -> Context:
    """Calibrate, and return the context with the posterior and its problem."""
    problem = context.problem
    if context.options.analyze:
        found = with_problem(_again(calibration(problem, **asked), problem, sampling), problem)
    else:
        found = calibrate(problem, **asked, **sampling)
    on_root(partial(_show, found, context.folder / "posterior.json"))
    return replace(context, posterior=found, problem=found.problem)


def optimized(context: Context, asked: Mapping[str, Any], sampling: Mapping[str, Any]) -> Context:
    """Choose the design, and return the context with the optimum and its problem."""
    problem = context.problem
    if context.options.analyze:
        estimator = partial(optimum_of, request=DesignRequest(problem, **asked))
        found = with_its_problem(_again(estimator, problem, sampling), problem)
    else:
        found = optimize(problem, **asked, **sampling)
    on_root(partial(_show, found, context.folder / "optimum.json"))
    return replace(context, optimum=found, problem=found.problem)


def _again(estimator: Any, problem: Problem, sampling: Mapping[str, Any]) -> Any:
    where = sampling["store"], sampling["trust_changes"]
    return on_root(partial(answered_again, estimator, problem, *where))


def _show(result: Any, path: Path) -> None:
    result.save(path)
    print(f"\n{result}")


def predictions_folder(folder: Path, problem: Problem) -> Path:
    """Return the sub-folder for these predictions. Those under other laws stay."""
    for number in itertools.count(1):
        found = folder / ("predictions" if number == 1 else f"predictions-{number}")
        if not (found / "store" / "store.json").exists():
            break
        stored = read_store(found).identity
        if (stored.laws, stored.sampler) == laws_of(problem.sampler):
            break
    return found
