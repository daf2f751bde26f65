"""`bluest run`: a study from a file, on the shared command line."""

import contextlib
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..execution.engines.mpi import World, on_root
from ..execution.external import check_externals, example_inputs, unused_input_warnings
from ..execution.faults import describe
from ..execution.single import run_once
from ..external.importing import imported
from ..external.study_file import StudyFile, read_study
from ..inputs.samplers import inputs_of
from ..inputs.words import moments_table
from ..problem import Problem
from ..support import checks
from ..support.display import warning_notes
from ..support.errors import InputError
from .options import parse
from .runner import run_study
from .stages import stages_of
from .study import Context, Preset, Study


def _arguments(parser: ArgumentParser) -> None:
    parser.prog = "bluest run STUDY.toml"
    add = parser.add_argument
    add("--workers", type=int, default=1, metavar="N", help="evaluations at a time, without MPI")
    add("--check", action="store_true", help="only try each model once, and show what was read")
    add("--keep", action="store_true", help="keep the folders of successful evaluations too")


def _study(file: StudyFile, arguments: Sequence[str]) -> tuple[Study, Namespace]:
    """Return the study that a file describes, and its options."""
    path = file.path
    adaptive = file.content.get("adaptive")
    preset = Preset(
        request=file.request,
        adaptive=adaptive,
        pilot_samples=file.content.get("pilot_samples"),
        calibrate=file.calibration,
        optimize=file.content.get("optimize"),
    )
    study = Study(
        name=path.absolute().parent.name if path.stem == "study" else path.stem,
        title=file.content.get("title", ""),
        problem=lambda options: file.problem(
            options.output / "evaluations",
            keep=options.keep or options.check,
            solvers=options.check or not options.analyze,
        ),
        presets={"": preset},
        arguments=_arguments,
    )
    return study, parse(study, ["--adaptive", *arguments] if adaptive else arguments)


def import_file(path: Path, table: Path, arguments: Sequence[str]) -> None:
    """Add a table's runs to the store that the study's file would use with these arguments."""
    file = read_study(path)
    study, options = _study(file, arguments)
    try:
        problem = study.problem(options)
    except InputError:  # a template or a program is missing, so nothing will be verified
        problem = file.problem(None, keep=False, solvers=False)
    count, warnings = imported(problem, options.output / "store", table, options.trust_changes)
    print(f"Imported {count:,} new runs into {options.output}.", *warning_notes(warnings), sep="\n")


def run_file(path: Path, arguments: Sequence[str]) -> None:
    """Run the study that a file describes, on every rank."""
    World()  # from here on, a rank that fails alone is noticed
    file = read_study(path)
    study, options = _study(file, arguments)
    if options.check:
        problem = study.problem(options)
        stages_of(study.presets[""], Context(options, problem, None, file.request))
        return on_root(lambda: _try_each(problem, options.seed))
    sampling: dict[str, Any] = {"on_failure": file.content.get("on_failure", "raise")}
    with contextlib.ExitStack() as stack:
        if checks.whole(options.workers, "--workers", 1) > 1:  # the work is in other processes
            sampling["executor"] = stack.enter_context(ThreadPoolExecutor(options.workers))
        run_study(study, options, **sampling)


def _try_each(problem: Problem, seed: int) -> None:
    """Print the inputs' laws, and what each model gives at one input."""
    check_externals(problem)
    inputs = example_inputs(problem, checks.whole(seed, "--seed"))
    given = {name: np.asarray(value).tolist() for name, value in inputs[0].items()}
    print(f"Input: {describe(given)}")
    print(moments_table(inputs_of(problem.sampler)).text())
    for warning in unused_input_warnings(problem):
        print(f"Warning: {warning}")
    for k, name in enumerate(problem.names):
        began = time.perf_counter()
        outputs = run_once(problem, k, inputs[k])
        shown = ", ".join(f"{output} = {describe(value)}" for output, value in outputs.items())
        print(f"{name}: {shown} ({time.perf_counter() - began:.2g} s)")
