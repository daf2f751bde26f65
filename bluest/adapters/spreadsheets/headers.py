"""Where a file's header is, which delimiter it uses, and which layout it announces."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ...support.errors import InputError
from .indices import may_be_index
from .names import find, plain, readings
from .numbers import is_number

KEYS = ("sample", "model")
DELIMITERS = (",", ";", "\t", "|", " ")
LONGEST_PREAMBLE = 1000  # lines above the header
ALL_QUOTED = re.compile(r'("[^"]*" *)+')

Layout = Literal["long", "wide", "dakota"]


@dataclass(frozen=True)
class Header:
    """`line` is its last line. `above` holds the cells over it, which may be a second level."""

    layout: Layout
    names: list[str]
    delimiter: str
    line: int
    above: Sequence[str] = ()


def as_header(row: Sequence[str]) -> list[str]:
    names = [plain(cell) for cell in row]
    keys = [name.lstrip("#% ").casefold() for name in names]
    return [key if key in KEYS else name for key, name in zip(keys, names)]


def find_header(stream: io.StringIO, path: str, models: Sequence[str]) -> Header:
    """Leaves the stream at the line after the header."""
    lines = list(itertools.islice(stream, LONGEST_PREAMBLE))
    layout, start, delimiter = _long(lines, models) or _dakota(lines) or _wide(lines, path, models)
    stream.seek(sum(map(len, lines[: start + 1])))
    rest = itertools.chain([_trimmed(lines[start], delimiter)], stream)  # names may hold breaks
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    try:
        names = as_header(next(reader))
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1}: {error}.") from None
    if layout == "dakota":
        names[0] = "eval_id"
    above = _split(lines[start - 1], delimiter) if start else []
    if delimiter == " " and len(set(above)) == len(above):  # the words of a title
        above = []
    return Header(layout, names, delimiter, start + reader.line_num, above)


def _trimmed(line: str, delimiter: str) -> str:
    return line.lstrip("#% ").rstrip() if delimiter == " " else line


def _split(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([_trimmed(line, delimiter)], delimiter=delimiter, skipinitialspace=True)
    try:
        return as_header(next(reader, []))
    except csv.Error:
        return []


def _long(lines: list[str], models: Sequence[str]) -> tuple[Layout, int, str] | None:
    for (number, line), delimiter in itertools.product(enumerate(lines), DELIMITERS):
        names = _split(line, delimiter)
        # Bare words with spaces between them are a header only if they begin like one.
        if delimiter == " " and not ALL_QUOTED.fullmatch(line.strip()):
            names = list(itertools.dropwhile(may_be_index, names))[:2]
        if set(KEYS) <= set(names):
            # pandas writes the name of a header's level, such as model, over the row index.
            if names[0] == "model" and all(find(model, names) for model in models):
                below = _split("".join(lines[number + 1 : number + 2]), delimiter)
                if below and not find(below[0], models):
                    return None
            return "long", number, delimiter
    return None


def _dakota(lines: list[str]) -> tuple[Layout, int, str] | None:
    for (number, line), delimiter in itertools.product(enumerate(lines), DELIMITERS):
        if [name.lstrip("#% ").casefold() for name in _split(line, delimiter)[:1]] == ["eval_id"]:
            return "dakota", number, delimiter
    return None


def _wide(lines: list[str], path: str, models: Sequence[str]) -> tuple[Layout, int, str]:
    """The last line above the numbers that names every model, since a title may name them too."""
    found: tuple[Layout, int, str] | None = None
    hint = ""
    for number, line in enumerate(lines):
        if found and _holds_values(_split(line, found[2]), models):
            break
        most = 0
        for delimiter in DELIMITERS:
            if _holds_values(names := _split(line, delimiter), models):
                continue
            named = [each for name in names if (each := readings(name, models))]
            lacking = set(models) - {model for each in named for model, _ in each}
            if not lacking and len(named) >= len(models) and len(named) > most:
                found, most = ("wide", number, delimiter), len(named)
            elif named and lacking and not hint:
                hint = f" Line {number + 1} has no column for {sorted(lacking)}."
    if found is None:
        raise InputError(
            f"{path} has no header with the columns 'sample' and 'model' (sample,model,drag,lift), "
            f"nor one with columns for each model (sample,{models[0]}_drag,…), nor Dakota's "
            f"(%eval_id interface …).{hint}"
        )
    return found


def _holds_values(row: Sequence[str], models: Sequence[str]) -> bool:
    return any(is_number(cell) and not find(cell, models) for cell in row)
