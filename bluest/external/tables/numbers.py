"""Numbers as spreadsheets, Fortran and people write them. An unclear one is never guessed."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MARKS = {"point": ".", "comma": ","}
NUMBER = (
    r"'?[+\-−]?(?=[.,]?\d)(?:[1-9]\d{{0,2}}(?:[{thousands}'’\xa0\u202f]\d{{3}})++(?!\d)|\d*+)"
    r"(?:[{mark}]\d*+(?:[+-]\d{{3}}$)?)?(?:[eEdDqQ][+\-−]?\d++)?"
)
WRITTEN_WITH = {
    ".": re.compile(NUMBER.format(mark=".", thousands=",")),
    ",": re.compile(NUMBER.format(mark=",", thousands=".")),
}
EITHER_WAY = re.compile(r"'?[+\-−]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is near one or near a thousand
SHOWS_THOUSANDS = re.compile(r"\d[.,]\d{3}[.,]\d")
EXPONENT = re.compile(r"[dDqQ]|(?<=[\d.])(?=[+-])")  # where Python expects an e, as in 1.5-300
SPELLING = str.maketrans("−", "-", ".,'’\xa0\u202f")
ABSENT = ("", "-", "na", "n/a", "#n/a", "null", "none", "nan", "-nan")
WORDS = dict.fromkeys(ABSENT, math.nan) | {
    "true": 1.0,
    "false": 0.0,
    "inf": math.inf,
    "-inf": -math.inf,
}
UNSET = (-1e300, -1.797693e307, -1e37, -3.402823e37)  # OpenFOAM's -vGreat, by version and precision
UNSET_MEANING = "OpenFOAM's mark for no value, as at a probe outside the mesh"


class NumberFormat(NamedTuple):
    """How a table writes its numbers.

    `mark` is the decimal mark, or is empty if it is not known. `thousands` says that the other mark
    is known to separate thousands.
    """

    mark: str
    thousands: bool = False

    def read(self, cell: str) -> float:
        """Return the number in a cell, which is NaN for an empty one, or raise a ValueError."""
        text = cell.strip()
        if text.lower() in WORDS:
            return WORDS[text.lower()]
        either = EITHER_WAY.fullmatch(text)
        if either and either[1] != self.mark and not self.thousands:
            raise ValueError(
                f"{text!r} is ambiguous, since its mark may separate decimals or thousands. Add a "
                "zero to its decimals, leave out a mark of thousands, or give the option `decimal`"
            )
        mark = self.mark or "."
        if not is_number(text):
            raise ValueError(f"{text!r:.80} is not a number")
        if not WRITTEN_WITH[mark].fullmatch(text):
            raise ValueError(f"{text!r:.80} needs the decimal mark {mark!r}, like the others")
        digits = ".".join(part.translate(SPELLING) for part in text.split(mark))
        return float(EXPONENT.sub("e", digits))


def format_shown(cells: Sequence[str]) -> NumberFormat | None:
    """Return the format of the first cell that is a number with only one of the decimal marks."""
    for cell in cells:
        marks = [mark for mark, form in WRITTEN_WITH.items() if form.fullmatch(cell.strip())]
        if len(marks) == 1:
            return NumberFormat(marks[0], bool(SHOWS_THOUSANDS.search(" ".join(cells))))
    return None


def is_number(cell: str) -> bool:
    return any(form.fullmatch(cell.strip()) for form in WRITTEN_WITH.values())


def has_number(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def is_unset(number: float) -> bool:
    """Tell whether a number is OpenFOAM's mark for no value."""
    return any(math.isclose(number, mark, rel_tol=1e-3) for mark in UNSET)
