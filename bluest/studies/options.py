"""The shared command line's options, and what they make of a study's presets."""

import contextlib
from argparse import SUPPRESS, ArgumentError, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..engines.console import Parser
from ..support import checks
from ..support.errors import InputError
from ..values.problem import Problem
from ..values.quantities import KINDS, Probability, Quantity, from_json
from ..values.statistics import Statistics
from .study import Study

GOALS = ("tolerance", "normalized_tolerance", "budget", "tau")
ADAPTIVE_ONLY = {"quantities", "relative_tolerance", "total_tolerance"}
QUANTITY_FORMS = (
    "mean:Y, variance:Y, std:Y, above:Y:X, below:Y:X, between:Y:LOW:HIGH, quantile:Y:LEVEL, "
    "cvar:Y:LEVEL, ratio:Y:Z or covariance:Y:Z, for outputs or formulas Y and Z"
)


def _quantity(text: str) -> tuple[str, Quantity]:
    name, _, rest = text.partition("=")
    kind, _, output = rest.partition(":")
    try:
        if kind in ("mean", "variance", "std"):
            return name, from_json({"kind": kind, "output": output})
        output, _, number = output.rpartition(":")
        if kind in ("ratio", "covariance"):
            return name, KINDS[kind](output, number)
        if kind == "between":
            output, _, low = output.rpartition(":")
            return name, Probability(output, above=float(low), below=float(number))
        if kind in ("above", "below"):
            return name, Probability(output, **{kind: float(number)})
        if kind in ("quantile", "cvar"):
            return name, from_json({"kind": kind, "output": output, "level": float(number)})
    except InputError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not NAME= and then {QUANTITY_FORMS}")


ADAPTIVE_FLAGS: dict[str, dict[str, Any]] = {
    "--adaptive": {
        "action": "store_true",
        "help": "no pilot: learn about the models while sampling",
    },
    "--analyze": {"action": "store_true", "help": "run no model: answer from the stored runs"},
    "--relative-tolerance": {"type": float, "metavar": "X", "help": "standard error ÷ |value|"},
    "--total-tolerance": {"type": float, "metavar": "X", "help": "with the mesh's error"},
    "--points": {"choices": ["random", "sobol"], "help": "default: Sobol if possible"},
    "--no-learn": {"action": "store_true", "help": "fit no surrogates to the runs"},
    "--quantity": {
        "type": _quantity,
        "action": "append",
        "metavar": "NAME=WHAT",
        "help": f"WHAT is {QUANTITY_FORMS}; may be repeated",
    },
}


def parse(study: Study, arguments: Sequence[str] | None) -> Namespace:
    parser = Parser(prog=study.name, description=study.title)
    add, presets = parser.add_argument, list(study.presets)
    shown = "default: %(default)s" if any(presets) else SUPPRESS
    add("--preset", choices=presets, default=presets[0], help=shown)
    add("--output", type=Path, metavar="DIR", help="results and store (default: under runs/)")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--tolerance", type=float, metavar="X", help="the standard error of every output")
    goal("--normalized-tolerance", type=float, metavar="X", help="in standard deviations")
    add("--budget", type=float, metavar="B", help="in the unit of the costs")
    source = parser.add_mutually_exclusive_group().add_argument
    source("--pilot-samples", type=int, metavar="N", help="default: the preset's")
    shipped = ", or 'shipped' for the project's" if study.shipped else ""
    source("--statistics", metavar="FILE", help=f"in place of a pilot{shipped}")
    add("--costs", choices=["paper", "measured"], help="the models' declared costs, or seconds")
    add("--plan-only", action="store_true", help="print the plan or the forecast, and stop")
    add("--team-size", type=int, default=1, metavar="N", help="ranks for each parallel model")
    if study.arguments:
        study.arguments(parser)
    for flag, settings in ADAPTIVE_FLAGS.items():
        with contextlib.suppress(ArgumentError):  # a study's own flag of that name comes first
            add(flag, dest=f"adaptive:{flag}", **settings)
    options = parser.parse_args(arguments)
    if ADAPTIVE_ONLY & study.presets[options.preset].request.keys():
        setattr(options, "adaptive:--adaptive", True)
    _check_adaptive(parser, options)
    for flag in ("--adaptive", "--points"):  # for the study's own code
        vars(options).setdefault(flag[2:], _flag(options, flag))
    for name in ("tolerance", "normalized_tolerance", "budget"):
        if (value := getattr(options, name)) is not None and not 0 < value < float("inf"):
            parser.error(f"--{name.replace('_', '-')} must be a positive number, not {value}")
    if options.output is None:
        variant = study.variant(options) if study.variant else ""
        source_name = Path(options.statistics).stem if options.statistics else ""
        parts = [study.name, options.preset, variant, source_name]
        parts += ["adaptive" * is_adaptive(options), _flag(options, "--points")]
        parts += [f"seed{options.seed}"] * bool(options.seed)
        options.output = Path("runs", "-".join(filter(None, parts)))
    return options


