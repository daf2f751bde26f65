"""Text with `{{ name }}` placeholders: an argument of a command, or a solver's input file."""

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..support import checks, files
from ..support.errors import InputError

WIDEST_NUMBER = 20  # CalculiX and Abaqus read so many characters of a field, and drop the rest

# No pattern here gives back what it has matched, so that reading takes linear time.
BRACES = re.compile(r"\{\{(?!\{)((?:[^{}]++|\{[^{}]*+\})*+)\}\}")
UNCLOSED = re.compile(r"\{\{([^{}\n]*+)(?:\}[ \t]*+\}?)?[ \t\r]*+$", re.MULTILINE)
# A name, its indices and its format, as in `tensor[0, 1]:.3e`.
PARTS = re.compile(
    r"([^{}:\[]++)((?:\[\s*+-?\d{1,18}+\s*+(?:,\s*+-?\d{1,18}+\s*+)*+\]\s*+)*+)(?::([^{}\n]++))?"
)
STYLE = re.compile(r"\S*+| [\d.]++[eEfFgG]")  # and not the value in JavaScript's {{a: b}}
POSITION = r"\A-?\d++\s*+(?:[*/|+\-:\[][^,]*+)?\Z"  # past the input's end, or with arithmetic


class Placeholders:
    """Fills texts with one input and with a model's fixed `values`.

    Attributes:
        unused: The entries of the input that no text has named so far.
    """

    def __init__(self, given: Any, values: Mapping[str, Any]) -> None:
        if dataclasses.is_dataclass(given):
            given = vars(given)
        elif hasattr(given, "_asdict"):
            given = given._asdict()
        self._has_names = hasattr(given, "keys")
        if self._has_names:
            entries = {str(key): given[key] for key in given.keys()}  # noqa: SIM118
            self.unused = set(entries)
        else:
            parts = given if isinstance(given, list | tuple) or np.ndim(given) else ()
            entries = {str(position): part for position, part in enumerate(parts)}
            self.unused = set(entries) or {"input"}
            entries["input"] = given
        if twice := entries.keys() & values.keys():
            raise InputError(f"{min(twice)!r} is both in the input and among the values.")
        self._entries = {**entries, **values}

        # Any of the names as a word, in any letter case, but not the e of 1.e-3.
        words = [re.escape(name) for name in self._entries if name and not name.isdecimal()]
        self._mention = rf"(?i)(?<!\w)(?<!\d\.)(?:{'|'.join(words) or '(?!)'})(?!\w)"
        if "0" in entries:
            self._mention += f"|{POSITION}"

    def fill(self, text: str, where: str, *, check_names: bool = True) -> str:
        """Fill a text in one pass, so that a value which looks like a placeholder stays as it is.

        Without `check_names`, an unknown name in double braces is the solver's own, and no error.
        """
        for opened in UNCLOSED.finditer(text):
            is_closed = BRACES.match(text, opened.start())
            if not is_closed and re.fullmatch(self._mention, opened[1].strip()):
                raise InputError(f"{opened[0].strip()!r:.80} in {where} is not closed. Add }}}}.")
        return BRACES.sub(lambda braces: self._replacement(braces, where, check_names), text)

    def _replacement(self, braces: re.Match[str], where: str, check_names: bool) -> str:
        """Return what stands for one pair of double braces, which may be the solver's own."""
        body = braces[1].strip()
        parts = None if body in self._entries else PARTS.fullmatch(body)
        name, indices, style = map(str.rstrip, parts.groups("")) if parts else (body, "", "")
        if name in self._entries:
            try:
                return _written(self._value(name, indices), style)
            except (LookupError, OverflowError, TypeError, ValueError) as error:
                raise InputError(
                    f"The placeholder {braces[0]:.80} in {where} cannot be filled: {error!s:.200}."
                ) from None
        if re.search(self._mention, body):
            raise InputError(
                f"{braces[0]!r:.80} in {where} names an input, but is not a placeholder. Write "
                "{{ name }}, {{ name[2] }} or {{ name:.6e }}, and leave arithmetic to the solver. "
                "If the braces are the solver's own, put a space between them: { {."
            )
        if check_names and name.isidentifier() and "\n" not in braces[1] and STYLE.fullmatch(style):
            checks.position(name, list(self._entries), f"placeholder in {where}:")
        return braces[0]  # such as {{1, 2}} in C

    def _value(self, name: str, indices: str) -> Any:
        self.unused.discard(name)
        if name == "input" and not self._has_names:
            self.unused.clear()
        value = self._entries[name]
        for index in re.findall(r"-?\d+", indices):
            value = value[int(index)]
        return value


def _written(value: Any, style: str) -> str:
    """Return a value as a solver reads it, with spaces between the entries of an array."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(_written(each, style) for each in value)
    if isinstance(value, float | np.floating) and not style:
        return _fitted(float(value))
    return format(int(value) if isinstance(value, bool) else value, style)


def _fitted(number: float) -> str:
    """Return the number with as many digits as fit, which is 13 at the least."""
    text = repr(number)
    # Without a point, Fortran's F10.3 reads 1e-05 as 1e-08, and CalculiX may expect an integer.
    if "." not in text:
        text = text.replace("e", ".0e")
    digits = 17
    # Rounding up must not turn the largest numbers into infinity.
    while len(text) > WIDEST_NUMBER or math.isinf(float(text)) != math.isinf(number):
        text = f"{number:.{digits}g}"
        if "e" in text or "." not in text or len(text) > WIDEST_NUMBER:
            text = f"{number:.{digits - 1}e}".replace("e-0", "e-")
        digits -= 1
    return text


def read_template(path: Path) -> tuple[str, str]:
    """Return a template's text, and the encoding in which to write it with "surrogateescape".

    Its bytes are kept, except that solvers get no byte-order mark, and UTF-8 for UTF-16.
    """
    content = files.read_bytes(path)
    is_unicode = files.is_unicode(content)
    encoding = json.detect_encoding(content) if is_unicode else "cp1252"
    text = content.decode(encoding, "surrogateescape").lstrip("\ufeff")
    if text.startswith("#!"):  # the system would take the carriage return for part of a name
        text = text.replace("\r\n", "\n")
    return text, "utf-8" if is_unicode else encoding
