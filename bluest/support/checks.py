"""Checks of arguments, with messages that name the culprit."""

import difflib
import math
import numbers
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from .errors import InputError
from .privacy import without_passwords

PerName = float | Sequence[float] | Mapping[str, float] | np.ndarray
MOST_LISTED, MOST_SUGGESTED = 20, 5  # of a longer list of names, a message has only the nearest
LARGEST = sys.float_info.max
LONGEST_SHOWN = 200  # characters of a value


def shown(value: Any, form: Callable[[Any], str] = repr) -> str:
    """A value for a message. Python refuses to print one that is very long or deeply nested."""
    try:
        text = without_passwords(form(value))
    except (ValueError, RecursionError):
        return f"a value ({type(value).__name__}) that is too large to show"
    return text if len(text) <= LONGEST_SHOWN else f"{text[:LONGEST_SHOWN]}…"


def number(value: Any, what: str) -> float:
    if isinstance(value, numbers.Rational) and not -LARGEST <= cast(Any, value) <= LARGEST:
        raise InputError(f"{what} is too large: a number's size must be below {LARGEST:.1e}.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {shown(value)}.")
    return float(value)


def positive(value: Any, what: str) -> float:
    if number(value, what) <= 0:
        raise InputError(f"{what} must be positive, not {shown(value, str)}.")
    return float(value)


def whole(value: Any, what: str, least: int = 0, most: float = math.inf) -> int:
    if number(value, what) < least or value != int(value):
        raise InputError(
            f"{what} must be a whole number of at least {least}, not {shown(value, str)}."
        )
    if value > most:
        raise InputError(f"{what} must be at most {most:,}, not {shown(value, str)}.")
    return int(value)


def names(values: Any, what: str) -> tuple[str, ...]:
    """A non-empty list of distinct names."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list of names, not {shown(values)}.")
    listed = tuple(values)
    if not listed or not all(isinstance(name, str) and name for name in listed):
        raise InputError(
            f"{what} must be one or more non-empty strings, not {shown(list(listed))}."
        )
    for name, count in Counter(listed).items():
        if count > 1:
            raise InputError(f"{name!r} appears {count} times in {what}; names must differ.")
    return tuple(str(name) for name in listed)


def position(name: Any, known: Sequence[str], what: str) -> int:
    if name in known:
        return known.index(name)
    text, quoted = shown(name, str), shown(name)[:100]
    close = _nearest(text, known, cutoff=0.6)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if len(known) <= MOST_LISTED:
        raise InputError(f"Unknown {what} {quoted}; choose from {', '.join(known)}.{hint}")
    nearest = ", ".join(_nearest(text, known, cutoff=0))
    raise InputError(
        f"Unknown {what} {quoted}; the nearest of the {len(known)} names are {nearest}.{hint}"
    )


def _nearest(name: str, known: Sequence[str], cutoff: float) -> list[str]:
    """Whatever the letters' case."""
    spelled = {each.casefold(): each for each in reversed(known)}
    close = difflib.get_close_matches(name[:100].casefold(), spelled, MOST_SUGGESTED, cutoff)
    return [spelled[each] for each in close]


def positive_each(values: Any, known: Sequence[str], what: str, kind: str) -> np.ndarray:
    """One positive number for each name, from a number, a sequence or a mapping."""
    if isinstance(values, Mapping):
        for name in values:
            position(name, known, f"{kind} in {what}:")
        if missing := [name for name in known if name not in values]:
            raise InputError(f"{what} has no value for the {kind} {missing[0]!r}.")
        values = [values[name] for name in known]
    elif isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Sequence):
        return np.full(len(known), positive(values, what))
    if len(values) != len(known):
        raise InputError(f"{what} has {len(values)} values for {len(known)} {kind}s.")
    return np.array([positive(v, f"{what} of {name!r}") for v, name in zip(values, known)])
