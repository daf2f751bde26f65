"""Columns of cells under their names, and the line of each row."""

import contextlib
import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...support.errors import InputError
from .names import Names, plain
from .numbers import ABSENT, UNSET_MEANING, NumberFormat, format_shown, has_number, is_unset

TELLING_ROWS = 1000  # the first that show the decimal mark, and the last that may be a footer
SYMBOL = (
    r"(?:[fpnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|C|V|F|S|T|L|l|Ω|[oO]hm|eV|bar|rad|Wh)"
    r"|Nm|min|h|hr|sec|days?|yr|deg[CF]?|°[CF]?|%|ppm|dB|psi|ksi|atm|rpm|ft|in|lbf?|1)"
    r"(?:(?:\^|\*\*)?-?\d|[⁻²³¹]+)?"
)
UNIT = re.compile(
    rf"\[.*\]|\((?![\d.,]{{2,}}\)).*\)|{SYMBOL}(?:[ */·.]+\(?{SYMBOL}\)?)*|dimensionless|unitless"
)
STATISTIC = re.compile(
    r"\b(?:(?:grand |sub)?totals?|sum(?:me|a)?|means?|average|avg|median|sd|st\.? ?dev|std"
    r"|(?:standard |std\.? )?deviation|min(?:imum)?|max(?:imum)?|count|c\.?o\.?v|varia[nt]\w+"
    r"|mittel(?:wert)?|durchschnitt|\w*abweichung|gesamt|moyenne|[ée]cart.type|promedio|desvia\w+"
    r"|(?:quan|frac|frak|percen|quar)tile?|characteristic)\b(?![-_]\d)\.?:?(?: *[(\[].*)?",
    re.IGNORECASE,
)
SERIAL = re.compile(r"\d|\b[A-Z]\b")  # as in the labels 7, B and `bar 2a`


def column_of(values: Any) -> np.ndarray:
    """Return numbers as they are, and anything else as text that is empty where a value lacks."""
    import pandas

    column = np.asarray(values)
    if column.dtype.kind in "fiub":
        return column
    texts = np.array(list(map(str, column.flat)), object).reshape(column.shape)
    return np.where(pandas.isna(column), "", texts)


