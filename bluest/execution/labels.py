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
    if (parts := _labelled(answer, outputs)) is None:
        return answer
    labels = [label for label, _ in parts]
    if all(labels.count(output) == 1 for output in outputs):
        return dict(parts)
    if len(parts) == 1 and tuple(outputs) == UNNAMED:
        return {outputs[0]: parts[0][1]}
    raise ValueError(f"it returned the labels {labels}, for the outputs {list(outputs)}. {REMEDY}")


def _labelled(answer: Any, outputs: Sequence[str]) -> list[tuple[Any, Any]] | None:
    if fields := getattr(answer, "_fields", None):
        return [(name, getattr(answer, name)) for name in fields]
    if fields := getattr(getattr(answer, "dtype", None), "names", None):
        return [(name, answer[name]) for name in fields]
    if dataclasses.is_dataclass(answer):
        return [(field.name, getattr(answer, field.name)) for field in dataclasses.fields(answer)]
    if isinstance(answer, SimpleNamespace):
        return list(vars(answer).items())
    if hasattr(answer, "dims") and hasattr(answer, "coords"):  # xarray
        for axis in answer.dims:
            labels = answer[axis].values.tolist() if axis in answer.coords else []
            if _are_names(labels, outputs):
                return [(name, answer.isel({axis: k}, drop=True)) for k, name in enumerate(labels)]
        return None
    if hasattr(answer, "iloc"):  # pandas
        if answer.ndim == 2 and set(outputs) <= set(answer.index):
            if set(outputs) <= set(answer.columns):
                raise ValueError(f"both its rows and its columns name the outputs. {REMEDY}")
            answer = answer.T
        labels = list(answer.axes[-1])
        if _are_names(labels, outputs):
            return [
                (name, answer.iloc[..., k] if answer.ndim == 2 else answer.iloc[k])
                for k, name in enumerate(labels)
            ]
        return None
    if labels := getattr(answer, "column_names", None) or getattr(answer, "columns", None):
        return [(name, answer[name]) for name in labels]
    return None


def _are_names(labels: Sequence[Any], outputs: Sequence[str]) -> bool:
    """Tell whether these are text, or one label for each output that is not just its position."""
    if any(isinstance(label, str | tuple) for label in labels):
        return True
    return len(labels) == len(outputs) > 1 and set(labels) != set(range(len(labels)))


def axes_of(part: Any) -> list[tuple[Any, np.ndarray | None]]:
    """The name and the labels of each axis of a pandas or xarray value."""
    if hasattr(part, "iloc"):
        return [(None, np.asarray(axis)) for axis in part.axes]
    if hasattr(part, "dims") and hasattr(part, "coords"):
        return [(axis, part[axis].values if axis in part.coords else None) for axis in part.dims]
    return []


def require_order(labels: np.ndarray | None, what: str) -> None:
    """Positions 0 … n − 1 in another order say that the values are not where they seem."""
    if labels is not None and labels.dtype.kind in "iu":
        positions = np.arange(len(labels))
        if np.array_equal(np.sort(labels), positions) and not np.array_equal(labels, positions):
            raise ValueError(
                f"its {what} are labelled {labels[:5].tolist()}…, out of order. Sort them by their "
                "labels, or return a plain array"
            )


def numbers(answer: Any) -> np.ndarray:
    """An array of real numbers, with NaN wherever a mask hides one."""
    if isinstance(answer, list | tuple) and _hides(answer):
        return np.array([numbers(part) for part in answer])
    array = np.asarray(answer)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"it returned {answer!r:.80}, where real numbers are needed")
    if isinstance(answer, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(answer), np.nan, array)
    return array


def _hides(parts: Sequence[Any]) -> bool:
    return any(
        isinstance(part, np.ma.MaskedArray) or (isinstance(part, list | tuple) and _hides(part))
        for part in parts
        if not isinstance(part, float)
    )
