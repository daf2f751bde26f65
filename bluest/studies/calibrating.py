"""A study's calibration, and the folder of the predictions that follow from it."""

import itertools
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..api import calibrate
from ..api.asking import answered_again
from ..api.calibrating import calibration, with_problem
from ..api.methods import GOAL
from ..execution.engines.mpi import on_root
from ..problem import Problem
from ..runs.identity import laws_of
from ..runs.store.reader import read_store
from ..support import checks
from ..support.errors import InputError
from .study import Context

ARGUMENTS = ("data", "noise", "tolerance", "budget")


def calibrated(context: Context, asked: Mapping[str, Any], sampling: Mapping[str, Any]) -> Context:
    """Calibrate, print and save the posterior, and return the context with it."""
    options = context.options
    path = context.folder / "posterior.json"
    for name in asked:
        checks.position(name, ARGUMENTS, "key of calibrate:")
    if not {"data", "noise"} <= {*asked}:
        raise InputError("A preset's calibrate needs both data and noise.")
    if options.plan_only:
        raise InputError("A calibration has no forecast. Leave out --plan-only, and give a budget.")
    if options.analyze:
        estimator = calibration(context.problem, **asked)
        where = context.problem, sampling["store"], options.trust_changes
        posterior = with_problem(
            on_root(partial(answered_again, estimator, *where)), context.problem
        )
    else:
        posterior = calibrate(context.problem, **asked, **sampling)
    on_root(partial(posterior.save, path))
    on_root(partial(print, "", posterior, sep="\n"))
    return replace(context, posterior=posterior)


def with_flags(asked: Mapping[str, Any], options: Namespace) -> dict[str, Any]:
    """Return the arguments of a calibration that no prediction follows, with the flags' goal."""
    flags = {name: value for name in GOAL if (value := getattr(options, name, None))}
    for name in flags.keys() - set(ARGUMENTS):
        raise InputError(f"This study only calibrates, so it has no {name}. Give --tolerance.")
    return {**asked, **flags}


def predictions_folder(folder: Path, problem: Problem) -> Path:
    """Return the sub-folder for these predictions. Those of another posterior stay."""
    for number in itertools.count(1):
        found = folder / ("predictions" if number == 1 else f"predictions-{number}")
        if not (found / "store" / "store.json").exists():
            break
        stored = read_store(found).identity
        if (stored.laws, stored.sampler) == laws_of(problem.sampler):
            break
    return found
