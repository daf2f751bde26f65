"""Reads a `study.toml`. A mistake is named by its key."""

import contextlib
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

from ..adaptive.goal import TOLERANCES
from ..problem import Field, Model, Problem
from ..quantities import Quantity, from_json
from ..support import checks, files
from ..support.errors import InputError
from .command import AbsentCommand, Command
from .study_inputs import joined, law_of
from .umbridge import UMBridge

COMMAND = {
    "templates": dict,
    "files": list,
    "results": str,
    "values": dict,
    "environment": dict,
    "read": dict,
}
NUMBER = (int, float)
KEYS: dict[str, dict[str, Any]] = {
    "": {
        **{"title": str, "outputs": list, "goal": dict, "inputs": dict, "models": list},
        **{"quantities": dict, "adaptive": bool, "pilot_samples": int, "on_failure": str},
        "order": NUMBER,
        "correlations": list,
    },
    "goal": {
        **dict.fromkeys((*TOLERANCES, "total_tolerance"), (*NUMBER, dict)),
        "budget": NUMBER,
        "max_samples": dict,
    },
    "models": {
        **{"name": str, "cost": NUMBER, "timeout": NUMBER, "outputs": list, "mesh_size": NUMBER},
        **{"command": list, "umbridge": dict, **COMMAND},
    },
    "umbridge": {"url": str, "name": str, "config": dict},
    "outputs": {"name": str, "shape": (int, list)},
    "quantities": {
        "kind": str,
        **dict.fromkeys(("output", "denominator", "other"), str),
        **dict.fromkeys(("level", "above", "below"), NUMBER),
    },
}
WORDS = {
    str: "text in quotes",
    list: "a list",
    dict: "a table",
    bool: "true or false",
    int: "a whole number",
}
LARGEST_FILE, DEEPEST = 4_000_000, 32  # bytes, and tables and lists inside each other
MOST_ENTRIES = 10_000  # of a table or a list, unless it is of numbers
MOST_MODELS = MOST_INPUTS = 1000
MOST_AXES, MOST_OUTPUT_NUMBERS, MOST_PILOT_SAMPLES = 16, 100_000_000, 1_000_000_000
TOO_DEEP = f"Its tables and lists are nested too deeply: the limit is {DEEPEST} levels."
# A closing quote is optional, so that an unclosed text is scanned only once.
TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
LONG_REPEAT = re.compile(r"\{[1-9]\d{5}")  # which the pattern's compiler would write out
LONG_KEY = re.compile(rf"(?:\.[\w \t-]++){{{DEEPEST + 1}}}")


@dataclass(frozen=True)
class StudyFile:
    path: Path
    content: Mapping[str, Any]

    @property
    def request(self) -> dict[str, Any]:
        request = dict(self.content.get("goal", {}))
        with self._at("quantities"):
            asked = {
                name: _quantity(name, each)
                for name, each in self.content.get("quantities", {}).items()
            }
        return {**request, "quantities": asked} if asked else request

    def problem(self, folder: Path | None, *, keep: bool, solvers: bool = True) -> Problem:
        """`folder` is where commands run. Without `solvers`, no program or template need exist."""
        models, laws, folder = [], {}, folder and folder.absolute()
        for k, entry in enumerate(self.content["models"], 1):
            with self._at(f"models[{k}]"), contextlib.chdir(self.path.absolute().parent):
                models.append(_model(entry, folder, keep, solvers))
        for name, entry in self.content["inputs"].items():
            if name in KEYS[""] and not isinstance(entry, dict):
                raise InputError(f"{self.path}: {name} belongs at the top, before any [table].")
            with self._at(f"inputs.{name}"), contextlib.chdir(self.path.absolute().parent):
                laws[name] = law_of(entry)
        with self._at("correlations"):
            sampler = joined(laws, self.content.get("correlations", []))
        with self._at("outputs"):
            outputs = _outputs(self.content["outputs"])
        with self._at(""):
            return Problem(models, sampler, outputs, order=self.content.get("order"))

    @contextlib.contextmanager
    def _at(self, key: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, OverflowError, RecursionError, OSError) as error:
            # The file's values reach libraries and the system, which have limits of their own.
            cause = error if isinstance(error, InputError) else f"It is not valid: {error}"
            raise InputError(f"{self.path}{key and ', '}{key:.200}: {cause!s:.4000}") from None


def load_problem(path: files.PathLike) -> Problem:
    """The `Problem` of the `study.toml` at this `path`, for a script or a notebook.

    Its goal and its quantities are left to you. Commands run in the system's temporary folder.
    """
    return read_study(Path(path)).problem(None, keep=False)


def read_study(path: Path) -> StudyFile:
    study = StudyFile(path, _parsed(path))
    for key, value in study.content.items():
        with study._at(key):
            _require_limits(value, key)
    with study._at(""):
        _table(study.content, "", ["outputs", "inputs", "models"])
        checks.whole(len(study.content["models"]), "The number of models", 1, MOST_MODELS)
        checks.whole(len(study.content["inputs"]), "The number of inputs", 1, MOST_INPUTS)
        if study.content.get("pilot_samples", 0) > MOST_PILOT_SAMPLES:
            raise InputError(f"pilot_samples must be at most {MOST_PILOT_SAMPLES:,}.")
    with study._at("goal"):
        _table(study.content.get("goal", {}), "goal", [])
    with study._at("on_failure"):
        checks.position(study.content.get("on_failure", "raise"), ["raise", "skip"], "value")
    return study


