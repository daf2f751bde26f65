"""A table of runs as a CSV file that pandas, R and Excel open as it is."""

import csv
import io
import re
from collections.abc import Mapping

import numpy as np

from ..support import files
from .tables.names import guarded


def write_csv(table: Mapping[str, np.ndarray], path: files.PathLike) -> None:
    """Write columns of one length under their names."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guarded, table))
    writer.writerows(zip(*map(_cells, table.values())))
    files.write_result(path, for_spreadsheets(text.getvalue()))


def for_spreadsheets(text: str) -> bytes:
    """Encode a text as UTF-8, with a byte-order mark unless it is ASCII."""
    # Excel needs the mark to read anything but ASCII, and older versions of R trip over it.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def _cells(column: np.ndarray) -> list[object]:
    """Return the cells of a column, with NaN empty and with no text that runs as a formula."""
    if column.dtype == bool:
        return np.where(column, "TRUE", "FALSE").tolist()
    values = ["" if value != value else value for value in column.tolist()]
    texts = {value for value in values if isinstance(value, str)} if column.dtype == object else ()
    cells = {
        text: guarded(" ".join(text.splitlines()))
        for text in texts
        if not re.fullmatch(r"-?[0-9]+", text)
    }
    return [cells.get(value, value) for value in values] if cells else values