@dataclass(frozen=True)
class DataTable:
    """A table whose columns hold either text, as objects, or numbers that have been read already.

    Attributes:
        source: What messages call it.
        lines: The line of each row in its file, or its place from 0 if it came from Python.
        given_format: The format of its numbers, if the user has stated it.
        usual_mark: The decimal mark to assume if no cell shows it. It is empty if neither is safe.
        above: The cells over the header, which may be a second row of it.
        empty_line: The first line that has separators and nothing else, or else 0.
        notes: What the user should know about how it was read.
    """

    source: str
    names: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    is_file: bool = True
    given_format: NumberFormat | None = None
    usual_mark: str = "."
    above: Sequence[str] = ()
    units: Sequence[str] = ()
    empty_line: int = 0
    notes: list[str] = field(default_factory=list)

    def error(self, row: Any, cause: object) -> InputError:
        """Return an error that names the line of this row."""
        word = "line" if self.is_file else "row"
        return InputError(f"{self.source}, {word} {self.lines[row]}: {cause}.")

    def place(self, *names: str) -> int | None:
        """Return the place of the column that has the first of these names, if there is one."""
        for places in filter(None, map(self.index.find, names)):
            if len(places) > 1:
                raise InputError(f"{self.source} has {len(places)} columns called {names[-1]!r}.")
            return places[0]
        return None

    def row(self, row: int) -> list[str]:
        return [str(column[row]).strip() for column in self.columns]

    def without_first_row(self) -> Self:
        if len(self.lines) < 2:
            raise InputError(f"{self.source} has no rows of numbers.")
        return replace(self, columns=[each[1:] for each in self.columns], lines=self.lines[1:])

    def begins_with_units(self) -> bool:
        """Tell whether the first row has units and no number. Its first cell may be a label."""
        cells = self.row(0)
        return not has_number(cells) and any(map(UNIT.fullmatch, cells[1:] or cells))

    def without_units(self) -> Self:
        """Move a first row of units, if there is one, to `units`."""
        if not self.begins_with_units():
            return self
        self.notes.append(f"{self.source}, line {self.lines[0]} is taken for a row of units.")
        return replace(self.without_first_row(), units=self.row(0))

    def texts(self, place: int) -> np.ndarray:
        cells = self.columns[place].tolist()
        texts = {cell: plain(str(cell)) for cell in set(cells)}
        return np.array([texts[cell] for cell in cells])

    def holds_numbers(self, place: int) -> bool:
        return has_number(map(str, self.columns[place]))

    def numbers(self, place: int) -> np.ndarray:
        """Return a column as numbers, with NaN for an empty cell."""
        column = self.columns[place]
        numbers = self._parsed(place) if column.dtype == object else column.astype(float)
        for row in np.flatnonzero(numbers < -9e36):
            if is_unset(numbers[row]):
                raise self.error(row, f"{numbers[row]} is {UNSET_MEANING}")
        return numbers

    def _parsed(self, place: int) -> np.ndarray:
        """Read a column of text as numbers."""
        cells = self.columns[place].tolist()
        marked = (cell for cell in cells if "." in cell or "," in cell)
        telling = list(itertools.islice(marked, TELLING_ROWS))
        written = self.given_format or format_shown(telling) or self._format
        text = "".join(cells)
        # Most columns are fit for `float`, which is five times as fast. It would skip underscores.
        if not any(each in text for each in ".,_" if each != written.mark):
            mark = written.mark or "."
            with contextlib.suppress(ValueError):
                return np.array([float(cell.replace(mark, ".") or "nan") for cell in cells])
        found = []
        for row, cell in enumerate(cells):
            try:
                found.append(written.read(cell))
            except ValueError as error:
                raise self.error(
                    row, f"{error} (column {self.names[place] or place + 1!r})"
                ) from None
        return np.array(found)

    def refuse_footer(self, places: Sequence[int]) -> None:
        """Refuse a row that may sum up the others, by its cells at these places.

        The first place holds the rows' labels. Such a row may also be data, so it is never dropped.
        """
        if not places or not self.is_file:
            return
        rows = range(len(self.lines))[-TELLING_ROWS:]
        all_serial = True  # whether each row so far has a number or a letter in its label
        for count, row in enumerate(rows):
            cells = self.row(row)
            label, *others = (cells[place] for place in places)
            is_serial = bool(SERIAL.search(label))
            is_odd = all_serial and count > 1 and not is_serial and label.lower() not in ABSENT
            all_serial = all_serial and is_serial
            suspects = list(filter(STATISTIC.fullmatch, others))
            if is_odd or STATISTIC.search(label):
                suspects.append(label)
            if suspects and has_number(cells):
                raise self.error(
                    row,
                    f"it is labelled {suspects[0]!r:.40}, so it may be a footer. Delete a row of "
                    "totals or means, or else label it like the others",
                )

    def refuse_total(self, numbers: np.ndarray, *, only_apart: bool) -> None:
        """Refuse a last number of a column that is the sum or the mean of those above it.

        That must be no chance. So an empty row must stand above it, or else, unless `only_apart`,
        many digits must match.
        """
        rows = np.flatnonzero(np.isfinite(numbers))
        values = numbers[rows]
        steps = np.diff(self.lines[rows])
        for last in range(2, len(values))[-3:]:
            above = values[:last]
            is_apart = steps[last - 1] > steps[0]
            if only_apart:  # the rows between may be runs that lack this value
                is_apart = self.lines[rows[last]] - self.lines[rows[last] - 1] > steps[0]
            is_new = last > 2 and values[last] not in above
            tolerance = above.std() / 100 if is_apart else 0
            is_total = np.isclose(values[last], [above.sum(), above.mean()], 1e-8, tolerance).any()
            varies = np.ptp(values[: last + 1]) > 0
            if is_total and varies and (is_apart or (is_new and not only_apart)):
                raise self.error(
                    rows[last],
                    "it has the sum or the mean of the values above it, so it may be a footer. "
                    "Delete it, or move it to the top",
                )

    @functools.cached_property
    def index(self) -> Names:
        return Names(self.names)

    @functools.cached_property
    def _format(self) -> NumberFormat:
        texts = [column for column in self.columns if column.dtype == object]
        cells = [cell for column in texts for cell in column[:TELLING_ROWS]]
        return format_shown(cells) or NumberFormat(self.usual_mark)