def _parsed(path: Path) -> dict[str, Any]:
    if os.path.isfile(path) and path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path} is over {LARGEST_FILE / 1e6:g} MB, the limit for a study's file.")
    text = files.decode(files.read_bytes(path), path)
    # The parser's time and memory grow with the square of the number of dots in a key.
    if LONG_KEY.search(TEXT_OR_COMMENT.sub("_", text)):
        raise InputError(f"{path}: {TOO_DEEP}")
    try:
        return tomllib.loads(text, parse_float=_float)
    except tomllib.TOMLDecodeError as error:
        hint = " Put a pattern or a path in single quotes." * ("Unescaped" in str(error))
        raise InputError(f"{path} is not valid TOML: {checks.shown(error, str)}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except ValueError:  # from _float, or from Python's own limit on the digits of an integer
        raise InputError(
            f"{path} has a number that is too large: its size must be below {checks.LARGEST:.1e}."
        ) from None


def _float(text: str) -> float:
    """Python would take 1e999 for infinity."""
    if math.isinf(number := float(text)) and "inf" not in text:
        raise ValueError(text)
    return number


def _require_limits(value: Any, key: str, depth: int = 1) -> None:
    if type(value) is int:
        checks.number(value, key[:100])
    if not isinstance(value, dict | list):
        return
    if depth > DEEPEST:
        raise InputError(TOO_DEEP)
    if len(value) > MOST_ENTRIES and not all(isinstance(each, NUMBER) for each in value):
        raise InputError(
            f"{key:.100} has {len(value):,} entries, and the limit is {MOST_ENTRIES:,}."
        )
    for name, each in value.items() if isinstance(value, dict) else zip(repeat(key), value):
        _require_limits(each, name, depth + 1)


def _outputs(entries: list[Any]) -> list[str | Field]:
    outputs = [
        entry if isinstance(entry, str) else Field(**_table(entry, "outputs", ["name", "shape"]))
        for entry in entries
    ]
    shapes: list[Any] = [output.shape for output in outputs if isinstance(output, Field)]
    if any(len(shape) > MOST_AXES for shape in shapes):
        raise InputError(f"A shape may have at most {MOST_AXES} axes.")
    if sum(map(math.prod, shapes)) > MOST_OUTPUT_NUMBERS:
        raise InputError(f"The shapes may hold at most {MOST_OUTPUT_NUMBERS:,} numbers in all.")
    return outputs


def _table(entry: Any, kind: str, needed: Sequence[str]) -> Mapping[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(
            f"It must be a table with the keys {', '.join(KEYS[kind])}, not {checks.shown(entry)}."
        )
    for key, value in entry.items():
        if kind and key in KEYS[""] and key not in KEYS[kind]:
            raise InputError(f"The key {key!r} belongs at the top of the file, before any [table].")
        checks.position(key, list(KEYS[kind]), "key")
        wanted = KEYS[kind][key]
        if not isinstance(value, wanted) or (isinstance(value, bool) and wanted is not bool):
            words = WORDS.get(wanted, "a number")
            raise InputError(f"{key} must be {words}, not {checks.shown(value)}.")
    if missing := [key for key in needed if not entry.get(key)]:
        raise InputError(f"The key {missing[0]!r} is missing or empty.")
    return entry


def _model(entry: Any, folder: Path | None, keep: bool, solvers: bool) -> Model:
    entry = _table(entry, "models", ["name"])
    given = {key: entry[key] for key in COMMAND if key in entry}
    if ("command" in entry) == ("umbridge" in entry) or (given and "umbridge" in entry):
        raise InputError("Give either command, with its templates and results, or umbridge.")
    if len(entry.get("command", ())) > MOST_ENTRIES:
        raise InputError(f"command may have at most {MOST_ENTRIES:,} entries.")
    for output, each in entry.get("read", {}).items():
        if isinstance(each, dict) and LONG_REPEAT.search(str(each.get("pattern"))):
            raise InputError(f"A repeat in the pattern of read.{output} must be below 100,000.")
    if not all(
        isinstance(path, str)
        for path in [*given.get("files", ()), *given.get("templates", {}).values()]
    ):
        raise InputError("The entries of files and templates must be paths in quotes.")
    function: Any
    if "command" in entry:
        kind = Command if solvers else AbsentCommand
        function = kind(entry["command"], **given, folder=folder, keep=keep)
    else:
        function = UMBridge(**_table(entry["umbridge"], "umbridge", ["url", "name"]))
    return Model(
        function,
        **{key: entry.get(key) for key in ("name", "cost", "timeout", "outputs", "mesh_size")},
    )


def _quantity(name: str, entry: Any) -> Quantity:
    try:
        return from_json(_table(entry, "quantities", ["kind", "output"]))
    except TypeError:
        raise InputError(
            f"{name}: a quantile takes level, a probability above or below, and the others nothing."
        ) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
