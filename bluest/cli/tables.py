"""bluest statistics, tasks and combine: for models that run elsewhere."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ..external.export import for_spreadsheets
from ..external.tables.numbers import MARKS
from ..external.tables.pilots import statistics_of
from ..external.tables.sheet import Sheet, read_sheet
from ..external.tables.tasks import check_size, estimate_of, task_list
from ..mlblue.plan import Plan
from ..support import checks, files
from ..support.errors import InputError
from .arguments import AddCommand, by_model, deliver, names, protect

TABLES = (
    "columns sample, model and one for each output; or one for each model and output; or Dakota's "
    "tabular files, also as MODEL=FILE"
)


def add_commands(command: AddCommand) -> None:
    pilot = command("statistics", _statistics, "make statistics from a pilot's table")
    add = pilot.add_argument
    add("tables", nargs="+", metavar="PILOT.csv", help=TABLES)
    add("--costs", type=by_model, required=True, metavar="MODEL=C,…", help="high fidelity first")
    add("--high-fidelity", metavar="MODEL", help="if it is not the first and the dearest")
    add("--outputs", type=names, metavar="NAME,…", help="only these columns")
    tasks = command("tasks", _tasks, "list a plan's runs as a table to fill in")
    combine = command("combine", _combine, "make the estimate from the filled-in table")
    for planned in (tasks, combine):
        planned.add_argument("plan", metavar="PLAN")
        planned.add_argument(
            "--first-sample",
            type=int,
            default=1,
            metavar="N",
            help="the first sample number (default: 1)",
        )
    tasks.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")
    combine.add_argument("tables", nargs="+", metavar="RESULTS.csv", help=TABLES)
    for reading in (pilot, combine):
        add = reading.add_argument
        add("--output", type=Path, metavar="FILE", help="write JSON")
        add("--inputs", type=names, metavar="NAME,…", help="the variables that pair Dakota's rows")
        add("--encoding", metavar="NAME", help="such as cp1250; by default Unicode or cp1252")
        add("--decimal", choices=list(MARKS), help="by default detected")


def _source(text: str, models: Sequence[str]) -> tuple[str | None, str]:
    """Split FILE or MODEL=FILE. A file's own name may hold an equals sign too."""
    model, sign, path = text.partition("=")
    if not sign or os.path.exists(text) or not (model in models or os.path.exists(path)):
        return None, text
    return models[checks.position(model, models, "model")], path


def _read(
    options: argparse.Namespace, models: Sequence[str], outputs: Sequence[str] | None
) -> Sheet:
    sources = [_source(text, models) for text in options.tables]
    protect(options.output, *(path for _, path in sources))
    sheet = read_sheet(
        sources,
        models,
        outputs,
        inputs=options.inputs,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    for note in sheet.notes:
        print(f"note: {note}", file=sys.stderr)
    return sheet


def _statistics(options: argparse.Namespace) -> None:
    sheet = _read(options, list(options.costs), options.outputs)
    deliver(statistics_of(sheet, options.costs, options.high_fidelity), options.output)


def _plan(options: argparse.Namespace) -> Plan:
    if checks.whole(options.first_sample, "--first-sample") > 10**14:
        raise InputError("--first-sample must be at most 1e14; spreadsheets round longer numbers.")
    plan = Plan.load(options.plan)
    check_size(plan)
    return plan


def _tasks(options: argparse.Namespace) -> None:
    text = task_list(_plan(options), options.first_sample)
    if options.output is None:
        sys.stdout.write(text)
        return
    content = for_spreadsheets(text)
    if options.output.is_file() and files.read_bytes(options.output) not in (b"", content):
        raise InputError(f"{options.output} exists and may hold results. Choose another name.")
    files.write_atomically(options.output, content)
    print(
        f"Wrote {options.output}. Rows with the same sample number share one random input. Draw "
        "each afresh: an input of the pilot would bias the estimate."
    )


def _combine(options: argparse.Namespace) -> None:
    protect(options.output, options.plan)
    plan = _plan(options)
    used = [model for model, runs in plan.evaluations.items() if runs]
    sheet = _read(options, used, plan.outputs)
    deliver(estimate_of(plan, sheet, options.first_sample), options.output)
