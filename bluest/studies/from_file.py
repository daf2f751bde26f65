"""`bluest run`: a study from a file, on the shared command line."""

import contextlib
import time
from argparse import ArgumentParser
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ..adapters.study_file import read_study
from ..engines.mpi import World, on_root
from ..evaluation.external import check_externals, example_inputs, unused_input_warnings
from ..evaluation.faults import describe
from ..evaluation.models import Functions
from ..evaluation.process import Signals
from ..evaluation.team import Team
from ..laws.words import moments_table
from ..support import checks
from ..support.errors import ModelError
from ..values.problem import Problem
from ..values.samplers import inputs_of
from .options import only_analyzes, parse
from .runner import run_study
from .study import Preset, Study


def _arguments(parser: ArgumentParser) -> None:
    parser.prog = "bluest run STUDY.toml"
    add = parser.add_argument
    add("--workers", type=int, default=1, metavar="N", help="evaluations at a time, without MPI")
    add("--check", action="store_true", help="only try each model once, and show what was read")
    add("--keep", action="store_true", help="keep the folders of successful evaluations too")


def run_file(path: Path, arguments: Sequence[str]) -> None:
    World()  # from here on, a rank that fails alone is noticed
    file = read_study(path)
    content = file.content
    study = Study(
        name=path.absolute().parent.name if path.stem == "study" else path.stem,
        title=content.get("title", ""),
        problem=lambda options: file.problem(
            options.output / "evaluations",
            keep=options.keep or options.check,
            solvers=options.check or not only_analyzes(options),
        ),
        presets={"": Preset(pilot_samples=content.get("pilot_samples", 100), request=file.request)},
        arguments=_arguments,
    )
    options = parse(study, [*["--adaptive"] * content.get("adaptive", True), *arguments])
    if options.check:
        return on_root(lambda: _try_each(study.problem(options), options.seed))
    sampling: dict[str, Any] = {"on_failure": content.get("on_failure", "raise")}
    with contextlib.ExitStack() as stack:
        if checks.whole(options.workers, "--workers", 1) > 1:  # the work is in other processes
            sampling["executor"] = stack.enter_context(ThreadPoolExecutor(options.workers))
        run_study(study, options, **sampling)


def _try_each(problem: Problem, seed: int) -> None:
    check_externals(problem)
    inputs = example_inputs(problem, checks.whole(seed, "--seed"))
    functions = Functions(problem, Team(), Signals())
    print(f"Input: {describe({name: value.tolist() for name, value in inputs[0].items()})}")
    print(moments_table(inputs_of(problem.sampler)).text())
    for warning in unused_input_warnings(problem):
        print(f"Warning: {warning}")
    for k, name in enumerate(problem.names):
        began, function = time.perf_counter(), functions.get(k)
        try:
            outputs = function(inputs[k]) if function else {}
        except ModelError as error:
            raise ModelError(f"The model {name!r} failed: {error}") from None
        shown = ", ".join(f"{output} = {describe(value)}" for output, value in outputs.items())
        print(f"{name}: {shown} ({time.perf_counter() - began:.2g} s)")
