"""`read`: an output from any file of a solver's, by a pattern or by a table's column."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..support import checks, files
from ..support.errors import InputError
from .case import inside
from .measured import checked_column
from .results import TERMINAL_CODE
from .spreadsheets.headers import grid_at, grid_with
from .spreadsheets.numbers import value

PATIENCE = 5.0  # seconds for a pattern, and one more for every ten megabytes
SHOWN_LINES = 15
GOES_ON = re.compile(r"\d|\.\d|[eEdD][+-]?\d|[+-]\d{3}(?![\d.])")


class Reader:
    """The message of a ValueError says what is wrong with the file."""

    def __init__(self, output: str, given: Any, default: str) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"read.{output} must be a table with a pattern or a column.")
        for key in given:
            checks.position(key, ["file", "pattern", "column"], f"key of read.{output}:")
        if ("pattern" in given) == ("column" in given):
            raise InputError(f"read.{output} needs either a pattern or a column.")
        self._output, self.file = output, inside(given.get("file", default))
        self._column = checked_column(given.get("column"))
        self._pattern = _compiled(given["pattern"], output) if "pattern" in given else None

    def __call__(self, folder: Path, shape: tuple[int, ...] | None) -> Any:
        if not (folder / self.file).is_file():
            raise ValueError(f"it wrote no {self.file}")
        text = files.decode_leniently(files.read_bytes(folder / self.file))
        text = re.sub(r"\r\n?", "\n", TERMINAL_CODE.sub("", text))
        try:
            return self._match(text, shape) if self._pattern else self._last_rows(text, shape)
        except ValueError as error:
            end = "\n  ".join(text[-4000:].strip().splitlines()[-SHOWN_LINES:])
            said = f"{self._output!r} cannot be read from {self.file}: {error}"
            raise ValueError(f"{said}. That file ends:\n  {end or '(it is empty)'}\n") from None

    def _match(self, text: str, shape: tuple[int, ...] | None) -> Any:
        pattern: Any = self._pattern
        last, seconds = None, PATIENCE + len(text) / 1e7
        try:
            for found in pattern.finditer(text, timeout=seconds):
                last = found
        except TimeoutError:
            raise ValueError(f"the pattern took over {seconds:.0f} s. Make it simpler") from None
        if last is None or last[pattern.groups] is None:
            raise ValueError(f"the pattern {pattern.pattern} matches nothing")
        start, end = last.span(pattern.groups)
        before, caught = text[start - 1 : start], last[pattern.groups]
        unsigned = before == "-" and "-(" not in pattern.pattern
        cut_before = caught[:1].isdigit() and (before.isdigit() or before == "." or unsigned)
        if cut_before or (caught[-1:].isdigit() and GOES_ON.match(text, end)):
            around = text[max(start - 12, 0) : end + 12]
            raise ValueError(
                f"the pattern takes {caught!r:.40}, only a part of a number in {around!r}"
            )
        number = value(caught.strip(), single=not shape)
        if number is None:
            raise ValueError(f"the pattern's last match gives {caught!r:.80}, which is no number")
        return number

    def _last_rows(self, text: str, shape: tuple[int, ...] | None) -> Any:
        column = self._column
        if isinstance(column, str):
            grid = grid_with(text, [column], log=True)
        else:
            grid = grid_at(text, column, log=True)
        found = list(grid.numbers(column, last=math.prod(shape or ())).values())
        return found if shape else found[0]


def _compiled(pattern: Any, output: str) -> Any:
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
