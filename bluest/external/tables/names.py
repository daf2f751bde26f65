"""Names in cells: written so that none runs as a formula, and found again however retyped."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

FORMULA = r"[\s\"']*[=+\-@＝＋－＠]"
# A spreadsheet that expects another separator splits the cell there, so that is a start too.
CELL_START = r"(^|[,;\t\r\n])"
GUARD = re.compile(f"{CELL_START}'+(?={FORMULA})")
BRACKETS = r"\([^()]*+\)|\[[^\[\]]*+\]"
UNIT = re.compile(f"(?:{BRACKETS})$")


def guarded(name: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run as a formula."""
    return re.sub(f"{CELL_START}(?={FORMULA})", r"\1'", name)


def plain(cell: str) -> str:
    """Remove the padding and the apostrophes of `guarded`, and compose the accents."""
    return unicodedata.normalize("NFC", GUARD.sub(r"\1", cell.strip())).strip()


def folded(cell: str) -> str:
    """Return a form that ignores letter case, spacing and a comment's mark."""
    return " ".join(plain(cell).lstrip("#%!").casefold().split())


class Names:
    """Finds the places of a name in a list, in constant time."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = defaultdict[str, list[int]](list)
        self._folded = defaultdict[str, list[int]](list)
        self._unitless = defaultdict[str, list[int]](list)
        for place, name in enumerate(names):
            self._exact[plain(name)].append(place)
            self._folded[folded(name)].append(place)
            self._unitless[folded(UNIT.sub("", name))].append(place)

    def find(self, name: str) -> list[int]:
        """Return the exact matches, or else those in another case, or else those with a unit."""
        return (
            self._exact[plain(name)] or self._folded[folded(name)] or self._unitless[folded(name)]
        )
