"""From a file's bytes to columns of text under a header."""

import contextlib
import csv
import io
import itertools
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .. import files
from ..errors import InputError
from .names import plain

KEYS = ("sample", "model")
DELIMITERS = (",", ";", "\t", "|", " ")
LONGEST_PREAMBLE = 1000  # lines above the header
CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "cp850", "cp437", "mac-roman"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Cells:
    """`lines` holds each row's line in the file. `guess` is the code page, if it was guessed."""

    header: list[str]
    columns: list[list[str]]
    lines: Sequence[int]
    delimiter: str
    guess: str | None


def check_outputs(outputs: Sequence[str]) -> None:
    if clashing := [output for output in outputs if output.casefold() in KEYS]:
        raise InputError(f"An output cannot be called {clashing[0]!r} in a table. Rename it.")


def read_cells(path: files.PathLike, encoding: str | None, expected: Sequence[str]) -> Cells:
    """`expected` are names that the file should hold; they tell one code page from another."""
    content, guess = files.read_bytes(path), None
    if content.startswith(WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
    if encoding is None and not files.is_unicode(content):
        encoding = _code_page(content, expected)
        guess = None if encoding else CODE_PAGES[0]
    stream = io.StringIO(files.decode(content, path, encoding), newline="")
    top, delimiter, header = _find_header(stream, path)
    width, sample = len(header), header.index("sample")
    cells: list[str] = []
    lines = array("q")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if len(row) != width or not row[sample].isdigit():
                if not _holds_data(row, header):
                    continue
                row = _fitted(row, width, delimiter)
            cells += row
            lines.append(top + reader.line_num)
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, line {top + reader.line_num}: {error}.") from None
    if not lines:
        raise InputError(f"{path} has no rows under its header, which is on line {top}.")
    return Cells(header, [cells[k::width] for k in range(width)], lines, delimiter, guess)


def _code_page(content: bytes, expected: Sequence[str]) -> str | None:
    """The code page in which the most of the expected names with accents turn up."""
    telling = [name for name in expected if not name.isascii()]

    def matches(page: str) -> int:
        text = content[: 1 << 20].decode(page, errors="ignore").casefold()
        return sum(plain(name).casefold() in text for name in telling)

    best = max(CODE_PAGES, key=matches)
    return best if matches(best) else None


def _as_header(row: Sequence[str]) -> list[str]:
    names = [plain(cell) for cell in row]
    keys = [name.lstrip("#% ").casefold() for name in names]
    return [key if key in KEYS else name for key, name in zip(keys, names)]


def _find_header(stream: Iterator[str], path: files.PathLike) -> tuple[int, str, list[str]]:
    for number, line in enumerate(itertools.islice(stream, LONGEST_PREAMBLE), 1):
        for delimiter in DELIMITERS:
            text = line.lstrip("#% ").rstrip() if delimiter == " " else line
            with contextlib.suppress(csv.Error):
                row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
                header = _as_header(row)
                # Words with spaces between them are a header only if they begin like one.
                if set(KEYS) <= set(header[:2] if delimiter == " " else header):
                    rest = itertools.chain([text], stream)  # a quoted name may hold line breaks
                    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
                    header = _as_header(next(reader))
                    return number + reader.line_num - 1, delimiter, header
    raise InputError(
        f"{path} has no header with the columns 'sample' and 'model'. It must look like: "
        "sample,model,drag,lift"
    )


def _holds_data(row: Sequence[str], header: list[str]) -> bool:
    """Not a blank row, a comment, or the header again where files were joined."""
    if not "".join(row).strip():
        return False
    if row[0].lstrip().startswith("#") and header[0] == "sample" and not row[0][1:].isdigit():
        return False
    return row[0].strip().isdigit() or _as_header(row) != header


def _fitted(row: list[str], width: int, delimiter: str) -> list[str]:
    if "".join(row[width:]).strip():
        hint = " Decimal commas need quotes, or semicolons between the cells" * (delimiter == ",")
        raise ValueError(f"it has {len(row)} cells, but the header has {width}.{hint}".rstrip("."))
    if delimiter == " " and (len(row) < width or not row[width - 1]):
        raise ValueError("with spaces between the cells, write NaN for an empty one")
    return row[:width] + [""] * (width - len(row))
