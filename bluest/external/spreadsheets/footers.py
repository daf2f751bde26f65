"""Rows that sum up a table. Such a row may also be data, so it is refused and never dropped."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from .lines import BRACKETS
from .numbers import DECIMAL, is_number
from .units import is_word

SUMMARY = re.compile(  # in any cell
    r"(grand )?(totals?|sum(me)?|mean|average|avg|mittel(wert)?|median|std\.?( ?dev\.?)?|stdev|sd"
    r"|standard deviation|min(imum)?|max(imum)?|count|cov):?",
    re.IGNORECASE,
)
STATISTIC = re.compile(  # anywhere in a row's label
    r"^(all|var|cv|range|anzahl):?$|^(min|max)\.? (val|[(\[])|varia[nt][ciz]|deviat|abweich"
    r"|mittelw|durchschn|[ée]cart.type|desvia|(quan|frac|frak|percen|quar)til|(?<![^\W_])("
    r"(sub)?totals?|sum(me|a)?|means?|average|avg|median|st\.? ?dev|std|m(in|ax)imum|gesamt"
    r"|moyenne|promedio|characteristic|c\.o\.v)(?![^\W_])",
    re.IGNORECASE,
)
SPECIMEN = re.compile(r"spare|extra|re(serve|test|peat|run|ference)|control|ersatz", re.IGNORECASE)
MOST_STATISTICS = 12  # rows at the end of a table

Rows = Mapping[int, Sequence[str]]  # by line
Values = dict[int, float]  # by line
REMEDY = "so it may be a footer. Delete it, or name it like the others"


def identifies(label: str) -> bool:
    """Whether it is like 7, B or `bar 2a`, and not a measured value or words alone."""
    bare = re.sub(BRACKETS, "", label) or label
    return bool(re.search(r"\d|\b[A-Z]\b|^\w\w?$", bare)) and not DECIMAL.fullmatch(label)


def form(label: str) -> tuple[bool, str]:
    """The same for A-1 and BC-20."""
    return identifies(label), re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", label))


def label_of(cells: Sequence[str], place: int) -> str:
    """What names a row whose value is at `place`."""
    others = [*cells[:place], *cells[place + 1 :], ""]
    return others[0] or next(filter(is_word, others), "")


def labelled(labels: Sequence[str], *, strict: bool) -> Iterator[int]:
    """The rows whose label is no datum's. If `strict`, only numbers may follow a number."""
    if all(map(is_number, labels)):
        return
    forms = list(map(form, labels))
    last_alike = len(forms) - 1 - forms[::-1].index(forms[0])
    serial = True  # so far each row has had a number or a letter of its own
    for k, label in enumerate(labels):
        named = identifies(label) or is_number(label)
        words = is_word(label) and not named and not SPECIMEN.match(label)
        statistic = STATISTIC.search(label) and not (named and forms[k] == forms[0])
        uncounted = strict and label and is_number(labels[0]) and not is_number(label)
        closing = words and serial and k > max(last_alike, 1)
        if SUMMARY.fullmatch(label) or statistic or uncounted or closing:
            yield k
        serial = serial and (named or (k > 0 and not words))


def refuse_labelled(rows: Rows, place: int) -> None:
    labels = [label_of(cells, place) for cells in rows.values()]
    suspects = set(labelled(labels, strict=False))
    for k, (line, cells) in enumerate(rows.items()):
        for label in [labels[k]] if k in suspects else filter(SUMMARY.fullmatch, cells):
            raise ValueError(f"line {line} is labelled {label!r:.40}, {REMEDY}")


def refuse_in_log(rows: Rows, place: int, read: Container[int]) -> None:
    lines, labels = list(rows), [label_of(cells, place) for cells in rows.values()]
    for k in labelled(labels, strict=place > 0):
        if k == 0:  # the whole table is one of totals
            return
        if lines[k] in read:
            raise ValueError(f"line {lines[k]} begins with {labels[k]!r:.40}, as a footer does")


def refuse_computed(rows: Rows, place: int, values: Values, gaps: Container[int]) -> None:
    """A row that equals a statistic of those above it, and shows that this is no chance."""
    lines = [line for line in rows if np.isfinite(values[line])]
    numbers = np.array([values[line] for line in lines])
    labels = [label_of(rows[line], place) for line in lines]
    forms = list(map(form, labels))
    for k in range(max(2, len(lines) - MOST_STATISTICS), len(lines)):
        above, value, alike = numbers[:k], numbers[k], forms[k] in forms[:k]
        if alike and identifies(labels[k]):
            continue
        digits = np.format_float_positional(value, 12, fractional=False, trim="-")
        rounding, spread = 0.5 * 0.1 ** len(digits.partition(".")[2]), above.std(ddof=1)
        slack = min(rounding, spread / 10) + abs(value) * (1e-12 if alike or labels[k] else 1e-3)
        matches = np.abs(value - np.array([above.sum(), above.mean(), spread])) <= slack
        unlike = not alike and not is_number(labels[k])
        apart = unlike or (lines[k] in gaps and lines[1] not in gaps)
        precise = rounding < spread / 2000
        long_sum = matches[0] and k > 2 and abs(value) > 200 * rounding
        if long_sum or (matches.any() and (apart or precise)):
            raise ValueError(f"line {lines[k]} has the others' sum or mean or deviation, {REMEDY}")
