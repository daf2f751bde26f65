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
MOST_LISTED = 20  # names in a message
MOST_SUGGESTED = 5  # of a longer list, which are the nearest
LARGEST = sys.float_info.max
LONGEST_SHOWN = 200  # characters of a value


def shown(value: Any, form: Callable[[Any], str] = repr) -> str:
    """Format a value for a message, even if it is too long or too deeply nested for Python."""
    try:
        text = without_passwords(form(value))
    except (ValueError, RecursionError):
        return f"a value ({type(value).__name__}) that is too large to show"
    return text if len(text) <= LONGEST_SHOWN else f"{text[:LONGEST_SHOWN]}…"


def number(value: Any, what: str) -> float:
    """Return a finite number as a float, and refuse anything else. `what` names it."""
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


def array(values: Any, what: str) -> np.ndarray:
    """Return numbers as a new array of floats, in which a masked or absent one is NaN."""
    try:
        return np.ma.filled(np.ma.array(values, float, copy=True), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers.") from None


def names(values: Any, what: str) -> tuple[str, ...]:
    """Return a list of one or more distinct names as a tuple, and refuse anything else."""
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
    """Return a name's index among the `known` ones, or refuse it and suggest the nearest."""
    if name in known:
        return known.index(name)
    text = shown(name, str)
    choices = f"choose from {', '.join(known)}"
    if len(known) > MOST_LISTED:
        nearest = ", ".join(_nearest(text, known, cutoff=0))
        choices = f"the nearest of the {len(known)} names are {nearest}"
    close = _nearest(text, known, cutoff=0.6)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {shown(name):.100}; {choices}.{hint}")


def _nearest(name: str, known: Sequence[str], cutoff: float) -> list[str]:
    """Return the known names that are nearest to this one, whatever the letters' case."""
    spelled = {each.casefold(): each for each in reversed(known)}
    close = difflib.get_close_matches(name[:100].casefold(), spelled, MOST_SUGGESTED, cutoff)
    return [spelled[each] for each in close]


def positive_each(values: Any, known: Sequence[str], what: str, kind: str) -> np.ndarray:
    """Return one positive number for each name, from a number, a sequence or a mapping."""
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
