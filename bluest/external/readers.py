"""`read`: an output from any file of a solver's, by a pattern or by a table's column."""

import math
import re
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..inputs.named import require_keys
from ..support.errors import InputError
from .case import inside
from .measured import checked_column
from .results import TERMINAL_CODE, last_lines, written_text
from .tables.logs import last_values
from .tables.numbers import NumberFormat, format_shown, is_number

PATIENCE = 5.0  # seconds for a pattern, and one more for every ten megabytes
DECIMALS = re.compile(r",\d")
GOES_ON = re.compile(r"\d|\.\d|[eEdD][+-]?\d|[+-]\d{3}(?![\d.])")


class Reader:
    """Reads one output from a sample's folder, or raises a ValueError that says what is wrong."""

    def __init__(self, output: str, given: Any, default: str) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"read.{output} must be a table with a pattern or a column.")
        require_keys(given, ["file", "pattern", "column"], f"key of read.{output}:")
        if ("pattern" in given) == ("column" in given):
            raise InputError(f"read.{output} needs either a pattern or a column.")
        self._output = output
        self.file = inside(given.get("file", default))
        self._column = checked_column(given.get("column"))
        self._pattern = _compiled(given["pattern"], output) if "pattern" in given else None

    def __call__(self, folder: Path, shape: tuple[int, ...] | None) -> Any:
        text = re.sub(r"\r\n?", "\n", TERMINAL_CODE.sub("", written_text(folder, self.file)))
        try:
            if self._pattern:
                values = _numbers(_last_match(self._pattern, text), shape)
            else:
                values = last_values(text, self._column, math.prod(shape or ()))
        except ValueError as error:
            raise ValueError(
                f"{self._output!r} cannot be read from {self.file}: {error}. That file ends:\n"
                f"  {last_lines(text) or '(it is empty)'}\n"
            ) from None
        return values if shape or len(values) > 1 else values[0]


def _last_match(pattern: Any, text: str) -> str:
    """Return what the pattern's group takes in its last match, unless that cuts a number."""
    seconds = PATIENCE + len(text) / 1e7
    try:
        matches = deque(pattern.finditer(text, timeout=seconds), maxlen=1)
    except TimeoutError:
        raise ValueError(f"the pattern took over {seconds:.0f} s. Make it simpler") from None
    if not matches or not (caught := matches[0][pattern.groups]):
        raise ValueError(f"the pattern {pattern.pattern} matches nothing")
    start, end = matches[0].span(pattern.groups)
    before = text[start - 1 : start]
    lacks_sign = before == "-" and "-(" not in pattern.pattern
    lacks_start = caught[0].isdigit() and (before.isdigit() or before == "." or lacks_sign)
    may_have_comma = "." not in caught and "," not in pattern.pattern
    lacks_end = GOES_ON.match(text, end) or (may_have_comma and DECIMALS.match(text, end))
    if lacks_start or (caught[-1].isdigit() and lacks_end):
        around = text[max(start - 12, 0) : end + 12]
        raise ValueError(f"the pattern takes {caught!r:.40}, only a part of a number in {around!r}")
    return caught


def _numbers(caught: str, shape: tuple[int, ...] | None) -> list[float]:
    """Return the numbers in a match. Only where a single one is due can a comma mark decimals."""
    is_single = not shape and is_number(caught)
    words = [caught] if is_single else re.findall(r"[^\s,;]+", caught) or [caught]
    return list(map((format_shown(words) or NumberFormat(".")).read, words))


def _compiled(pattern: Any, output: str) -> Any:
    """Compile a user's pattern, which may have one group."""
    import regex  # unlike re, it can be given a time limit

    try:
        compiled = regex.compile(pattern, regex.MULTILINE)
    except (regex.error, TypeError) as error:
        raise InputError(f"The pattern of read.{output} is not valid: {error}.") from None
    if compiled.groups > 1:
        raise InputError(
            f"The pattern of read.{output} has {compiled.groups} groups. Put one around the "
            "number, and write any others as (?:…)."
        )
    return compiled
