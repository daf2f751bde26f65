"""Numbers as spreadsheets, Fortran and people write them. An unclear one is never guessed."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

MARKS = {".": "point", ",": "comma"}
ABSENT = {"", "-", "na", "n/a", "#n/a", "null", "none"}
EITHER_WAY = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: near one, or near a thousand
SHOWS_GROUPING = re.compile(r"\d[.,]\d{3}[.,]\d")
HAS_MARK = re.compile(r"[+\-−]?[\d.,' ’\xa0\u202f]*[.,]\d*+(?:[eEdDqQ]?[+\-−]?\d++)?")
FORTRAN = re.compile(r"^([+-]?\d*+\.\d*+)([+-]\d{3})")  # it drops the letter of a long exponent
NUMERIC = re.compile(r"\s*'?[+\-−]?[.,]?\d[\d.,' ’\xa0\u202f]*+(?:[eEdDqQ]?[+\-−]?\d++)?\s*")
NUMBER = re.compile(  # as a program writes it
    r"[+\-−]?(?:(?:\d++(?:\.\d*+)?|\.\d++)(?:[eEdDqQ][+\-−]?\d++)?"
    r"|\d*+\.\d++[+-]\d{3}|(?ai:nan|inf(?:inity)?))"
)
DECIMAL = re.compile(r"[+\-−]?\d++[.,]\d++(?:[eEdD][+\-]?\d++)?")  # and so no date
UNSET = (-1e300, -1.797693e307, -1e37, -3.402823e37)  # OpenFOAM's -vGreat, by version and precision
SPELLING = str.maketrans("dDqQ−", "eeee-")


class Notation:
    """How one file writes numbers. All its cells decide together, unless `mark` is given."""

    def __init__(self, columns: Sequence[Sequence[str]], delimiter: str, mark: str | None) -> None:
        text = "\n".join(map("\n".join, columns))
        usual = "," if delimiter == ";" else "."
        self._grouping = bool(mark) or ("," in text and bool(SHOWS_GROUPING.search(text)))
        self._mark = mark or _shown_mark(columns) or usual
        self._other = "." if self._mark == "," else ","
        self._grouped = re.compile(
            rf"[+-]?[1-9]\d{{0,2}}(?:[{self._other}' ’\xa0\u202f]\d{{3}})+(?:[{self._mark}]\d*)?"
        )

    def read(self, cell: str) -> float:
        """NaN for an empty cell. The message of a ValueError completes "the cell …"."""
        if self._other not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", ".").replace("D", "e") or "nan")
            except ValueError:
                pass
        return self._read_slowly(cell.strip())

    def _read_slowly(self, cell: str) -> float:
        if cell.lower() in ABSENT:
            return math.nan
        text = cell.removeprefix("'").translate(SPELLING)
        if self._grouped.fullmatch(text):
            if EITHER_WAY.fullmatch(text) and not self._grouping:
                raise ValueError(
                    f"is ambiguous: its {MARKS[self._other]} may mark decimals or thousands"
                )
            text = re.sub(rf"[^\d+\-{self._mark}]", "", text)
        if self._other in text and HAS_MARK.fullmatch(text):
            raise ValueError(
                f"is not a number with a decimal {MARKS[self._mark]}, which this file is read "
                "with. Use one decimal mark throughout"
            )
        try:
            if "_" not in text:  # float would skip it
                return float(FORTRAN.sub(r"\1e\2", text.replace(",", ".")))
        except ValueError:
            pass
        raise ValueError("is not a number")


def numbers(text: str) -> list[float] | None:
    """None unless the text is one or more numbers and nothing else."""
    words = re.findall(r"[^\s,;]+", text)
    if not words or not all(map(NUMBER.fullmatch, words)):
        return None
    return [float(FORTRAN.sub(r"\1e\2", word.translate(SPELLING))) for word in words]


def value(text: str, *, single: bool) -> Any:
    """A number, several, or None. Only where a `single` one is due can a comma mark decimals."""
    if single and DECIMAL.fullmatch(text) and not EITHER_WAY.fullmatch(text):
        text = text.replace(",", ".")
    found = numbers(text)
    return found[0] if found and len(found) == 1 else found


def refuse_unset(number: float) -> float:
    if number < -9e36 and any(math.isclose(number, mark, rel_tol=1e-3) for mark in UNSET):
        raise ValueError("is OpenFOAM's mark for no value, as at a probe outside the mesh")
    return number


def is_number(cell: str) -> bool:
    return bool(NUMERIC.fullmatch(cell))


def plain_value(cell: str) -> float:
    """NaN unless it is a whole number, or has one decimal mark of either kind."""
    return (
        float(cell.replace(",", ".").translate(SPELLING))
        if cell.isdecimal() or DECIMAL.fullmatch(cell)
        else math.nan
    )


def is_absent(cell: str) -> bool:
    return (text := cell.strip().lower()) in ABSENT or text == "nan"


def holds_numbers(column: Sequence[str]) -> bool:
    return any(map(NUMERIC.fullmatch, column))


def _shown_mark(columns: Sequence[Sequence[str]]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in map(str.strip, itertools.chain(*columns)):
        if HAS_MARK.fullmatch(cell) and not EITHER_WAY.fullmatch(cell):
            last = max(MARKS, key=cell.rfind)
            return last if cell.count(last) == 1 else ".,".replace(last, "")
    return None
