"""Reads a `study.toml`. A mistake is named by its key."""

import contextlib
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..estimators.adaptive.goal import TOLERANCES
from ..evaluation.external import External
from ..support import checks, files
from ..support.errors import InputError
from ..values.problem import Field, Model, Problem
from ..values.quantities import Quantity, from_json
from .command import Command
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
        "output": str,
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
        models, laws, outputs, folder = [], {}, [], folder and folder.absolute()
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
            for entry in self.content["outputs"]:
                plain = isinstance(entry, str)
                outputs.append(
                    entry if plain else Field(**_table(entry, "outputs", ["name", "shape"]))
                )
        with self._at(""):
            return Problem(models, sampler, outputs, order=self.content.get("order"))

    @contextlib.contextmanager
    def _at(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}{key and ', '}{key}: {error}") from None


def load_problem(path: files.PathLike) -> Problem:
    """The `Problem` of the `study.toml` at this `path`, for a script or a notebook.

    Its goal and its quantities are left to you. Commands run in the system's temporary folder.
    """
    return read_study(Path(path)).problem(None, keep=False)


def read_study(path: Path) -> StudyFile:
    try:
        study = StudyFile(path, tomllib.loads(files.decode(files.read_bytes(path), path)))
    except tomllib.TOMLDecodeError as error:
        hint = " Put a pattern or a path in single quotes." * ("Unescaped" in str(error))
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    with study._at(""):
        _table(study.content, "", ["outputs", "inputs", "models"])
    with study._at("goal"):
        _table(study.content.get("goal", {}), "goal", [])
    with study._at("on_failure"):
        checks.position(study.content.get("on_failure", "raise"), ["raise", "skip"], "value")
    return study


def _table(entry: Any, kind: str, needed: Sequence[str]) -> Mapping[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(
            f"It must be a table with the keys {', '.join(KEYS[kind])}, not {entry!r}."
        )
    for key, value in entry.items():
        if kind and key in KEYS[""] and key not in KEYS[kind]:
            raise InputError(f"The key {key!r} belongs at the top of the file, before any [table].")
        checks.position(key, list(KEYS[kind]), "key")
        wanted = KEYS[kind][key]
        if not isinstance(value, wanted) or (isinstance(value, bool) and wanted is not bool):
            raise InputError(f"{key} must be {WORDS.get(wanted, 'a number')}, not {value!r}.")
    if missing := [key for key in needed if not entry.get(key)]:
        raise InputError(f"The key {missing[0]!r} is missing or empty.")
    return entry


def _model(entry: Any, folder: Path | None, keep: bool, solvers: bool) -> Model:
    entry = _table(entry, "models", ["name"])
    given = {key: entry[key] for key in COMMAND if key in entry}
    if ("command" in entry) == ("umbridge" in entry) or (given and "umbridge" in entry):
        raise InputError("Give either command, with its templates and results, or umbridge.")
    if not all(
        isinstance(path, str)
        for path in [*given.get("files", ()), *given.get("templates", {}).values()]
    ):
        raise InputError("The entries of files and templates must be paths in quotes.")
    function: Any
    if not solvers:
        function = External()
    elif "command" in entry:
        function = Command(entry["command"], **given, folder=folder, keep=keep)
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
