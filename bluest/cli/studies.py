"""bluest report, new and example."""

import argparse
import importlib.util
import runpy
import shlex
import sys
from pathlib import Path

from ..support import checks, files
from ..support.errors import InputError
from .arguments import AddCommand

# Found by name and never imported here, since the core must work without DOLFINx.
APPLICATIONS = "bluest_applications"
EXAMPLES = ("diffusion", "navier_stokes", "hodgkin_huxley")
TEMPLATE = ("study.py", "job.sbatch")


def add_commands(command: AddCommand) -> None:
    report = command("report", _report, "write report.html for a store or an output folder")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("--title", help="default: the study's title, or the folder's name")
    new = command("new", _new, "write a small DOLFINx study to start from")
    new.add_argument("folder", type=Path, metavar="DIR")
    example = command("example", _example, "run one of the paper's applications")
    example.add_argument("name", metavar="NAME", help=", ".join(EXAMPLES))
    example.add_argument("rest", nargs=argparse.REMAINDER, metavar="…", help="its own options")


def _report(options: argparse.Namespace) -> None:
    from ..report import write_report  # matplotlib is slow to load

    print(f"Report: {write_report(options.folder, title=options.title)}")


def _new(options: argparse.Namespace) -> None:
    if taken := [name for name in TEMPLATE if (options.folder / name).exists()]:
        raise InputError(f"{options.folder / taken[0]} exists already. Choose another folder.")
    spec = importlib.util.find_spec(APPLICATIONS)
    if spec is None or spec.origin is None:
        raise InputError("The template is missing from this installation. Install bluest again.")
    for name in TEMPLATE:
        source = Path(spec.origin).parent / "template" / name
        files.write_atomically(options.folder / name, files.read_bytes(source))
    print(
        f"Wrote {' and '.join(TEMPLATE)}. To run the study:\n"
        f"  cd {shlex.quote(str(options.folder))}\n  mpirun -n 2 python study.py --adaptive"
    )


def _example(options: argparse.Namespace) -> None:
    name = EXAMPLES[checks.position(options.name.replace("-", "_").lower(), EXAMPLES, "example")]
    sys.argv = [name, *options.rest]
    runpy.run_module(f"{APPLICATIONS}.{name}", run_name="__main__")
