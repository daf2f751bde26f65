"""The rows and numbers of a table, which `headers` finds. A ValueError completes a sentence."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from . import footers
from .lines import COMMENT, RULE, lines_of, split, split_header, uncommented
from .names import place_of, plain
from .numbers import DECIMAL, Notation, is_absent, is_number, plain_value, refuse_unset
from .units import FAILURE, is_unit, is_word


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The rows lie below `line`. `log` says that a program wrote them, perhaps among other text."""

    text: str
    line: int
    header: list[str]
    delimiter: str
    width: int
    log: bool = False

    def rows(self) -> Iterator[Row]:
        """Without comments, or the header again where files were joined. Empty rows stay."""
        key, rising, heading = -math.inf, True, None
        for number, line in self._lines():
            cells = split(line, self.delimiter)
            if not any(cells) or RULE.fullmatch(line):
                yield Row(number, [""] * len(cells))
                continue
            comment = COMMENT.match(cells[0]) and self._is_comment(number, line, cells)
            if not comment and cells != self.header and any(map(is_number, cells)):
                before, key = key, plain_value(cells[0])
                if heading:
                    self._refuse_second_table(heading, restarts=rising and key <= before)
                rising, heading = rising and key >= before, None
                yield Row(number, cells)
                continue
            names = split_header(uncommented(line), self.delimiter)
            if _folded(names) == _folded(self.header):
                continue
            words = len(names) == len(self.header) and all(map(is_word, names))
            if words and self.width > 1 and key != -math.inf:
                heading = Row(number, names)
            if not comment:
                yield Row(number, cells)

    def numbers(self, column: str | int, mark: str | None = None, last: int = 0) -> footers.Values:
        """A column, counted from 1, or only its `last` rows. An empty cell is NaN."""
        place = place_of(column, self.header) if isinstance(column, str) else column - 1
        every = list(self.rows())
        rows = [row for row in every if any(row.cells)]
        while rows and self._is_closing_remark(rows[-1].cells, place):
            rows.pop()
        if rows and not self.log and _holds_units(self._cell(rows[0], place), rows[0].cells):
            rows.pop(0)
        if len(rows) < last:
            raise ValueError(f"its table has {len(rows)} row(s), where {last} are due")
        own = {line: cells[place] for line, cells in rows if len(cells) > place}
        others = [cell for _, cells in rows[:1000] for cell in cells if DECIMAL.fullmatch(cell)]
        notation = Notation([list(own.values()), others], self.delimiter, mark)
        found = {row.line: self._number(row, place, notation) for row in rows[-last:]}
        table = {line: cells for line, cells in rows if is_number(own.get(line, ""))}
        if self.log:
            footers.refuse_in_log(table, place, found)
        else:
            gaps = {row.line for above, row in itertools.pairwise(every) if not any(above.cells)}
            footers.refuse_labelled(table, place)
            footers.refuse_computed(table, place, found, gaps)
        return found

    def _lines(self) -> Iterator[tuple[int, str]]:
        return itertools.dropwhile(lambda each: each[0] <= self.line, lines_of(self.text))

    def _cell(self, row: Row, place: int) -> str:
        count, surplus = len(row.cells), any(row.cells[self.width :])
        if surplus or count < self.width:
            commas = surplus and self.delimiter == ","
            hint = ". Decimal commas need quotes or semicolons" * commas
            raise ValueError(f"line {row.line} has {count} cells, where {self.width} are due{hint}")
        return row.cells[place]

    def _number(self, row: Row, place: int, notation: Notation) -> float:
        cell = self._cell(row, place)
        try:
            if self.log and " " in cell:  # a program puts no spaces between thousands
                raise ValueError("is not a number")
            return refuse_unset(notation.read(cell))
        except ValueError as error:
            raise ValueError(f"line {row.line}: {cell!r:.80} {error}") from None

    def _is_comment(self, number: int, line: str, cells: list[str]) -> bool:
        """A specimen called #1 looks just like row 1 after someone has commented it out."""
        label, has_number = uncommented(cells[0]), any(map(is_number, cells[1:]))
        if has_number and line.lstrip().startswith('"'):
            return False
        if not label:  # a unit such as %, or the #### of a column that was too narrow
            among_cells = self.delimiter in ",;" and any(cells[1:])
            return not (among_cells or (self.width == 1 and line.startswith("###")))
        fits = len(cells) == self.width > 1
        like_a_row = (fits and label.isdecimal()) or (
            has_number and (fits or self.delimiter != " ")
        )
        if not like_a_row:
            return True
        # Nobody comments out every row, or the only ones that are numbered.
        own_number = label.isdecimal() and not any(self._others_are_numbered)
        spaced = cells[0].endswith(f" {label}")
        if not spaced and (own_number or not self._others_are_numbered):
            return False
        if not self.log and (own_number if spaced else footers.identifies(label)):
            raise ValueError(
                f"line {number} begins with {cells[0]!r:.40}, so it may be a comment or a row. "
                "Delete the line or its mark"
            )
        return True

    @cached_property
    def _others_are_numbered(self) -> set[bool]:
        others = (line for _, line in self._lines() if line.strip() and not COMMENT.match(line))
        return {is_number("".join(split(line, self.delimiter)[:1])) for line in others}

    def _refuse_second_table(self, heading: Row, *, restarts: bool) -> None:
        """Words between rows are a header if they share its names, or the count begins again."""
        shared = set(_folded(heading.cells)) & set(_folded(self.header))
        if len(shared) > 1 or restarts:
            raise ValueError(f"line {heading.line} may be the header of another table")

    def _is_closing_remark(self, cells: list[str], place: int) -> bool:
        """Such as `End`. A line that has a number or speaks of a failure is judged as a row."""
        if len(cells) >= self.width and (not self.log or is_absent(cells[place])):
            return False
        return not any(is_number(c) or FAILURE.fullmatch(c) or c.lower() == "nan" for c in cells)


def _holds_units(own: str, cells: list[str]) -> bool:
    return is_unit(own) and not any(map(is_number, cells))


def _folded(names: Sequence[str]) -> list[str]:
    return [plain(uncommented(name)).casefold() for name in names if uncommented(name)]
