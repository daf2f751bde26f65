"""From a file's bytes to columns of text under a header."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...support import files
from ...support.errors import InputError
from .headers import KEYS, Header, Layout, as_header, find_header
from .indices import could_be_row_names, may_be_index
from .names import find, plain, readings

TELLING_LINES = 200  # that decide whether the rows begin with names
NO_COMMENT = re.compile(r"#(\d+|N/A|[A-Z/0]+[!?])")  # a sample's number, or a spreadsheet's error
CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "cp850", "cp437", "mac-roman"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Cells:
    """`lines` holds each row's line, and `sources` its file if there are several.

    `guess` is the code page, if it was guessed. `empty_lines` hold delimiters and nothing else.
    `numbered` says whether the samples' labels are the user's own.
    """

    path: str
    layout: Layout
    header: list[str]
    columns: list[list[str]]
    lines: Sequence[int]
    delimiter: str
    guess: str | None
    above: Sequence[str]
    empty_lines: Sequence[int]
    sources: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    numbered: bool = True

    def place(self, row: int) -> str:
        return f"{self.sources[row] if self.sources else self.path}, line {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def column(self, name: str) -> list[str]:
        if len(places := find(name, self.header)) != 1:
            raise InputError(
                f"{self.path} needs one column {name!r}, but its header is {self.header}."
            )
        return self.columns[places[0]]

    def select(self, rows: Sequence[int]) -> "Cells":
        if not rows:
            raise InputError(f"{self.path} has no rows of numbers under its header.")
        columns = [[column[i] for i in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[i] for i in rows])

    def without_units(self) -> "Cells":
        """Without the first row, and without its copies where files were joined."""
        named = [c for name, c in zip(self.header, self.columns) if not may_be_index(name)]
        units = tuple(column[0] for column in named)
        kept = self.select([i for i, row in enumerate(zip(*named)) if row != units])
        return replace(kept, notes=(*self.notes, f"{self.place(0)} is taken for a row of units."))


def check_outputs(outputs: Sequence[str]) -> None:
    if clashing := [output for output in outputs if output.casefold() in KEYS]:
        raise InputError(f"An output cannot be called {clashing[0]!r} in a table. Rename it.")


def read_text(
    path: files.PathLike, encoding: str | None, expected: Sequence[str]
) -> tuple[str, str | None]:
    """And the code page, if it was guessed. The `expected` names tell one from another."""
    content, guess = files.read_bytes(path), None
    if content.startswith(WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
    if encoding is None and not files.is_unicode(content):
        encoding = _code_page(content, expected)
        guess = None if encoding else CODE_PAGES[0]
    return files.decode(content, path, encoding), guess


def read_cells(
    path: files.PathLike, encoding: str | None, models: Sequence[str], outputs: Sequence[str]
) -> Cells:
    """The names that the file should hold tell its layout, and one code page from another."""
    text, guess = read_text(path, encoding, [*models, *outputs])
    stream = io.StringIO(text, newline="")
    found = find_header(stream, str(path), models)
    top, delimiter = found.line, found.delimiter
    named = _has_row_names(stream, found, str(path), models)
    header = [""] * named + found.names
    width, label = len(header), header.index("sample") if "sample" in header else 0
    cells: list[str] = []
    lines, empty = array("q"), []
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if len(row) != width or not row[label].isdigit():
                if not _holds_data(row, found.names):
                    if len(row) == width and not any(row):
                        empty.append(top + reader.line_num)
                    continue
                if named and len(row) < width:
                    raise ValueError("it lacks a cell, or the row name that the other rows have")
                row = _fitted(row, width, delimiter)
            cells += row
            lines.append(top + reader.line_num)
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, line {top + reader.line_num}: {error}.") from None
    if not lines:
        raise InputError(f"{path} has no rows under its header, which is on line {top}.")
    columns = [cells[k::width] for k in range(width)]
    return Cells(
        str(path), found.layout, header, columns, lines, delimiter, guess, found.above, empty
    )


def _has_row_names(stream: io.StringIO, header: Header, path: str, models: Sequence[str]) -> bool:
    """Whether each row has one cell more than the header, and surely at its beginning."""
    start, names = stream.tell(), header.names
    whole = [line.strip("\r\n") for line in itertools.islice(stream, TELLING_LINES)]
    lines = [line.strip(" ") for line in whole]
    stream.seek(start)
    rows = _rows(lines, header)
    quoted = any(line.startswith('"') for line in lines)
    if header.layout == "dakota":
        return False
    if header.layout == "wide" and header.delimiter == " ":
        _refuse_blank_cells(whole, header, path, models)
    if header.layout == "wide" and rows and all(row[len(names) :] == [""] for row in rows):
        return _ends_in_empty_column(lines, rows, header, path, models)
    if not could_be_row_names(rows, names, quoted):
        return False
    if header.layout == "long":
        if not any(find(row[names.index("model") + 1], models) for row in rows):
            return False
        if set(names[:2]) == set(KEYS):
            return True
    elif not (quoted or names[0] == "sample" or readings(names[0], models)):
        return False
    # A decimal comma also makes one cell into two.
    return header.delimiter != "," or any("." in line or line[:1] == '"' for line in lines)


def _ends_in_empty_column(
    lines: list[str], rows: list[list[str]], header: Header, path: str, models: Sequence[str]
) -> bool:
    """Rows with a surplus empty cell have a row name and an empty last column, or a stray end."""
    if _surely_named(lines, rows, header, models):
        return True
    names = header.names
    labels = [0, *(k + 1 for k, name in enumerate(names) if name == "sample")]
    distinct = all(len({row[k] for row in rows}) == len(rows) for k in labels)
    possible = distinct and could_be_row_names(rows, names, quoted=False)
    if possible or not readings(names[-1], models):
        raise InputError(
            f"{path}: each row has one cell more than the header, so it begins with a row name "
            "or ends with a stray delimiter. Give the header a cell for every column."
        )
    return False


def _surely_named(
    lines: list[str], rows: list[list[str]], header: Header, models: Sequence[str]
) -> bool:
    """Whether each row begins with its sample's number, or with a quoted number as R writes it."""
    names = header.names
    if not could_be_row_names(rows, names, quoted=False):
        return False
    if "sample" in names and all(row[0] == row[names.index("sample") + 1] for row in rows):
        return True
    like_r = re.compile(rf'"\d+"{re.escape(header.delimiter)}(?!")')
    numeric = names[0] == "sample" or bool(readings(names[0], models))
    return numeric and sum(bool(like_r.match(line)) for line in lines) == len(rows)


