"""bluest run, status, report, export, import, new and example."""

import argparse
import importlib.util
import os
import runpy
import shlex
import sys
from pathlib import Path

from ..api.listing import table_of
from ..external.export import write_csv
from ..runs.store.reader import read_store
from ..runs.store.status import status_of
from ..studies.from_file import import_file, run_file
from ..support import checks, files
from ..support.display import warning_notes
from ..support.errors import InputError
from .arguments import AddCommand

# Found by name and never imported here, since the core must work without DOLFINx.
APPLICATIONS = "bluest_applications"
EXAMPLES = ("diffusion", "navier_stokes", "hodgkin_huxley", "circuit", "cantilever")
TEMPLATES = {  # the script becomes study.py
    "plate": ("study.py", "plate.geo"),
    "elasticity": ("elasticity.py",),
    "reaction": ("reaction.py",),
    "aquifer": ("aquifer.py", "aquifer.geo", "near_well.geo"),
    "bracket": ("bracket.py", "bracket.geo"),
    "diffusion": ("diffusion.py",),
    "neuron": ("neuron.py",),
    "cylinders": ("cylinders.py", "cylinders.geo", "first.geo", "second.geo", "neither.geo"),
}
TOML_TEMPLATE = ("study.toml", "case.template", "solver.awk")


def add_commands(command: AddCommand) -> None:
    """Add the commands that start a study, run it or look into its folder."""
    run = command("run", _run, "run the study that a TOML file describes")
    run.epilog = (
        "The options include --output DIR, --seed N, --workers N, and --check, which tries each "
        "model once. `bluest run STUDY.toml --help` lists them all."
    )
    run.add_argument("study", type=Path, metavar="STUDY.toml")
    rest = run.add_argument("rest", nargs=argparse.REMAINDER, metavar="…", help="its options")
    rest.required = False
    status = command("status", _status, "tell how far a study is, also while it runs")
    status.add_argument("folder", type=Path, metavar="DIR", help="a store or an output folder")
    report = command("report", _report, "write report.html for a store or an output folder")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("--title", help="default: the study's title, or the folder's name")
    export = command("export", _export, "write a store's runs as a CSV file")
    export.add_argument("folder", type=Path, metavar="DIR", help="a store or an output folder")
    export.add_argument("table", type=Path, metavar="FILE.csv")
    taking = command("import", _import, "add runs that were made elsewhere to a study's store")
    taking.add_argument("study", type=Path, metavar="STUDY.toml")
    taking.add_argument("table", type=Path, metavar="FILE.csv", help="or another study's folder")
    taking.add_argument("--output", metavar="DIR", help="default: as for `bluest run`")
    taking.add_argument("--trust-changes", nargs="+", metavar="NAME", help="as for `bluest run`")
    new = command("new", _new, "write a small study to start from")
    kind = new.add_mutually_exclusive_group().add_argument
    kind("--toml", action="store_true", help="a study.toml for any program, not DOLFINx")
    kind("--like", choices=TEMPLATES, default="plate", help="default: plate")
    new.add_argument("folder", type=Path, metavar="DIR")
    example = command(
        "example",
        _example,
        "run one of the paper's applications, or a study of ngspice or CalculiX",
    )
    example.add_argument("name", metavar="NAME", help=", ".join(EXAMPLES))
    example.add_argument("rest", nargs=argparse.REMAINDER, metavar="…", help="its own options")


def _status(options: argparse.Namespace) -> None:
    print(status_of(options.folder))


def _report(options: argparse.Namespace) -> None:
    from ..report import write_report  # matplotlib is slow to load

    print(f"Report: {write_report(options.folder, title=options.title)}")


def _export(options: argparse.Namespace) -> None:
    if options.table.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".toml", ".py"):
        raise InputError(f"export writes CSV, so {options.table} would mislead. End it in .csv.")
    table, lacking = table_of(read_store(options.folder))
    write_csv(table, options.table)
    print(
        f"Wrote {len(table['sample']):,} runs to {options.table}.",
        *warning_notes(lacking),
        sep="\n",
    )


def _run(options: argparse.Namespace) -> None:
    run_file(options.study, options.rest)


def _import(options: argparse.Namespace) -> None:
    arguments = ["--output", options.output] if options.output else []
    if options.trust_changes:
        arguments += ["--trust-changes", *options.trust_changes]
    import_file(options.study, options.table, arguments)


def _shipped(name: str) -> Path:
    """Return the folder of this name among the installed applications."""
    spec = importlib.util.find_spec(APPLICATIONS)
    if spec is None or spec.origin is None:
        raise InputError(f"The {name} is missing from this installation. Install bluest again.")
    return Path(spec.origin).parent / name


def _new(options: argparse.Namespace) -> None:
    sources = [*(TOML_TEMPLATE if options.toml else TEMPLATES[options.like]), "job.sbatch"]
    names = ["study.py" if name.endswith(".py") else name for name in sources]
    for name in names:
        if os.path.lexists(options.folder / name):
            raise InputError(f"{options.folder / name} exists already. Choose another folder.")
    for name, source in zip(names, sources):
        files.write_atomically(
            options.folder / name, files.read_bytes(_shipped("template") / source)
        )
    command = "bluest run study.toml" if options.toml else "mpirun -n 2 python study.py"
    print(
        f"Wrote {', '.join(names[:-1])} and {names[-1]}. To run the study:\n"
        f"  cd {shlex.quote(str(options.folder))}\n  {command}"
    )


def _example(options: argparse.Namespace) -> None:
    name = EXAMPLES[checks.position(options.name.replace("-", "_").lower(), EXAMPLES, "example")]
    if (study := _shipped(name) / "study.toml").exists():
        return run_file(study, options.rest)
    sys.argv = [name, *options.rest]
    runpy.run_module(f"{APPLICATIONS}.{name}", run_name="__main__")
