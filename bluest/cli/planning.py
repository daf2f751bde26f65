"""bluest allocate, compare and pareto."""

import argparse
import io
from pathlib import Path
from typing import Any

from ..mlblue.allocation.allocate import allocate
from ..mlblue.allocation.comparison import compare, pareto
from ..mlblue.allocation.request import OBJECTIVES
from ..mlblue.plan import METHODS
from ..mlblue.statistics import Statistics
from ..support import files
from ..support.errors import InputError
from ..support.ownership import require_replaceable
from .arguments import AddCommand, by_model, deliver, numbers, protect

REQUEST = (
    *("tolerance", "normalized_tolerance", "budget", "tau", "method", "objective", "weights"),
    *("scales", "max_group_size", "groups", "integer", "solver", "max_nodes"),
)


def add_commands(command: AddCommand) -> None:
    one = command("allocate", _allocate, "plan the groups, their counts and their weights")
    four = command("compare", _compare, "plan by MLBLUE, MLMC, MFMC and plain Monte Carlo")
    traced = command("pareto", _pareto, "trace the frontier of cost and error")
    for planning in (one, four):
        goal = planning.add_mutually_exclusive_group(required=True).add_argument
        goal("--tolerance", type=numbers, metavar="X", help="standard error; or OUTPUT=X,…")
        goal("--normalized-tolerance", type=numbers, metavar="X", help="in standard deviations")
        goal("--budget", type=float, metavar="B", help="the largest cost")
        goal("--tau", type=float, metavar="T", help="minimise the objective + T × cost")
    traced.add_argument("--tau", dest="taus", type=float, nargs="+", metavar="T")
    for planning in (one, traced):
        planning.add_argument(
            "--method", choices=list(METHODS), type=str.lower, help="default: mlblue"
        )
    for planning in (one, four, traced):
        _planning_options(planning)


def _planning_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("statistics", metavar="STATISTICS", help="a .json or .npz file")
    add("--costs", type=numbers, metavar="MODEL=C,…", help="in place of the file's")
    add("--max-group-size", type=int, metavar="N", help="the most models in a group")
    add("--max-samples", type=by_model, action="append", metavar="MODEL=N", help="may be repeated")
    add("--group", dest="groups", action="append", type=lambda text: text.split(","),
        metavar="MODEL,…", help="use only these groups; may be repeated")  # fmt: skip
    add("--objective", choices=list(OBJECTIVES), help="over the outputs (default: max)")
    add("--weights", type=numbers, metavar="OUTPUT=W,…", help="of the variances")
    add("--scales", type=numbers, metavar="OUTPUT=S,…", help="1 gives the paper's objective")
    add("--relaxed", dest="integer", action="store_const", const=False, help="real counts")
    add("--solver", choices=["socp", "sdp"], help="sdp is the paper's, and slow")
    add("--max-nodes", type=int, metavar="N", help="of branch and bound")
    add("--output", type=Path, metavar="FILE", help="write JSON")
    add("--plot", type=Path, metavar="FILE", help="write a figure: .png, .pdf or .svg")
    add("--plot-correlations", type=Path, metavar="FILE", help="draw the models' correlations")


def _request(options: argparse.Namespace) -> tuple[Statistics, dict[str, Any]]:
    request = {k: value for k in REQUEST if (value := getattr(options, k, None)) is not None}
    for caps in options.max_samples or ():
        for model, cap in caps.items():
            if request.setdefault("max_samples", {}).setdefault(model, cap) != cap:
                raise InputError(f"--max-samples gives {model!r} two different caps.")
    for path in filter(None, (options.plot, options.plot_correlations)):
        if path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"The figure {path} must end in .png, .pdf or .svg.")
        require_replaceable(path)
    protect(options.output, options.statistics)
    return Statistics.load(options.statistics, costs=options.costs), request


def _draw(options: argparse.Namespace, statistics: Statistics, kind: str, subject: Any) -> None:
    for path, name, value in (
        (options.plot, kind, subject),
        (options.plot_correlations, "correlations", statistics),
    ):
        if path:
            from .. import plots

            figure, form = getattr(plots, name)(value), path.suffix[1:].lower()
            if form == "png":
                content = plots.png(figure)
            else:
                figure.savefig(
                    buffer := io.BytesIO(), format=form, dpi=130, metadata={"Creator": "bluest"}
                )
                content = buffer.getvalue()
            files.write_result(path, content)


def _allocate(options: argparse.Namespace) -> None:
    statistics, request = _request(options)
    plan = allocate(statistics, **request)
    deliver(plan, options.output)
    _draw(options, statistics, "costs", {plan.method: plan})


def _compare(options: argparse.Namespace) -> None:
    statistics, request = _request(options)
    comparison = compare(statistics, **request)
    deliver(comparison, options.output)
    _draw(options, statistics, "costs", comparison)


def _pareto(options: argparse.Namespace) -> None:
    statistics, request = _request(options)
    frontier = pareto(statistics, options.taus, **request)
    deliver(frontier, options.output)
    _draw(options, statistics, "frontier", frontier)
