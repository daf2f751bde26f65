"""One line of a solver's results: numbers, a name with its value, a failed try at one, or prose."""

import re
from collections.abc import Iterable

from .spreadsheets.lines import BRACKETS
from .spreadsheets.numbers import NUMBER, numbers

# No pattern here gives back what it has matched, so that reading takes linear time.
NAME_WORD = re.compile(r"[^\s,;=:]+")
SEPARATORS = " \t=:,;"
LONGEST_LINE = 200  # in which a name that is no output's is looked for

BROKEN = r"\*{2}|[+\-−]?(?:nan[qs]?|inf(?:inity)?)\b|[+-]?1\.#"  # what is printed for no number
LIKE_A_VALUE = re.compile(rf"[+\-−]?\.?\d|{BROKEN}|\*$|#[#A-Z]|\?|\$", re.IGNORECASE)
NO_VALUE = re.compile(
    r"(?:is |was |has )?(?:n/?a|null|none|nil|nan|inf(?:inite)?|undef(?:ined)?|unknown|missing"
    r"|invalid|unavailable|(?:over|under)flow(?:ed)?|error$|fail(?:ed|ure)?$|diverged"
    r"|(?:did |could )?not (?:converged?|available|found|(?:be )?computed|a number))\b",
    re.IGNORECASE,
)
PROGRESS = re.compile(r"ok|done|converged|computed|enabled|on|yes|[a-z]+ing\.*", re.IGNORECASE)
LONGER_NAME = re.compile(r"\w|[./]\w|-(?!\d*+\.\d)\w")  # drag_2, drag.txt and drag-lift
UNIT = re.compile(rf"\s*+(?:{BRACKETS})")
BROKEN_VALUE = re.compile(rf"\s*+[=:]\s*+(?:{BROKEN})", re.IGNORECASE)


def named(line: str, outputs: Iterable[str]) -> tuple[str, str] | None:
    """A name and the text of its numbers. `outputs` come longest first."""
    # An output's own name comes first, since it may end in a number, as in `mode 2`.
    for output in filter(line.startswith, outputs):
        rest = line[len(output) :]
        values = rest.lstrip(SEPARATORS)
        if values != rest and numbers(values):
            return output, values
    words = line.split(maxsplit=1)
    value_first = len(words) == 2 and NUMBER.fullmatch(words[0])  # as Dakota's drivers write
    if value_first and (words[1] in outputs or len(words[1].split()) == 1):
        return words[1], words[0]
    return _name_first(line) if len(line) <= LONGEST_LINE else None


def _name_first(line: str) -> tuple[str, str] | None:
    start = len(line)
    for word in reversed(list(NAME_WORD.finditer(line))[1:]):
        if not NUMBER.fullmatch(word[0]) or {"=", ":"} & set(line[word.end() : start]):
            break
        start = word.start()
    return (line[:start].rstrip(SEPARATORS), line[start:]) if start < len(line) else None


def tries_to_give(line: str, output: str) -> bool:
    """Whether a line that could not be read was meant to give the output's value."""
    if line.startswith(output):
        return _value_follows(line[len(output) :])
    quoted = line.lstrip("{ ")
    if quoted.startswith((f'"{output}"', f"'{output}'")):
        return bool(LIKE_A_VALUE.match(quoted[len(output) + 2 :].lstrip(SEPARATORS + "[")))
    before, found, after = line.partition(f" {output}")
    if not found:
        before, found, after = line.partition(f"\t{output}")
    return bool(found) and not LONGER_NAME.match(after) and _value_precedes(before, after)


def _value_follows(rest: str) -> bool:
    if LONGER_NAME.match(rest):
        return False
    unit = UNIT.match(rest)
    if unit and unit.end() == len(rest):  # a list, or only a heading's unit
        return bool(LIKE_A_VALUE.match(rest.lstrip(" \t([")))
    rest = rest[unit.end() if unit else 0 :].strip()
    said = rest.lstrip(SEPARATORS + "([<>~≈|\"'.-")
    if rest.startswith("=") or not said or LIKE_A_VALUE.match(said) or NO_VALUE.match(said):
        return True
    return rest.startswith(":") and len(said.split()) == 1 and not PROGRESS.fullmatch(said)


def _value_precedes(before: str, after: str) -> bool:
    words = before.split()
    if not words or not (LIKE_A_VALUE.match(words[0]) or NO_VALUE.fullmatch(words[0])):
        return False
    if not after and (len(words) == 1 or numbers(before)):
        return True
    # A whole number counts something, as in `2 drag evaluations`, and a unit is one word.
    measured = bool(NUMBER.fullmatch(words[0])) and not words[0].isdecimal()
    return measured and len(words) <= (1 if after else 2) and not after.lstrip().startswith("=")


def reports_broken(line: str, output: str) -> bool:
    """Whether the output is said to be no number further on, as in `final drag = ****`."""
    return any(
        BROKEN_VALUE.match(line, found.end())
        for found in re.finditer(rf"(?<![\w./-]){re.escape(output)}", line)
    )