def _flag(options: Namespace, flag: str) -> Any:
    return getattr(options, f"adaptive:{flag}", None)


def is_adaptive(options: Namespace) -> bool:
    return bool(_flag(options, "--adaptive"))


def only_analyzes(options: Namespace) -> bool:
    return bool(_flag(options, "--analyze"))


def _check_adaptive(parser: Parser, options: Namespace) -> None:
    if only_analyzes(options):
        return
    if is_adaptive(options):
        for name in ("pilot_samples", "statistics"):
            if getattr(options, name) not in (None, False):
                parser.error(
                    f"--{name.replace('_', '-')} belongs to a fixed plan, not to --adaptive"
                )
        return
    for flag in ADAPTIVE_FLAGS:
        if _flag(options, flag) not in (None, False):
            parser.error(f"{flag} needs --adaptive")
    if options.budget is not None and (options.tolerance or options.normalized_tolerance):
        parser.error("--budget is not allowed with a tolerance, except with --adaptive")


def request_of(study: Study, options: Namespace) -> dict[str, Any]:
    request = dict(study.presets[options.preset].request)
    chosen = {name: value for name in GOALS if (value := getattr(options, name, None))}
    for name in ("relative_tolerance", "total_tolerance"):
        value = _flag(options, f"--{name.replace('_', '-')}")
        chosen.update({} if value is None else {name: value})
    if is_adaptive(options):  # it chooses its own groups
        request.pop("max_group_size", None)
        request["points"] = _flag(options, "--points")
        request.update({"learn": False} if _flag(options, "--no-learn") else {})
    asked = _flag(options, "--quantity")
    if asked:
        checks.names([name for name, _ in asked], "--quantity")
        request["quantities"] = dict(asked)
    if chosen:  # a preset's caps belong to its own goal
        replaced = (*GOALS, "relative_tolerance", "total_tolerance", "max_samples")
        request = {k: v for k, v in request.items() if k not in replaced}
    elif "budget" in request and options.costs == "measured":
        raise InputError("With --costs measured, give --budget in seconds, or a tolerance.")
    return {**request, **chosen}


def given_statistics(study: Study, options: Namespace, problem: Problem) -> Statistics:
    """The file named by --statistics, checked against the problem."""
    path = options.statistics
    if path == "shipped" and study.shipped:
        path = study.shipped(options)
    found = Statistics.load(path)
    shape = len(problem.outputs), len(problem.names), len(problem.names)
    if Path(path).suffix.lower() == ".npz" and found.covariance.shape == shape:
        # That format has no names, and its costs are not always those of the paper.
        costs = [model.cost or cost for model, cost in zip(problem.models, found.costs.tolist())]
        return Statistics(found.covariance, costs, models=problem.names, outputs=problem.outputs)
    if not set(found.models) <= set(problem.names) or found.outputs != problem.outputs:
        raise InputError(
            f"{path} is not for this study: it has the models {list(found.models)} and the outputs "
            f"{list(found.outputs)}, not {list(problem.names)} and {list(problem.outputs)}."
        )
    return found


def restricted(problem: Problem, names: Sequence[str] | None, *, timed: bool = False) -> Problem:
    """The problem with only these models, and without their declared costs if they are `timed`."""
    names = problem.names if names is None else tuple(names)
    if names == problem.names and not timed:
        return problem
    return problem._with_models(names, cost=None) if timed else problem._with_models(names)


def with_chosen_costs(statistics: Statistics, options: Namespace, problem: Problem) -> Statistics:
    if options.costs == "paper":
        declared = zip(problem.names, problem.models)
        return statistics.with_costs({name: model.cost for name, model in declared if model.cost})
    if options.costs == "measured":
        if statistics.seconds is None:
            raise InputError("--costs measured needs timings, and these statistics have none.")
        return statistics.with_costs(statistics.seconds)
    return statistics
