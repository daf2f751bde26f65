"""The shared command line's options, and what they make of a study's presets."""

import contextlib
from argparse import SUPPRESS, ArgumentError, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..api.methods import ADAPTIVE, method_asked
from ..execution.engines.console import Parser
from ..execution.engines.mpi import on_root
from ..mlblue.statistics import Statistics
from ..problem import Problem
from ..quantities import KINDS, Probability, Quantity, from_json
from ..runs.store.reader import read_store
from ..support import checks
from ..support.errors import InputError
from ..support.ownership import is_ours
from .study import Preset, Study

ERRORS = ("tolerance", "normalized_tolerance", "relative_tolerance", "total_tolerance", "tau")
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
        "action": BooleanOptionalAction,
        "help": "learn while sampling (the default), or else run a pilot and a fixed plan",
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
    source("--pilot-samples", type=int, metavar="N", help="the size of a fixed plan's pilot")
    shipped = ", or 'shipped' for the project's" if study.shipped else ""
    source("--statistics", metavar="FILE", help=f"in place of a pilot{shipped}")
    add("--costs", choices=["paper", "measured"], help="the models' declared costs, or seconds")
    add("--plan-only", action="store_true", help="print the plan or the forecast, and stop")
    add("--team-size", type=int, default=1, metavar="N", help="ranks for each parallel model")
    add(
        "--trust-changes",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help='vouch that a change of these models, or of "sampler", leaves the stored results '
        "right",
    )
    if study.arguments:
        study.arguments(parser)
    for flag, settings in ADAPTIVE_FLAGS.items():
        with contextlib.suppress(ArgumentError):  # a study's own flag of that name comes first
            add(flag, dest=f"adaptive:{flag}", **settings)
    options = parser.parse_args(arguments)
    for name in ("tolerance", "normalized_tolerance", "budget"):
        if (value := getattr(options, name)) is not None and not 0 < value < float("inf"):
            parser.error(f"--{name.replace('_', '-')} must be a positive number, not {value}")
    asked = _method_asked(study, options)
    adaptive, options.output = on_root(partial(_method_and_folder, study, options, asked))
    setattr(options, "adaptive:--adaptive", adaptive)
    setattr(options, "adaptive:asked", asked)
    for flag in ("--adaptive", "--points"):  # for the study's own code
        vars(options).setdefault(flag[2:], _flag(options, flag))
    return options


def _flag(options: Namespace, flag: str) -> Any:
    return getattr(options, f"adaptive:{flag}", None)


def is_adaptive(options: Namespace) -> bool:
    return bool(_flag(options, "--adaptive"))


def method_of(options: Namespace) -> bool | None:
    """Return the value of `adaptive` that the flags and the preset ask for, if any."""
    return _flag(options, "asked")


def only_analyzes(options: Namespace) -> bool:
    return bool(_flag(options, "--analyze"))


def _flagged(options: Namespace) -> dict[str, Any]:
    """Return the arguments of `estimate` that flags give."""
    given = {
        name: getattr(options, name) for name in ("tolerance", "normalized_tolerance", "budget")
    }
    for name in ("relative_tolerance", "total_tolerance", "points"):
        given[name] = _flag(options, f"--{name.replace('_', '-')}")
    if _flag(options, "--no-learn"):
        given["learn"] = False
    if asked := _flag(options, "--quantity"):
        checks.names([name for name, _ in asked], "--quantity")
        given["quantities"] = dict(asked)
    return {name: value for name, value in given.items() if value is not None}


def _merged(preset: Preset, options: Namespace, *, adaptive: bool) -> dict[str, Any]:
    """Return the preset's request with the flags in it. Its limits stay wherever they can."""
    request = {name: value for name, value in preset.request.items() if value is not None}
    flagged = _flagged(options)
    has_tolerance = not flagged.keys().isdisjoint(ERRORS)
    if has_tolerance or "budget" in flagged:
        request = {name: value for name, value in request.items() if name not in ERRORS}
    # A fixed plan has one goal, and a budget in the declared costs is none in seconds.
    if has_tolerance and (not adaptive or options.costs == "measured"):
        request.pop("budget", None)
    return request | flagged


def _method_asked(study: Study, options: Namespace) -> bool | None:
    """Return whether the study is to be adaptive, or None if nothing says. Flags come first."""
    preset, adaptive = study.presets[options.preset], _flag(options, "--adaptive")
    of_pilot = {"pilot_samples": options.pilot_samples, "statistics": options.statistics}
    of_pilot = {name: value for name, value in of_pilot.items() if value is not None}
    request = _merged(preset, options, adaptive=False)
    if only_analyzes(options):  # any store can answer, and the method only names its folder
        request = dict(preset.request)
    own = {k: v for k, v in preset.request.items() if k in ADAPTIVE and v is not None}
    is_adaptive_preset = method_asked(own, None) if preset.adaptive is None else preset.adaptive
    if adaptive or is_adaptive_preset:  # its settings for a fixed plan are only for --no-adaptive
        request.pop("max_group_size", None)
    elif adaptive is None and preset.adaptive is False:
        adaptive = False
    elif preset.pilot_samples is not None:
        of_pilot.setdefault("pilot_samples", preset.pilot_samples)
    try:
        found = method_asked(request | of_pilot, adaptive)
    except InputError as error:
        if adaptive:
            raise
        raise InputError(f"{error} --adaptive overrides the study's own settings.") from None
    if found is False and "budget" in request and not request.keys().isdisjoint(ERRORS):
        raise InputError("A fixed plan takes a budget or a tolerance, not both. Leave out one.")
    if found is None and study.experiment and not preset.adaptive:
        return False
    return found


def _method_and_folder(study: Study, options: Namespace, asked: bool | None) -> tuple[bool, Path]:
    """Settle the method, and the output folder. What a fixed plan has begun goes on as one."""
    fixed, adaptive = (options.output or _folder(study, options, way) for way in (False, True))
    if asked is None:
        # Beside an adaptive estimate's own folder, only an unfinished plan comes first.
        is_over = fixed != adaptive and adaptive.exists() and (fixed / "estimate.json").exists()
        asked = is_over or not _follows_a_plan(fixed / "store")
    elif only_analyzes(options) and not (adaptive if asked else fixed).exists():
        asked = not fixed.exists()
    return asked, adaptive if asked else fixed


def _follows_a_plan(store: Path) -> bool:
    return is_ours(store / "store.json") and read_store(store).follow_a_plan


def _folder(study: Study, options: Namespace, adaptive: bool) -> Path:
    parts = [study.name, options.preset, study.variant(options) if study.variant else ""]
    if options.statistics:
        parts.append(Path(options.statistics).stem)
    if adaptive:
        parts += ["adaptive", _flag(options, "--points")]
    if options.seed:
        parts.append(f"seed{options.seed}")
    return Path("runs", "-".join(filter(None, parts)))


def request_of(study: Study, options: Namespace) -> dict[str, Any]:
    request = _merged(study.presets[options.preset], options, adaptive=is_adaptive(options))
    if is_adaptive(options):
        request.pop("max_group_size", None)
    elif not only_analyzes(options):
        request = {k: v for k, v in request.items() if k not in ("points", "learn")}
    if "budget" in request and options.budget is None and options.costs == "measured":
        raise InputError("With --costs measured, give --budget in seconds, or a tolerance.")
    return request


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
