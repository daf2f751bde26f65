"""Where a table begins in a text, and what separates its cells.

The caller knows what the columns are called. So the header is a line that has those names, and its
separator is the one that brings them out.
"""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .names import BRACKETS
from .numbers import has_number, is_number

LONGEST_PREAMBLE = 1000  # lines above the header
SEPARATORS = ";\t,|"
WHOLE = "\x1f"  # as a separator, it makes each line one cell

# A line goes on past a break within quotes. No pattern gives back what it has matched, so that
# reading takes linear time.
QUOTED = r'(?<![^,;\t\n])"(?:[^"]++|"")*+"(?![^,;\t\n])'
LINE = re.compile(rf'^(?=.*\S)(?:[^"\n]++|{QUOTED}|")++', re.MULTILINE)
MARK = re.compile(r"^ *+(?:[#%!]++|//) *+")
COMMENT = r" *+(?:[#%!]++|//)(?:[ \t][^\n]*+|[A-Z]?[a-z][^\d\n]*+)?"  # but not #2,11.5 or #N/A
RULE = r"[-=+|:_][-=+|:_ ]{2,}+"
CAPTION = re.compile(r"^[^\W\d][\w ]*+:\s")  # as in `# columns: lift drag`
SENTENCE = re.compile(r" (?:is|are|of|the|and|with|by|from|=) |\([-+.\de]++ ++[-+.\d]")
VECTOR = re.compile(r"\(\s*+[^\s()]++\s++[^\s)]")  # as OpenFOAM writes it
NAME_WITH_UNIT = re.compile(rf'(?:"[^"]*+"|[^\s(\[]++|\S++)(?:\s*+(?:{BRACKETS}))*+')
REMARK = re.compile(r"(?:[^\d,;\t|]|, )*+")
FAILURE = re.compile(r"fail|crash|diverg|timeout|\berr|\b(?:nan?|n/a|inf)\b|[*#]", re.IGNORECASE)


class Header(NamedTuple):
    """The names of the columns, which stand from `start` to `end` in the text."""

    names: list[str]
    separator: str
    start: int
    end: int


def line_at(text: str, offset: int) -> int:
    """Return the number of the line that holds this character."""
    return text.count("\n", 0, offset) + 1


def error_at(line: re.Match[str], cause: object) -> ValueError:
    """Return an error that names the line in which this match begins."""
    return ValueError(f"line {line_at(line.string, line.start())}: {cause}")


def split(line: str, separator: str) -> list[str]:
    """Split a line into cells. Between spaces, each entry of a vector in brackets is a cell."""
    if separator == " ":
        if VECTOR.search(line):
            line = re.sub(r"[()]", " ", line)
        return [cell.strip('"') for cell in re.findall(r'"[^"]*+"|\S++', line)]
    cells = line.split(separator)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def separator_of(row: str) -> str:
    """Return what separates the cells of a row of numbers, where no header tells."""
    bare = re.sub(r'"[^"]*+"', "", row)
    if VECTOR.search(bare) and ";" not in bare and "," not in bare:
        return " "
    if re.search(r"\d +[-+\d]", bare):  # between such numbers, a comma marks decimals
        bare = bare.replace(",", "")
    return next((each for each in SEPARATORS if each in bare), " ")


def headers_in(line: re.Match[str]) -> Iterator[Header]:
    """Yield each way to read a line as a header. One that begins with a number is a row."""
    bare = MARK.sub("", line[0])
    for text in dict.fromkeys([bare, CAPTION.sub("", bare)]):
        options = [(split(text, each), each) for each in SEPARATORS if each in text]
        options.append((split(text, WHOLE), WHOLE))
        if text.strip() and not SENTENCE.search(re.sub(r'"[^"]*+"', "", text)):
            options.append(([name.strip('"') for name in NAME_WITH_UNIT.findall(text)], " "))
            if VECTOR.search(text):  # the brackets may hold a unit, or the names of entries
                options.append((split(text, " "), " "))
        for names, separator in options:
            if not has_number(names[:1]):
                yield Header(names, separator, *line.span())


def header_with(text: str, accepts: Callable[[list[str]], object]) -> Header | None:
    """Find the header whose names the caller `accepts`.

    A title may hold the names too. So we take the last such line above the first row of numbers,
    and prefer one that has as many cells as that row.
    """
    found: list[Header] = []
    row = ""

    def fits(header: Header) -> bool:  # a row may have a name of its own, or a stray separator
        return 0 <= len(split(row, header.separator)) - len(header.names) <= 1

    def is_above_row(header: Header) -> bool:
        return has_number(split(row, header.separator)) and (
            header.separator != " " or fits(header)
        )

    for line in itertools.islice(LINE.finditer(text), LONGEST_PREAMBLE):
        row = line[0]
        if not re.fullmatch(COMMENT, row) and any(map(is_above_row, found)):
            break
        found += [header for header in headers_in(line) if accepts(header.names)]
    return max(found, key=lambda each: (fits(each), len(each.names) > 1, each.start), default=None)


def header_above_numbers(text: str) -> Header | None:
    """Find the header above the first row of numbers. If there is none, the names are empty."""
    lines = (line for line in LINE.finditer(text) if not re.fullmatch(COMMENT, line[0]))
    above = None
    for line, following in itertools.pairwise(itertools.islice(lines, LONGEST_PREAMBLE)):
        separator = separator_of(line[0])
        if above and is_number(line[0]) and "," not in above[0]:
            separator = WHOLE  # the header has one cell, so a comma marks decimals
        cells = split(line[0], separator)
        is_prose = separator == " " and re.search(r"[^\W\d]{3}", line[0])
        is_title = is_prose and len(split(following[0], " ")) != len(cells)
        if has_number(cells) and not is_title:
            names = split(above[0], separator) if above else []
            if above and (len(names) == len(cells) or (separator != " " and len(names) > 1)):
                return Header(names, separator, *above.span())
            return Header([""] * len(cells), separator, line.start(), line.start())
        above = line
    return None


def without_closing_remarks(text: str) -> str:
    """Cut off last lines such as `End`. One that has a digit or speaks of a failure stays."""
    end = len(text)
    while (start := text.rfind("\n", 0, end)) >= 0:
        line = text[start + 1 : end]
        if not REMARK.fullmatch(line) or FAILURE.search(line):
            break
        end = start
    return text[:end]