def _refuse_blank_cells(lines: list[str], header: Header, path: str, models: Sequence[str]) -> None:
    """Between spaces an empty cell vanishes, and a row name would then fill its place."""
    rows = [line.split(" ") for line in lines if line.strip()]
    rows = [[cell.strip('"') for cell in row] for row in rows]
    if not all("" in row[1:] for row in rows):
        return
    # Without quotes, row names show as rising whole numbers where a model's values are due.
    counts = [int(row[0][:30]) for row in rows if row[0].isdecimal()]
    rising = len(counts) == len(rows) > 2 and counts == sorted(set(counts))
    counted = rising and readings(header.names[0], models)
    possible = could_be_row_names(rows, header.names, quoted=False)
    if (counted and possible) or _surely_named(lines, rows, header, models):
        raise InputError(
            f"{path}: the rows begin with a row name, and have empty cells. With spaces between "
            "the cells, write NaN for an empty one."
        )


def _rows(lines: Iterable[str], header: Header) -> list[list[str]]:
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    try:
        return [row for row in reader if _holds_data(row, header.names)]
    except csv.Error:  # reported with its line when the rows are read
        return []


def _code_page(content: bytes, expected: Sequence[str]) -> str | None:
    """The code page in which the most of the expected names with accents turn up."""
    telling = [name for name in expected if not name.isascii()]

    def matches(page: str) -> int:
        text = content[: 1 << 20].decode(page, errors="ignore").casefold()
        return sum(plain(name).casefold() in text for name in telling)

    best = max(CODE_PAGES, key=matches)
    return best if matches(best) else None


def _holds_data(row: Sequence[str], header: list[str]) -> bool:
    """Not a blank row, a comment, or the header again where files were joined."""
    if not "".join(row).strip():
        return False
    if row[0].lstrip().startswith("#") and header[0] == "sample":
        return bool(NO_COMMENT.fullmatch(row[0].strip()))
    if row[0].strip().isdigit():
        return True
    names = as_header(row)
    return names != header and not (header[0] == "eval_id" and names[0].endswith("eval_id"))


def _fitted(row: list[str], width: int, delimiter: str) -> list[str]:
    if "".join(row[width:]).strip():
        hint = " Decimal commas need quotes, or semicolons between the cells" * (delimiter == ",")
        raise ValueError(f"it has {len(row)} cells, but the header has {width}.{hint}".rstrip("."))
    if delimiter == " " and (len(row) < width or not row[width - 1]):
        raise ValueError("with spaces between the cells, write NaN for an empty one")
    return row[:width] + [""] * (width - len(row))
