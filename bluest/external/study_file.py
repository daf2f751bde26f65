"""Reads a `study.toml`, whose keys are those of `study_schema.py`, and builds its problem."""

import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..problem import Field, Model, Problem
from ..quantities import from_json
from ..support import files
from ..support.errors import InputError
from ..support.schemas import validated
from .command import AbsentCommand, Command
from .study_data import calibration_of
from .study_inputs import joined, law_of
from .umbridge import UMBridge

MODEL_KEYS = ("name", "cost", "timeout", "outputs", "mesh_size")  # the others are its function's
LARGEST_FILE = 4_000_000  # bytes
MOST_AXES = 16
MOST_OUTPUT_NUMBERS = 100_000_000
# A closing quote is optional, so that an unclosed text is scanned only once.
TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
LONG_KEY = re.compile(r"(?:\.[\w \t-]++){32}")


@dataclass(frozen=True)
class StudyFile:
    """A file's `content`, whose keys and types have been checked."""

    path: Path
    content: Mapping[str, Any]

    @property
    def request(self) -> dict[str, Any]:
        """The goal and the quantities, as arguments of `estimate`."""
        request = dict(self.content.get("goal", {}))
        if asked := self.content.get("quantities"):
            request["quantities"] = {name: from_json(each) for name, each in asked.items()}
        return request

    @property
    def calibration(self) -> dict[str, Any] | None:
        """The arguments of `calibrate`, if the file asks for that."""
        if "calibrate" not in self.content:
            return None
        with contextlib.chdir(self.path.absolute().parent), _blaming(f"{self.path}: calibrate"):
            return calibration_of(self.content["calibrate"])

    def problem(self, folder: Path | None, *, keep: bool, solvers: bool = True) -> Problem:
        """Build the problem, whose commands run in `folder`.

        Without `solvers`, no program or template need exist.
        """
        folder = folder and folder.absolute()
        models = []
        laws = {}
        with contextlib.chdir(self.path.absolute().parent):
            for k, entry in enumerate(self.content["models"], 1):
                with _blaming(f"{self.path}: models[{k}]"):
                    models.append(_model(entry, folder, keep, solvers))
            for name, entry in self.content["inputs"].items():
                with _blaming(f"{self.path}: inputs.{name:.200}"):
                    laws[name] = law_of(entry)
        with _blaming(self.path):
            sampler = joined(laws, self.content.get("correlations", []))
            outputs = _outputs(self.content["outputs"])
            return Problem(models, sampler, outputs, order=self.content.get("order"))


def load_problem(path: files.PathLike) -> Problem:
    """Return the `Problem` of the `study.toml` at this `path`, for a script or a notebook.

    Its goal and its quantities are left to you. Commands run in the system's temporary folder.
    """
    return read_study(Path(path)).problem(None, keep=False)


def read_study(path: Path) -> StudyFile:
    """Read a file, and check its keys and their types."""
    from .study_schema import StudyTable

    text = files.decode(files.read_bytes(path), path)
    with _blaming(path):
        content = _parsed(text)
        validated(StudyTable, content)
    return StudyFile(path, content)


@contextlib.contextmanager
def _blaming(place: object) -> Iterator[None]:
    """Turn an error into an `InputError` that starts with this place in a file."""
    try:
        yield
    except (ValueError, TypeError, OverflowError, RecursionError, OSError) as error:
        # The file's values reach libraries and the system, which have limits of their own.
        raise InputError(f"{place}: {error!s:.4000}") from None


def _parsed(text: str) -> dict[str, Any]:
    if len(text) > LARGEST_FILE:
        raise InputError("It is over 4 MB, the limit for a study's file.")
    # The parser's time and memory grow with the square of the number of dots in a key.
    if LONG_KEY.search(TEXT_OR_COMMENT.sub("_", text)):
        raise InputError("A dotted key may have at most 32 parts.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Put a pattern or a path in single quotes." if "Unescaped" in str(error) else ""
        raise InputError(f"It is not valid TOML: {error}.{hint}") from None


def _model(entry: Mapping[str, Any], folder: Path | None, keep: bool, solvers: bool) -> Model:
    given = dict(entry)
    options = {key: given.pop(key, None) for key in MODEL_KEYS}
    if given.keys() == {"umbridge"}:
        return Model(UMBridge(**given["umbridge"]), **options)
    if "umbridge" in given or "command" not in given:
        raise InputError("Give either command, with its templates and results, or umbridge.")
    kind = Command if solvers else AbsentCommand
    arguments = given.pop("command")
    return Model(kind(arguments, **given, folder=folder, keep=keep), **options)


def _outputs(entries: list[Any]) -> list[str | Field]:
    outputs = [entry if isinstance(entry, str) else Field(**entry) for entry in entries]
    arrays = [output for output in outputs if isinstance(output, Field)]
    if any(np.size(array.shape) > MOST_AXES for array in arrays):
        raise InputError(f"An output's shape may have at most {MOST_AXES} axes.")
    if sum(array.size for array in arrays) > MOST_OUTPUT_NUMBERS:
        raise InputError(f"The outputs may hold at most {MOST_OUTPUT_NUMBERS:,} numbers in all.")
    return outputs
