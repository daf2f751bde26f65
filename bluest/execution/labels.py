"""Reads the names that a model's answer carries, which NumPy would drop.

Named tuples, structured arrays, dataclasses and the tables of pandas, xarray, Polars and Arrow
are known by what they offer, so none of these packages is imported.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

REMEDY = "Use the outputs' own names, or return a plain list in the order of the outputs"
UNNAMED = ("output",)  # the outputs of a problem that names none


def by_name(answer: Any, outputs: Sequence[str]) -> Any:
    """Return a labelled answer as a mapping, and any other as it is.

    The labels must name every output. Only a problem that names no outputs takes a lone value
    under any label, since nothing can be mistaken for it.
    """
    if isinstance(answer, Mapping):
        return answer
    parts = _labelled_parts(answer, outputs)
    if not parts:
        return answer
    labels = [label for label, _ in parts]
    if all(labels.count(output) == 1 for output in outputs):
        return dict(parts)
    if len(parts) == 1 and tuple(outputs) == UNNAMED:
        return {outputs[0]: parts[0][1]}
    raise ValueError(f"it returned the labels {labels}, for the outputs {list(outputs)}. {REMEDY}")


def _labelled_parts(answer: Any, outputs: Sequence[str]) -> list[tuple[Any, Any]]:
    """Return each part of an answer with its label, or nothing if it has no labels."""
    if axes_of(answer):
        return _parts_of_table(answer, outputs)
    if dataclasses.is_dataclass(answer):
        return [(field.name, getattr(answer, field.name)) for field in dataclasses.fields(answer)]
    if isinstance(answer, SimpleNamespace):
        return list(vars(answer).items())
    if hasattr(answer, "_fields"):
        return [(name, getattr(answer, name)) for name in answer._fields]
    names = (
        getattr(getattr(answer, "dtype", None), "names", None)
        or getattr(answer, "column_names", None)
        or getattr(answer, "columns", None)
        or getattr(answer, "keys", list)()
    )
    return [(name, answer[name]) for name in names]


def _parts_of_table(table: Any, outputs: Sequence[str]) -> list[tuple[Any, Any]]:
    """Cut a pandas or xarray value along the axis with the outputs, or else its last with names."""
    axes: list[Any] = [[] if labels is None else labels.tolist() for _, labels in axes_of(table)]
    chosen = [axis for axis, labels in enumerate(axes) if set(outputs) <= set(labels)]
    if len(chosen) > 1:
        raise ValueError(f"both its rows and its columns name the outputs. {REMEDY}")
    chosen = chosen or [axis for axis, labels in enumerate(axes) if _are_names(labels, outputs)]
    if not chosen:
        return []
    by_position = getattr(table, "iloc", table)
    earlier_axes = (slice(None),) * chosen[-1]
    return [(label, by_position[*earlier_axes, k]) for k, label in enumerate(axes[chosen[-1]])]


def _are_names(labels: Sequence[Any], outputs: Sequence[str]) -> bool:
    """Tell whether these are text, or one label for each output that is not just its position."""
    if any(isinstance(label, str | tuple) for label in labels):
        return True
    return len(labels) == len(outputs) > 1 and set(labels) != set(range(len(labels)))


def axes_of(part: Any) -> list[tuple[Any, np.ndarray | None]]:
    """Return the name and the labels of each axis of a pandas or xarray value."""
    if hasattr(part, "iloc"):
        return [(None, np.asarray(axis)) for axis in part.axes]
    if hasattr(part, "dims") and hasattr(part, "coords"):
        return [(axis, part[axis].values if axis in part.coords else None) for axis in part.dims]
    return []


def require_order(part: Any, what: str) -> None:
    """Refuse the labels 0 … n − 1 in another order, since the values are not where they seem."""
    for _, labels in axes_of(part):
        if labels is None or labels.dtype.kind not in "iu":
            continue
        positions = np.arange(len(labels))
        if np.array_equal(np.sort(labels), positions) and not np.array_equal(labels, positions):
            raise ValueError(
                f"its {what} are labelled {labels[:5].tolist()}…, out of order. Sort them by their "
                "labels, or return a plain array"
            )


def numbers(answer: Any) -> np.ndarray:
    """Return an array of real numbers, with NaN wherever a mask hides one."""
    if isinstance(answer, list | tuple) and _has_mask(answer):
        return np.array([numbers(part) for part in answer])
    array = np.asarray(answer)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"it returned {answer!r:.80}, where real numbers are needed")
    if isinstance(answer, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(answer), np.nan, array)
    return array


def _has_mask(parts: Sequence[Any]) -> bool:
    return any(
        isinstance(part, np.ma.MaskedArray) or (isinstance(part, list | tuple) and _has_mask(part))
        for part in parts
        if not isinstance(part, float)
    )
