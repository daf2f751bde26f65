"""A row of units under the header, told from a first row of failed runs."""

import re
from collections.abc import Sequence

from .numbers import is_absent, is_number

SYMBOL = (
    r"(?:[fpnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|C|V|F|S|T|L|l|Ω|[oO]hm|eV|bar|rad|Wh)"
    r"|Nm|min|h|hr|sec|days?|yr|deg[CF]?|°[CF]?|%|ppm|dB|psi|ksi|atm|rpm|ft|in|lbf?|1)"
    r"(?:(?:\^|\*\*)?-?\d|[⁻²³¹]+)?"
)
UNIT = re.compile(rf"\[.*\]|\(.*\)|{SYMBOL}(?:[ */·.]+\(?{SYMBOL}\)?)*|dimensionless|unitless")
FAILURE = re.compile(r"#.+|[+-]?inf(inity)?|\*+|.*(fail|crash|diverg|timeout).*|err(or)?", re.I)
LABEL = re.compile(r"|[-–—#]|units?:?|\[.*\]|\(.*\)", re.IGNORECASE)


def is_unit(cell: str) -> bool:
    return bool(UNIT.fullmatch(cell.strip())) and not is_number(cell)


def is_word(cell: str) -> bool:
    """Text that is neither a value nor what solvers and spreadsheets write for a failed one."""
    return not (is_number(cell) or is_absent(cell) or FAILURE.fullmatch(cell.strip()))


def are_units(values: Sequence[str], labels: Sequence[str]) -> bool:
    """`labels` are the row's cells that would say which sample and model it is."""
    # A quantity without a dimension has the unit 1.
    if any(map(is_number, labels)) or any(is_number(c) and c.strip() != "1" for c in values):
        return False
    if labels and all(LABEL.fullmatch(cell.strip()) or is_absent(cell) for cell in labels):
        return not any(map(is_number, values)) or any(map(is_word, values))
    rest = (cell for cell in values if not is_unit(cell))
    return any(map(is_unit, values)) and all(cell.strip() in ("", "-", "1") for cell in rest)
