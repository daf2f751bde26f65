"""Checks a file's content against the annotations of a class, with pydantic.

pydantic is slow to import, so it is loaded only when a file is read.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from . import checks, files
from .errors import InputError


class JsonDocument:
    """Gives a dataclass a JSON file, whose keys are its fields and whose format is `_format`."""

    _format: ClassVar[str]
    __pydantic_config__ = {"allow_inf_nan": False}

    def save(self, path: files.PathLike) -> None:
        """Write a JSON file at `path`."""
        files.write_document(path, self._format, self._content())

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read the JSON file at `path`."""
        with files.read_document(path, cls._format) as content:
            return cls._from_content(content)

    def _content(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        return validated(cls, content)


@dataclass(frozen=True)
class ReadAs:
    """Annotates a field that a file holds as the type `saved`, which `convert` is applied to."""

    saved: Any
    convert: Callable[[Any], Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core.core_schema import no_info_after_validator_function

        return no_info_after_validator_function(self.convert, handler.generate_schema(self.saved))


def _number_or_array(content: Any) -> Any:
    if isinstance(content, list):
        return np.array(content, float)
    return checks.number(content, "It")


Value = Annotated[Any, ReadAs(Any, _number_or_array)]  # of an output


def validated(kind: Any, content: Any) -> Any:
    """Return the object of this class that `content` describes, or name a faulty key and why."""
    from pydantic import ValidationError

    try:
        return _adapter(kind).validate_python(content)
    except ValidationError as error:
        raise InputError(_described(error.errors()[0])) from None


@functools.cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _described(fault: Mapping[str, Any]) -> str:
    """Return a message that starts with a key such as `models[2].cost`, which counts from 1."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]]
    key = "".join(parts).removeprefix(".")
    if fault["type"] == "missing":
        return f"The key {key!r} is missing."
    if fault["type"] == "value_error":  # one of our own checks, which has named the value
        cause = str(fault["ctx"]["error"])
    else:
        cause = f"{fault['msg'].replace('Input', 'It')}, not {checks.shown(fault['input'])}."
    return f"{key:.200}: {cause}" if key else cause
