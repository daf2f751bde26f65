"""Reads a `study.toml`. A mistake is named by its key."""

import contextlib
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..adapters.command import Command
from ..adapters.umbridge import UMBridge
from ..estimators.adaptive.goal import TOLERANCES
from ..evaluation.external import External
from ..support import checks, files
from ..support.errors import InputError
from ..values.problem import Field, Model, Problem
from ..values.quantities import Quantity, from_json

COMMAND = {"templates": dict, "files": list, "results": str, "values": dict, "environment": dict}
NUMBER = (int, float)
KEYS: dict[str, dict[str, Any]] = {
    "": {
        **{"title": str, "outputs": list, "goal": dict, "inputs": dict, "models": list},
        **{"quantities": dict, "adaptive": bool, "pilot_samples": int, "on_failure": str},
        "order": NUMBER,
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

    def problem(self, folder: Path, *, keep: bool, solvers: bool = True) -> Problem:
        """`folder` is where commands run. Without `solvers`, no program or template need exist."""
        models, sampler, outputs, folder = [], {}, [], folder.absolute()
        for k, entry in enumerate(self.content["models"], 1):
            with self._at(f"models[{k}]"), contextlib.chdir(self.path.absolute().parent):
                models.append(_model(entry, folder, keep, solvers))
        for name, entry in self.content["inputs"].items():
            with self._at(f"inputs.{name}"):
                sampler[name] = _distribution(entry)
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


def read_study(path: Path) -> StudyFile:
    try:
        study = StudyFile(path, tomllib.loads(files.decode(files.read_bytes(path), path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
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


def _model(entry: Any, folder: Path, keep: bool, solvers: bool) -> Model:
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


def _distribution(entry: Any) -> Any:
    from scipy import stats  # slow to load

    if not isinstance(entry, dict):
        raise InputError('It must be such as { distribution = "norm", loc = 0, scale = 1 }.')
    if "distribution" not in entry:
        for key in entry.keys() - {"loc", "scale"}:
            checks.position(key, ["distribution"], "key")
        raise InputError("The key 'distribution' is missing.")
    known = [
        n
        for n in dir(stats)
        if isinstance(getattr(stats, n), stats.rv_continuous | stats.rv_discrete)
    ]
    parameters = dict(entry)
    law = getattr(
        stats, known[checks.position(parameters.pop("distribution"), known, "distribution")]
    )
    shapes = law.shapes.replace(" ", "").split(",") if law.shapes else []
    for key, value in parameters.items():
        checks.position(
            key, [*shapes, "loc", *["scale"] * isinstance(law, stats.rv_continuous)], "parameter"
        )
        for each in value if isinstance(value, list) else [value]:
            if each not in (np.inf, -np.inf):
                checks.number(each, key)
    if missing := [shape for shape in shapes if shape not in parameters]:
        raise InputError(f"The parameter {missing[0]!r} of {law.name} is missing.")
    frozen = law(**parameters)
    if np.isnan(frozen.support()).any():
        raise InputError(f"The parameters {parameters} are outside the range of {law.name}.")
    return frozen


def _quantity(name: str, entry: Any) -> Quantity:
    try:
        return from_json(_table(entry, "quantities", ["kind", "output"]))
    except TypeError:
        raise InputError(
            f"{name}: a quantile takes level, a probability above or below, and the others nothing."
        ) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
