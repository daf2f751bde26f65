"""Names in cells: written so that none runs as a formula, and found again however retyped."""

import re
import unicodedata
from collections.abc import Sequence

# Also after a separator, since a spreadsheet that expects another one splits the cell there.
FORMULA = r"[\s\"']*[=+\-@＝＋－＠]"
CELL_START = r"(^|[,;\t\r\n])"
UNIT = re.compile(r"[(\[][^()\[\]]*+[)\]]$")
# A model's name joined to an output's: fine_drag, drag.fine, drag (fine), fine[drag].
JOINED = (
    r"{}[_.:/\- ]+([^_.:/\-(\[ ].*)",
    r"(.*[^_.:/\- ])[_.:/\- ]+{}",
    r"(.+?) *[(\[]{}[)\]]",
    r"{} *[(\[](.+)[)\]]",
    r"\('{}', '(.+)'\)",  # a flattened pandas MultiIndex
    r"\('(.+)', '{}'\)",
)


def guarded(name: str) -> str:
    return re.sub(f"{CELL_START}(?={FORMULA})", r"\1'", name)


def unguarded(cell: str) -> str:
    return re.sub(f"{CELL_START}'+(?={FORMULA})", r"\1", cell)


def plain(cell: str) -> str:
    """Without padding, and with accents composed."""
    return unicodedata.normalize("NFC", unguarded(cell.strip("\ufeff\u200b").strip())).strip()


def find(name: str, among: Sequence[str]) -> list[int]:
    """The places of a name: its exact matches, or else those in another letter case."""
    for form in (str, plain, lambda text: plain(text).casefold().split()):
        if places := [k for k, other in enumerate(among) if form(other) == form(name)]:
            return places
    return []


def columns_called(name: str, header: Sequence[str]) -> list[int]:
    """`load` is also the name of `load [N]`."""
    return find(name, header) or find(name, [UNIT.sub("", cell) for cell in header])


def place_of(name: str, header: Sequence[str]) -> int:
    if len(places := columns_called(name, header)) != 1:
        raise ValueError(f"it has {len(places)} columns {name!r}. Give the column's number")
    return places[0]


def readings(name: str, models: Sequence[str]) -> list[tuple[str, str]]:
    """Each (model, output) that a column's name may mean. A model's name alone has no output."""
    if places := find(name, models):
        return [(models[k], "") for k in places]
    for flags in (re.NOFLAG, re.IGNORECASE):
        found = [
            (model, match[1].strip())
            for model in models
            for form in JOINED
            if (match := re.fullmatch(form.format(re.escape(plain(model))), name, flags))
        ]
        if found:
            return list(dict.fromkeys(found))
    return []
