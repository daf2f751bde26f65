"""Text with `{{ name }}` placeholders: an argument of a command, or a solver's input file."""

import dataclasses
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..support import checks, files
from ..support.errors import InputError

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\n:\[]+?)(?:\[(\d+)\])?(?::([^{}\s]+))?[ \t]*\}\}")


def entries_of(given: Any) -> dict[str, Any]:
    """What placeholders may name: an input's keys, fields or positions, and `input` for it all."""
    if dataclasses.is_dataclass(given):
        given = vars(given)
    elif hasattr(given, "_asdict"):
        given = given._asdict()
    if hasattr(given, "keys"):
        return {str(key): given[key] for key in given.keys()}  # noqa: SIM118
    positions = given if isinstance(given, list | tuple) or np.ndim(given) else ()
    return {"input": given, **{str(k): each for k, each in enumerate(positions)}}


def fill(text: str, entries: Mapping[str, Any], where: str) -> str:
    """One pass, so that a value which looks like a placeholder stays as it is."""

    def value(found: re.Match[str]) -> str:
        name, index, style = found.groups()
        if name not in entries:
            if not name.isidentifier():  # such as {{1, 2}} in C
                return found[0]
            checks.position(name, list(entries), f"placeholder in {where}:")
        try:
            return _written(entries[name] if index is None else entries[name][int(index)], style)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"The placeholder {found[0]} in {where} cannot be filled: {error}."
            ) from None

    return PLACEHOLDER.sub(value, text)


def _written(value: Any, style: str | None) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(_written(each, style) for each in value)
    return format(int(value) if isinstance(value, bool) else value, style or "")


class Template:
    """A file's bytes are kept, except that solvers get no byte-order mark, and UTF-8 for UTF-16."""

    def __init__(self, path: Path) -> None:
        content, self.path = files.read_bytes(path), path
        self._encoding = "utf-8" if files.is_unicode(content) else "cp1252"
        found = json.detect_encoding(content) if self._encoding == "utf-8" else self._encoding
        self.text = content.decode(found, "surrogateescape").lstrip("\ufeff")
        if self.text.startswith("#!"):  # the system would take the carriage return for a name
            self.text = self.text.replace("\r\n", "\n")

    def filled(self, entries: Mapping[str, Any]) -> bytes:
        return fill(self.text, entries, str(self.path)).encode(self._encoding, "surrogateescape")
