"""Batches of inputs, and their scalar parts as the named columns of a table of runs."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..support.errors import InputError

LONGEST = 64  # entries of an array that still get a column each
EXACT = 2**53  # the largest integer that a float is sure to hold
Columns = dict[str, np.ndarray]


def of_block(block: Any) -> Columns:
    """Return the columns of a batch: an array or a mapping of arrays, with samples first."""
    parts = block.items() if isinstance(block, Mapping) else [("input", block)]
    return {name: column for key, array in parts for name, column in _split(str(key), array)}


def fill(columns: Columns, example: Any) -> bool:
    """Return whether these columns have all of an input like the `example`, without any gap."""
    parts = example.values() if isinstance(example, Mapping) else [example]
    is_plain = all(np.asarray(p).dtype.kind in "fiubU" and np.size(p) <= LONGEST for p in parts)
    needed = [columns.get(name) for name in of_block(example)]
    return is_plain and all(own is not None and not np.any(own != own) for own in needed)


def as_block(columns: Columns, example: Any) -> Any:
    """Turn columns back into a batch of the same form as the `example`."""

    def part(name: str, like: np.ndarray) -> np.ndarray:
        names = [own for own, _ in _split(name, like)]
        if like.dtype.names or not names:
            raise InputError(
                f"The input {name!r} is not numbers or text with at most {LONGEST} entries, so it "
                "has no columns in a table."
            )
        found = np.transpose([columns[own] for own in names]).reshape(-1, *like.shape[1:])
        if like.dtype.kind == "U":
            return found.astype(str)
        with np.errstate(invalid="ignore"):
            typed = found.astype(like.dtype)
        return typed if like.dtype.kind == "f" or np.array_equal(found, typed) else found

    if isinstance(example, Mapping):
        return {key: part(str(key), np.asarray(like)) for key, like in example.items()}
    return part("input", np.asarray(example))


def like(given: Any, example: Any) -> tuple[Any, tuple[int, ...]]:
    """Return one input or many as a batch like the `example`, and the shape that they came in."""
    named = isinstance(example, Mapping)
    likes = {key: np.asarray(each) for key, each in (example if named else {"": example}).items()}
    parts, leads = {}, []
    for key, own in likes.items():
        label = f"The input {key!r}" if named else "The input"
        try:
            parts[key] = np.asarray(
                given[key] if named else given, str if own.dtype.kind == "U" else float
            )
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(
                f"{label} is missing, or is not of the kind that the models get."
            ) from None
        leads.append(parts[key].shape[: max(parts[key].ndim - own.ndim + 1, 0)])
        if parts[key].shape != (*leads[-1], *own.shape[1:]):
            raise InputError(
                f"{label} has the shape {parts[key].shape}, which must end in {own.shape[1:]}."
            )
    try:
        lead = np.broadcast_shapes(*leads)
    except ValueError:
        raise InputError(f"The inputs have different numbers of values: {leads}.") from None
    shapes = {key: own.shape[1:] for key, own in likes.items()}
    block = {k: np.broadcast_to(parts[k], (*lead, *s)).reshape(-1, *s) for k, s in shapes.items()}
    return block if named else block[""], lead


def of_samples(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Return the columns of the `small_parts` of single inputs. An irregular input leaves gaps."""
    columns = Columns()
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        try:
            columns.update(_split(key, _array(values)))
        except ValueError:
            parts = [of_block({key: np.array([value])}) for value in values]
            columns.update(joined(parts, [1] * len(parts)))
    return columns


def _array(values: Sequence[Any]) -> np.ndarray:
    array = np.array(values)
    inexact = array.dtype == object or (array.dtype == float and abs(array).max(initial=0) > EXACT)
    if inexact and all(isinstance(value, int) for value in values):
        unsigned = min(values) >= 0 and max(values) < 2**64
        return np.array(values, np.uint64 if unsigned else str)  # no other type holds them all
    if array.dtype == object:
        raise ValueError("they are not all alike")
    return array


def _split(name: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _split(field if name == "input" else f"{name}.{field}", array[field])
    elif array.dtype.kind in "fiubU" and array[0].size <= LONGEST:
        for place in np.ndindex(array.shape[1:]):
            yield name + "".join(f"[{k}]" for k in place), array[(slice(None), *place)]


def by_name(value: Any) -> Any:
    """Return a dataclass or a named tuple as a mapping, and anything else as it is."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value._asdict() if hasattr(value, "_asdict") else value


def small_parts(value: Any, name: str = "") -> dict[str, Any]:
    """Return copies of the numbers, the texts and the short arrays in one input, by name."""
    if isinstance(value, (float, int, str)):
        return {name or "input": value}
    if isinstance(value, (np.ndarray, np.generic)) and value.size <= LONGEST:
        return {name or "input": value.copy()}
    value, found = by_name(value), {}
    if isinstance(value, Mapping):
        for key, part in value.items():
            found.update(small_parts(part, f"{name}.{key}" if name else str(key)))
    elif isinstance(value, list | tuple) and len(value) <= LONGEST:
        for k, part in enumerate(value):
            found.update(small_parts(part, f"{name or 'input'}[{k}]"))
    return found


def joined(parts: Sequence[Columns], lengths: Sequence[int]) -> Columns:
    """Join columns end to end, with gaps where a part lacks one. No integer loses a digit."""
    whole = Columns()
    for name in dict.fromkeys(name for part in parts for name in part):
        own = [part[name] for part in parts if name in part]
        text = any(each.dtype.kind == "U" or str in map(type, each[:1]) for each in own)
        gap = "" if text else np.nan
        pieces = [part.get(name, np.full(n, gap)) for part, n in zip(parts, lengths) if n] or own
        exact = len({each.dtype for each in pieces}) > 1 and any(map(_has_long_integers, own))
        whole[name] = np.concatenate([p.astype(object) if text or exact else p for p in pieces])
    return whole


def _has_long_integers(array: np.ndarray) -> bool:
    return array.dtype.kind in "iu" and bool(np.any(abs(array) > EXACT))


def length(block: Any) -> int:
    """Return the number of inputs in a batch."""
    return len(next(iter(block.values())) if isinstance(block, Mapping) else block)


def select(block: Any, rows: int | slice | np.ndarray) -> Any:
    """Return these rows of a batch."""
    if type(block) is dict:
        return {name: column[rows] for name, column in block.items()}
    return block[rows]


def join(parts: Sequence[Any], how: Callable[[Any], np.ndarray]) -> Any:
    """Make one batch of several parts, by applying `how` to each of their arrays."""
    if isinstance(parts[0], Mapping):
        return {name: join([part[name] for part in parts], how) for name in parts[0]}
    return how(parts)
