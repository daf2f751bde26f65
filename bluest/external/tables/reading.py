"""From a text file, a workbook or a DataFrame to a `DataTable`."""

import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import numpy as np

from ...support import checks, files
from ...support.errors import InputError
from .headers import (
    COMMENT,
    LINE,
    MARK,
    RULE,
    Header,
    error_at,
    line_at,
    split,
    without_closing_remarks,
)
from .names import Names, folded, plain
from .numbers import EITHER_WAY, MARKS, NumberFormat, has_number
from .table import DataTable, column_of

MOST_ROWS = 20_000_000
MOST_CELLS = 100_000_000
LARGEST_WORKBOOK = 10**8  # bytes
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A comment's mark, unless it begins the unit % or a spreadsheet's error, such as #N/A or #DIV/0!.
MARKED_ROW = re.compile(r"\n *+(?:#(?!N/A|[A-Z/0]++[!?])|[%!][^,;\t]|//)")
DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
SPACE_BETWEEN_DIGITS = re.compile(r" (?<=\d )\d")  # which is far quicker to find than the next
SPACED_NUMBER = re.compile(r'(?<=[\n,;\t|"])[-+]?\d{1,3}(?: \d{3})++(?!\d)')
COUNTERS = ("sample", "eval_id")
R_ROW_NAME = re.compile(r'"\d+".(?!"[-\d])')

# Below, a `body` is a file's text after one more line break, in which everything down to the header
# is blank. So each row follows a break, and `line_at` of that break is the row's line in the file.


def read_table(
    path: files.PathLike,
    find_header: Callable[[str], Header | None],
    wanted: str,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    texts: Collection[str] = (),
    most_rows: int = MOST_ROWS,
) -> DataTable:
    """Read the table in a text file, or in the first sheet of a workbook that has it.

    Args:
        find_header: Finds the header in the file's text.
        wanted: What the file lacks if no header is found.
        decimal: "point" or "comma", if the user has said which.
        texts: The columns that stay text even if they look like numbers.
    """
    given_format = None
    if decimal is not None:
        checks.position(decimal, list(MARKS), "decimal")
        given_format = NumberFormat(MARKS[decimal], thousands=True)
    for text in _texts_of(path, encoding, MARKS[decimal or "point"]):
        if header := find_header(text):
            break
    else:
        raise InputError(f"{path} has no {wanted}.")
    rows = text.count("\n", header.end, -1)
    if rows > most_rows or rows * len(header.names) > MOST_CELLS:
        raise InputError(
            f"{path} has over {most_rows:,} rows or {MOST_CELLS:,} cells, the most that is read."
        )
    try:
        body = _body(text, header)
        first = LINE.search(body)
        if first is None:
            raise ValueError("there are no rows under its header")
        names = _names(first, header)
        marks = _decimal_marks(split(first[0], header.separator))
        for name in texts:
            for place in Names(names).find(name):
                marks.pop(place, None)
        columns, lines = _columns(body, len(names), header.separator, marks)
        _refuse_short_rows(body, names, header.separator, lines[_is_empty(columns[-1])])
    except ValueError as error:
        raise InputError(f"{path}, {error}.") from None
    above = text[: header.start].removesuffix("\n").rpartition("\n")[2]
    empty = re.search(r"\n[,;\t]++ *+(?![^\n])", body)
    return DataTable(
        str(path),
        [plain(name) for name in names],
        columns,
        lines,
        given_format=given_format,
        usual_mark=next(iter(marks.values()), "" if header.separator == ";" else "."),
        above=split(above, header.separator),
        empty_line=line_at(body, empty.start()) if empty else 0,
    )


