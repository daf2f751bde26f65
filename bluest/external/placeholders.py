"""Which text in double braces is a placeholder, which is the solver's own, and which is wrong."""

import functools
import re
from typing import NamedTuple

from ..support import checks
from ..support.errors import InputError

# No pattern here gives back what it has matched, so that reading takes linear time.
BRACES = re.compile(r"\{\{(?!\{)((?:[^{}]++|\{[^{}]*+\})*+)\}\}")
UNCLOSED = re.compile(r"\{\{([^{}\n]*+)(?:\}[ \t]*+\}?)?[ \t\r]*+$", re.MULTILINE)
INDEX = r"\s*+-?\d{1,18}+\s*+"
PARTS = re.compile(rf"([^{{}}:\[]++)((?:\[{INDEX}(?:,{INDEX})*+\]\s*+)*+)(?::([^{{}}\n]++))?")
STYLE = re.compile(r"\S*+| [\d.]++[eEfFgG]")  # and not the value in JavaScript's {{a: b}}
POSITION = re.compile(r"-?(\d++)\s*+(?:[*/|+\-:\[][^,]*+)?")


class Placeholder(NamedTuple):
    text: str
    name: str
    indices: tuple[int, ...] = ()
    style: str = ""


@functools.lru_cache(maxsize=64)
def pieces(text: str, names: tuple[str, ...], where: str) -> tuple[str | Placeholder, ...]:
    """The text as placeholders and what lies between them. `names` are those that may be used."""
    known, found, end = dict.fromkeys(names), list[str | Placeholder](), 0
    mention = _mention(names)
    for braces in BRACES.finditer(text):
        placeholder = _placeholder(braces, known, where)
        if placeholder:
            found += [text[end : braces.start()], placeholder]
            end = braces.end()
        elif mention.search(braces[1]) or _is_position(braces[1], known):
            raise InputError(
                f"{braces[0]!r:.80} in {where} names an input, but is not a placeholder. Write "
                "{{ name }}, {{ name[2] }} or {{ name:.6e }}, and leave arithmetic to the solver. "
                "If the braces are the solver's own, put a space between them: { {."
            )
    for opened in UNCLOSED.finditer(text):
        closed = BRACES.match(text, opened.start())
        if not closed and mention.fullmatch(opened[1].strip()):
            raise InputError(f"{opened[0].strip()!r:.80} in {where} is not closed. Add }}}}.")
    return (*found, text[end:])


def names_any(text: str, names: tuple[str, ...]) -> bool:
    """Whether some double braces in the text hold one of the names."""
    mention, known = _mention(names), dict.fromkeys(names)
    return any(mention.search(body) or _is_position(body, known) for body in BRACES.findall(text))


def _placeholder(braces: re.Match[str], known: dict[str, None], where: str) -> Placeholder | None:
    body = braces[1].strip()
    if body in known:
        return Placeholder(braces[0], body)
    parts = PARTS.fullmatch(body)
    if not parts:
        return None
    name, style = parts[1].strip(), parts[3] or ""
    if name in known:
        indices = tuple(map(int, re.findall(r"-?\d+", parts[2])))
        return Placeholder(braces[0], name, indices, style)
    if name.isidentifier() and "\n" not in braces[1] and STYLE.fullmatch(style):
        checks.position(name, list(known), f"placeholder in {where}:")
    return None  # such as {{1, 2}} in C


def _mention(names: tuple[str, ...]) -> re.Pattern[str]:
    """Any of the names as a word, in any case, but not the e of 1.e-3."""
    words = [re.escape(name) for name in names if name and not name.isdecimal()]
    return re.compile(rf"(?<!\w)(?<!\d\.)(?:{'|'.join(words) or '(?!)'})(?!\w)", re.IGNORECASE)


def _is_position(body: str, known: dict[str, None]) -> bool:
    """For an input without names: a position past its end, or one with arithmetic."""
    return "0" in known and bool(POSITION.fullmatch(body.strip()))
