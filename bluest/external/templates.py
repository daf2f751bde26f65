"""Text with `{{ name }}` placeholders: an argument of a command, or a solver's input file."""

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..support import files
from ..support.errors import InputError
from .placeholders import Placeholder, pieces

WIDEST_NUMBER = 20  # CalculiX and Abaqus read so many characters of a field, and drop the rest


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
    if "{{" not in text:
        return text
    return "".join(
        piece if isinstance(piece, str) else _filled(piece, entries, where)
        for piece in pieces(text, tuple(entries), where)
    )


def names_in(text: str, entries: Mapping[str, Any]) -> set[str]:
    """The entries that a text uses. `input` uses every position, and any position uses `input`."""
    found = pieces(text, tuple(entries), "a template")
    used = {piece.name for piece in found if isinstance(piece, Placeholder)}
    positions = {name for name in entries if name.isdecimal()}
    if "input" in used:
        return used | positions
    return used | {"input"} if "input" in entries and used & positions else used


def _filled(placeholder: Placeholder, entries: Mapping[str, Any], where: str) -> str:
    try:
        value = entries[placeholder.name]
        for index in placeholder.indices:
            value = value[index]
        return _written(value, placeholder.style)
    except (LookupError, OverflowError, TypeError, ValueError) as error:
        raise InputError(
            f"The placeholder {placeholder.text:.80} in {where} cannot be filled: {error!s:.200}."
        ) from None


def _written(value: Any, style: str) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(_written(each, style) for each in value)
    if isinstance(value, float | np.floating) and not style:
        return _fitted(float(value))
    return format(int(value) if isinstance(value, bool) else value, style)


def _fitted(number: float) -> str:
    """The number with as many digits as fit, which is 13 at the least."""
    text, digits = repr(number), 17
    # Without a point, Fortran's F10.3 reads 1e-05 as 1e-08, and CalculiX may expect an integer.
    if "." not in text:
        text = text.replace("e", ".0e")
    # Rounding up must not turn the largest numbers into infinity.
    while len(text) > WIDEST_NUMBER or math.isinf(float(text)) != math.isinf(number):
        text = f"{number:.{digits}g}"
        if "e" in text or "." not in text or len(text) > WIDEST_NUMBER:
            text = re.sub(r"e-0", "e-", f"{number:.{digits - 1}e}")
        digits -= 1
    return text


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