def table_of(given: Any, most_rows: int) -> DataTable:
    """Return a DataFrame or a mapping of columns as a table."""
    if not hasattr(given, "items"):
        raise InputError("The runs must be a file, a DataFrame or a mapping of columns.")
    names = [str(name) for name, _ in given.items()]
    columns = [column_of(values) for _, values in given.items()]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise InputError("The table's columns must be lists of the same length.")
    if not 0 < len(columns[0]) <= most_rows:
        raise InputError(f"The table has no rows, or over {most_rows:,}, the most that is read.")
    return DataTable("The table", names, columns, np.arange(len(columns[0])), is_file=False)


def _texts_of(path: files.PathLike, encoding: str | None, mark: str) -> Iterable[str]:
    """Return the text of a file, or of each sheet of a workbook."""
    content = files.read_bytes(path)
    if content.startswith(WORKBOOKS):
        return _sheets(content, path, mark)
    text = files.decode(content, path, encoding).replace("\r\n", "\n").replace("\r", "\n")
    return [text.replace("\ufeff", "").replace("\u200b", "")]  # joined files have several marks


def _sheets(content: bytes, path: files.PathLike, mark: str) -> Iterator[str]:
    """Yield each sheet of a workbook as CSV, with a line for each row.

    A number keeps every digit, and gets the decimal `mark` that the text cells are said to have. It
    is written so that its mark cannot be taken for one of thousands.
    """
    import pandas
    from python_calamine import CalamineError

    def text_of(cell: Any) -> str:
        if isinstance(cell, float):
            number = str(cell).replace(".", mark)
            return number + "0" if EITHER_WAY.fullmatch(number) else number
        return re.sub(r"[\r\n]", " ", str(cell))

    if len(content) > LARGEST_WORKBOOK:
        raise InputError(f"{path} is a workbook of over 100 MB. Save its sheet as CSV.")
    try:
        book = pandas.ExcelFile(io.BytesIO(content), engine="calamine")
        for name in book.sheet_names:
            sheet = pandas.read_excel(book, name, header=None, dtype=object, na_filter=False)
            yield sheet.map(text_of).to_csv(header=False, index=False, lineterminator="\n")
    except CalamineError as error:
        raise InputError(f"{path} is no workbook that we can read: {error}.") from None


def _body(text: str, header: Header) -> str:
    """Blank the comments, the rules, and the copies of the header where files were joined."""
    names = list(map(folded, header.names))

    def blank(line: re.Match[str]) -> str:
        cells = list(map(folded, split(MARK.sub("", line[0][1:]), header.separator)))
        if cells != names and len(cells) == len(names) and any(set(cells) & set(names)):
            raise error_at(
                line,
                "it may be the header of another table. "
                "Give all rows the same columns, or delete that line",
            )
        return "\n"

    body = "\n" * line_at(text, header.end) + text[header.end :]
    copy = re.escape(text[header.start : header.end].strip(" "))
    body = re.sub(rf"\n(?:{COMMENT}| *+(?:{RULE}|(?i:{copy}))) *+(?![^\n])", blank, body)
    if len(header.names) > 1:
        body = without_closing_remarks(body)
        if header.separator != " " and SPACE_BETWEEN_DIGITS.search(body):  # it separates no cells
            body = SPACED_NUMBER.sub(lambda number: number[0].replace(" ", "\xa0"), body)
    marked = MARKED_ROW.search(body)
    if marked and re.search(r"\n *+[^#\s,;]", body):  # rows may all be called #1, #2 and so on
        raise error_at(
            marked,
            "it may be a comment or a row. Put a space "
            "after its first mark to make it a comment, or delete that mark",
        )
    return body


