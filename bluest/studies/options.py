"""The options of the command line that all studies share."""

from argparse import SUPPRESS, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from pathlib import Path

from ..execution.engines.console import Parser
from ..execution.engines.mpi import on_root
from ..quantities import KINDS, Probability, Quantity
from ..support import checks
from ..support.errors import InputError
from .method import method_and_folder, method_of
from .study import Study

QUANTITY_FORMS = (
    "mean:Y, variance:Y, std:Y, above:Y:X, below:Y:X, between:Y:LOW:HIGH, quantile:Y:LEVEL, "
    "cvar:Y:LEVEL, ratio:Y:Z or covariance:Y:Z, for outputs or formulas Y and Z"
)


def parse(study: Study, arguments: Sequence[str] | None) -> Namespace:
    """Return a study's options, on every rank.

    `adaptive` and `output` are settled even if no flag gave them. `adaptive_asked` is None if
    neither a flag nor the study chose the method.
    """
    options = _parser(study).parse_args(arguments)
    for name in ("tolerance", "normalized_tolerance", "budget"):  # before a pilot is paid for
        if (value := getattr(options, name)) is not None:
            checks.positive(value, "--" + name.replace("_", "-"))
    options.adaptive_asked = method_of(study, options)
    options.adaptive, options.output = on_root(lambda: method_and_folder(study, options))
    return options


def _parser(study: Study) -> Parser:
    parser = Parser(prog=study.name, description=study.title)
    add = parser.add_argument
    presets = list(study.presets)
    shown = "default: %(default)s" if any(presets) else SUPPRESS
    add("--preset", choices=presets, default=presets[0], help=shown)
    add("--output", type=Path, metavar="DIR", help="results and store (default: under runs/)")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--tolerance", type=float, metavar="X", help="the standard error of every output")
    goal("--normalized-tolerance", type=float, metavar="X", help="in standard deviations")
    goal("--relative-tolerance", type=float, metavar="X", help="standard error ÷ |value|")
    goal("--total-tolerance", type=float, metavar="X", help="with the mesh's error")
    add("--budget", type=float, metavar="B", help="in the unit of the costs")
    add(
        "--quantity",
        type=_quantity,
        action="append",
        metavar="NAME=WHAT",
        help=f"WHAT is {QUANTITY_FORMS}; may be repeated",
    )
    add(
        "--adaptive",
        action=BooleanOptionalAction,
        help="learn while sampling (the default), or else run a pilot and a fixed plan",
    )
    add("--points", choices=["random", "sobol"], help="default: Sobol if possible")
    add("--no-learn", action="store_true", help="fit no surrogates to the runs")
    source = parser.add_mutually_exclusive_group().add_argument
    source("--pilot-samples", type=int, metavar="N", help="the size of a fixed plan's pilot")
    source("--statistics", metavar="FILE", help="in place of a pilot; 'shipped' is the study's own")
    add("--costs", choices=["paper", "measured"], help="the models' declared costs, or seconds")
    add("--plan-only", action="store_true", help="print the plan or the forecast, and stop")
    add("--analyze", action="store_true", help="run no model: answer from the stored runs")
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
    return parser


def _quantity(text: str) -> tuple[str, Quantity]:
    """Return the name and the quantity that a value of --quantity asks for."""
    name, _, rest = text.partition("=")
    kind, _, output = rest.partition(":")
    try:
        if kind in ("mean", "variance", "std"):
            return name, KINDS[kind](output)
        output, last = output.rsplit(":", 1)
        if kind in ("ratio", "covariance"):
            return name, KINDS[kind](output, last)
        if kind in ("above", "below"):
            return name, Probability(output, **{kind: float(last)})
        if kind == "between":
            output, low = output.rsplit(":", 1)
            return name, Probability(output, above=float(low), below=float(last))
        if kind in ("quantile", "cvar"):
            return name, KINDS[kind](output, level=float(last))
    except InputError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not NAME= and then {QUANTITY_FORMS}")
