"""Chooses a study's method, its folder and its request, from its preset and the flags."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..api.methods import ADAPTIVE, method_asked
from ..runs.store.reader import read_store
from ..support import checks
from ..support.errors import InputError
from ..support.ownership import is_ours
from .study import Preset, Study

TOLERANCES = ("tolerance", "normalized_tolerance", "relative_tolerance", "total_tolerance")


def method_of(study: Study, options: Namespace) -> bool | None:
    """Return whether the study is to be adaptive, or None if nothing says. Flags come first."""
    preset = study.presets[options.preset]
    request = _merged(preset, options, adaptive=False)
    if options.analyze:  # any store can answer, and the method only names its folder
        request = given_values(preset.request)
    request |= given_values(vars(options), "pilot_samples", "statistics")

    adaptive = options.adaptive
    is_adaptive_preset = preset.adaptive
    if is_adaptive_preset is None:
        is_adaptive_preset = method_asked(given_values(preset.request, *ADAPTIVE), None)
    if adaptive or is_adaptive_preset:  # its settings for a fixed plan are only for --no-adaptive
        request.pop("max_group_size", None)
    elif preset.adaptive is False:
        adaptive = False
    else:
        request |= given_values(vars(preset), "pilot_samples")

    found = method_asked(request, adaptive)
    if found is False and "budget" in request and given_values(request, *TOLERANCES, "tau"):
        raise InputError("A fixed plan takes a budget or a tolerance, not both. Leave out one.")
    if found is None and study.experiment and not preset.adaptive:
        return False
    return found


def method_and_folder(study: Study, options: Namespace) -> tuple[bool, Path]:
    """Settle the method, and the output folder. What a fixed plan has begun goes on as one."""
    fixed = options.output or _folder(study, options)
    adaptive = options.output or _folder(study, options, "adaptive", options.points)
    store = fixed / "store"
    is_adaptive = options.adaptive_asked
    if is_adaptive is None:
        # Beside an adaptive estimate's own folder, only an unfinished plan comes first.
        is_over = fixed != adaptive and adaptive.exists() and (fixed / "estimate.json").exists()
        is_adaptive = is_over or not (
            is_ours(store / "store.json") and read_store(store).follow_a_plan
        )
    elif options.analyze and not (adaptive if is_adaptive else fixed).exists():
        is_adaptive = not fixed.exists()
    return is_adaptive, adaptive if is_adaptive else fixed


def request_of(preset: Preset, options: Namespace) -> dict[str, Any]:
    """Return the goal and the further arguments of `estimate` that suit the settled method."""
    request = _merged(preset, options, adaptive=options.adaptive)
    if "budget" in request and options.budget is None and options.costs == "measured":
        raise InputError("With --costs measured, give --budget in seconds, or a tolerance.")
    unused = ["max_group_size"] if options.adaptive else ["points", "learn"]
    return {name: value for name, value in request.items() if name not in unused}


def _merged(preset: Preset, options: Namespace, *, adaptive: bool) -> dict[str, Any]:
    """Return the preset's request with the flags in it. Its limits stay wherever they can."""
    request = given_values(preset.request)
    tolerance = given_values(vars(options), *TOLERANCES)
    if tolerance or options.budget:
        for name in (*TOLERANCES, "tau"):
            request.pop(name, None)
    # A fixed plan has one goal, and a budget in the declared costs is none in seconds.
    if tolerance and (not adaptive or options.costs == "measured"):
        request.pop("budget", None)
    if options.no_learn:
        request["learn"] = False
    if options.quantity:
        checks.names([name for name, _ in options.quantity], "--quantity")
        request["quantities"] = dict(options.quantity)
    return request | tolerance | given_values(vars(options), "budget", "points")


def given_values(values: Any, *names: str) -> dict[str, Any]:
    """Return the values that are not None: those of these `names`, or by default all."""
    return {name: values[name] for name in names or values if values.get(name) is not None}


def _folder(study: Study, options: Namespace, *method: str) -> Path:
    """Return the default output folder, whose name has the words for the `method` in it."""
    parts = [study.name, options.preset]
    if study.variant:
        parts.append(study.variant(options))
    if options.statistics:
        parts.append(Path(options.statistics).stem)
    parts += method
    if options.seed:
        parts.append(f"seed{options.seed}")
    return Path("runs", "-".join(filter(None, parts)))
