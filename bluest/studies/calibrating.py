"""A study's calibration, and the folder of the predictions that follow from it."""

import itertools
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..api import calibrate
from ..api.methods import GOAL
from ..calibration.prediction import problem_of
from ..execution.engines.mpi import on_root
from ..problem import Problem
from ..results.posterior import Posterior
from ..runs.identity import Identity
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
        posterior = on_root(partial(Posterior.load, path))
        posterior = replace(posterior, problem=problem_of(context.problem, posterior))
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
    present = Identity.of(problem, 0)
    for number in itertools.count(1):
        found = folder / ("predictions" if number == 1 else f"predictions-{number}")
        if not (found / "store" / "store.json").exists():
            break
        stored = read_store(found).identity
        if (stored.laws, stored.sampler) == (present.laws, present.sampler):
            break
    return found
