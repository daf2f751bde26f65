"""bluest allocate, compare and pareto."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..api.methods import PLANNING
from ..mlblue.allocation.allocate import allocate
from ..mlblue.allocation.comparison import compare, pareto
from ..mlblue.allocation.request import OBJECTIVES
from ..mlblue.plan import METHODS
from ..mlblue.statistics import Statistics
from ..support import checks, files
from ..support.errors import InputError
from ..support.ownership import require_replaceable
from .arguments import AddCommand, by_model, deliver, names, numbers, protect


def add_commands(command: AddCommand) -> None:
    """Add the commands that plan from a statistics file."""
    one = command(
        "allocate", partial(_plan, allocate), "plan the groups, their counts and their weights"
    )
    four = command(
        "compare", partial(_plan, compare), "plan by MLBLUE, MLMC, MFMC and plain Monte Carlo"
    )
    traced = command("pareto", partial(_plan, pareto), "trace the frontier of cost and error")
    for planning in (one, four):
        goal = planning.add_mutually_exclusive_group(required=True).add_argument
        goal("--tolerance", type=numbers, metavar="X", help="standard error; or OUTPUT=X,…")
        goal("--normalized-tolerance", type=numbers, metavar="X", help="in standard deviations")
        goal("--budget", type=float, metavar="B", help="the largest cost")
        goal("--tau", type=float, metavar="T", help="minimise the objective + T × cost")
    traced.add_argument("--tau", dest="taus", type=float, nargs="+", metavar="T")
    for planning in (one, traced):
        planning.add_argument("--method", choices=METHODS, type=str.lower, help="default: mlblue")
    for planning in (one, four, traced):
        _add_options(planning)


def _add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("statistics", metavar="STATISTICS", help="a .json or .npz file")
    add("--costs", type=numbers, metavar="MODEL=C,…", help="in place of the file's")
    add("--max-group-size", type=int, metavar="N", help="the most models in a group")
    add("--max-samples", type=by_model, action="append", metavar="MODEL=N", help="may be repeated")
    add(
        "--group",
        dest="groups",
        action="append",
        type=names,
        metavar="MODEL,…",
        help="use only these groups; may be repeated",
    )
    add("--objective", choices=OBJECTIVES, help="over the outputs (default: max)")
    add("--weights", type=numbers, metavar="OUTPUT=W,…", help="of the variances")
    add("--scales", type=numbers, metavar="OUTPUT=S,…", help="1 gives the paper's objective")
    add("--relaxed", dest="integer", action="store_false", help="real counts")
    add("--solver", choices=["socp", "sdp"], help="sdp is the paper's, and slow")
    add("--max-nodes", type=int, metavar="N", help="of branch and bound")
    add("--output", type=Path, metavar="FILE", help="write JSON")
    add("--plot", type=Path, metavar="FILE", help="write a figure: .png, .pdf or .svg")
    add("--plot-correlations", type=Path, metavar="FILE", help="draw the correlations")


def _plan(planner: Callable[..., Any], options: Namespace) -> None:
    """Call `allocate`, `compare` or `pareto` with the options, and deliver what it gives."""
    request = {
        name: value
        for name, value in vars(options).items()
        if name in (*PLANNING, "taus") and value is not None
    }
    if options.max_samples:
        caps = [cap for each in options.max_samples for cap in each.items()]
        checks.names([model for model, _ in caps], "--max-samples")
        request["max_samples"] = dict(caps)
    for path in filter(None, (options.plot, options.plot_correlations)):
        if path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"The figure {path} must end in .png, .pdf or .svg.")
        require_replaceable(path)
    protect(options.output, options.statistics)
    statistics = Statistics.load(options.statistics, costs=options.costs)
    result = planner(statistics, **request)
    deliver(result, options.output)

    if options.plot:
        subject = {result.method: result} if planner is allocate else result
        _draw("frontier" if planner is pareto else "costs", subject, options.plot)
    if options.plot_correlations:
        _draw("correlations", statistics, options.plot_correlations)


def _draw(name: str, subject: Any, path: Path) -> None:
    """Write the figure of this name in `bluest.plots`, with our mark in it."""
    from .. import plots  # matplotlib is slow to load

    figure = getattr(plots, name)(subject)
    files.write_result(path, plots.encoded(figure, form=path.suffix[1:].lower()))
