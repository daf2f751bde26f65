"""Gives each model an input of its own, since one that changed it would bias the others."""

import copy
import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np


class Copier:
    """Copies inputs, and shares any part that cannot be copied, such as a DOLFINx function.

    `incomplete` becomes True once it has had to share one.
    """

    def __init__(self) -> None:
        self.incomplete = False

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray and not value.dtype.hasobject:
            return value.copy()
        if isinstance(value, (float, int, str)) or kind is object:
            return value
        if kind is dict:
            return {key: self(part) for key, part in value.items()}
        if kind is list or kind is tuple:
            return kind([self(part) for part in value])
        if hasattr(kind, "_make"):
            return kind._make(map(self, value))
        if kind is SimpleNamespace or (
            dataclasses.is_dataclass(value) and hasattr(value, "__dict__")
        ):
            twin = copy.copy(value)
            vars(twin).update(self(vars(value)))
            return twin
        if isinstance(value, np.void):  # a row of a structured array, and a view of it
            return copy.deepcopy(np.array(value))[()]
        try:
            return copy.deepcopy(value)
        except Exception:
            self.incomplete = True
            return value