def _names(first: re.Match[str], header: Header) -> list[str]:
    """Return the header's names, with an empty one for R's row names or for a stray separator."""
    row = first[0]
    cells = split(row, header.separator)
    width = len(header.names)
    # Between spaces an empty cell vanishes, and R's row names then seem to fill the columns.
    ends_empty = header.separator == " " and re.fullmatch(r'"?1"?(?: \S+)+ +', row)
    if ends_empty:
        cells.append("")
    if len(cells) <= width:
        return header.names
    if len(cells) == width + 1 and R_ROW_NAME.match(row):
        return ["", *header.names]
    has_counter = folded(header.names[0]) in COUNTERS and not cells[1].isdecimal()
    may_be_named = cells[0].isdecimal() and has_number(cells[1:2]) and not has_counter
    if may_be_named or any(cells[width:]):
        line = line_at(first.string, first.start() - 1)
        raise ValueError(
            f"line {line}: it has {len(cells)} cells, but the header has {width}. Give the header "
            "a cell for every column, and end no row with a separator. Decimal commas need quotes, "
            "or semicolons between the cells"
        )
    return header.names if ends_empty else header.names + [""] * (len(cells) - width)


def _decimal_marks(cells: list[str]) -> dict[int, str]:
    """Return the decimal mark of each cell that has one beyond doubt, by the cell's place."""
    return {
        place: found[1]
        for place, cell in enumerate(cells)
        if (found := DECIMAL.fullmatch(cell)) and not EITHER_WAY.fullmatch(cell)
    }


def _columns(
    body: str, width: int, separator: str, marks: dict[int, str]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the columns, and the line of each row.

    For speed, pandas may make numbers of the columns whose decimal `marks` are known. If a cell is
    unfit for that, its column stays text, as all the others do.
    """
    import pandas

    # Since version 3.1, pandas reads every number exactly without being asked.
    exact: Any = {"float_precision": "round_trip"} if pandas.__version__ < "3.1" else {}
    try:
        frame = pandas.read_csv(
            io.BytesIO(body[1:].encode()),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            dtype={place: object for place in range(width) if place not in marks},
            decimal=next(iter(marks.values()), "."),
            na_values=[""],
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **exact,
        )
    except pandas.errors.ParserError as error:
        raise ValueError(
            f"{str(error).partition('error: ')[2].strip()}. Give every row a cell for each "
            "column, and close any quotation mark. Decimal commas need quotes, or semicolons "
            "between the cells"
        ) from None
    lines = np.arange(len(frame)) + 1
    if len(frame) < body.count("\n", 0, -1):
        lines += _breaks_above(frame.to_numpy(object), separator)
    rows = frame.notna().to_numpy().any(axis=1)
    if not rows.any():
        raise ValueError("there are no rows under its header")
    return [column_of(column) for _, column in frame[rows].items()], lines[rows]


def _is_empty(column: np.ndarray) -> np.ndarray:
    return column == "" if column.dtype == object else np.isnan(column)


def _refuse_short_rows(body: str, names: list[str], separator: str, lines: np.ndarray) -> None:
    """Refuse any of these lines that has too few cells, as when a file was cut off."""
    texts = body.split("\n") if len(lines) else []
    least = max((place for place, name in enumerate(names) if name), default=len(names) - 1)
    for line in lines:
        is_whole = texts[line].count('"') % 2 == 0  # or a cell goes on in the next line
        if separator == " " or (is_whole and texts[line].count(separator) < least):
            raise ValueError(
                f"line {line}: it lacks a cell. Give every row a cell for each column. With spaces "
                "between the cells, write NaN for an empty one"
            )


def _breaks_above(cells: np.ndarray, separator: str) -> np.ndarray:
    """Count the line breaks within the cells above each row, and refuse a cell that hides rows."""
    mark = re.escape(separator)
    hides_rows = re.compile(rf"^[{mark}\n]|{mark}[-+]?\d")
    breaks = [0]
    for row, texts in enumerate(cells.tolist()):
        broken = [text for text in texts if "\n" in str(text)]
        if any(map(hides_rows.search, broken)):
            raise ValueError(
                f"line {row + breaks[-1] + 1}: a quotation mark takes in the lines below it, which "
                "may be rows. Delete the mark, or the line breaks within that cell"
            )
        breaks.append(breaks[-1] + "".join(broken).count("\n"))
    return np.array(breaks[:-1])
