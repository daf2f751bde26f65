"""Where each output sits in a row of numbers."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..problem import Field, Problem

if TYPE_CHECKING:
    from .rows import Rows

CHOSEN = 4096  # entries of a large field, on which an adaptive estimate is fitted


class Layout:
    """A row holds the outputs that are numbers, and then each field, flattened.

    A *short* row has only the `short_columns`, which are the numbers and the small fields.
    """

    def __init__(self, problem: Problem) -> None:
        self.outputs = problem.outputs
        self.fields = list(problem.fields.values())
        self.order = [o for o in problem.outputs if o not in problem.fields] + list(problem.fields)
        self.scalars = len(self.order) - len(self.fields)
        self.shapes: dict[str, Any] = dict.fromkeys(self.order, ())
        self.shapes.update({field.name: field.shape for field in self.fields})
        ends = np.cumsum([1] * self.scalars + [field.size for field in self.fields]).tolist()
        self.columns = dict(zip(self.order, map(slice, [0, *ends], ends)))
        self.width = ends[-1]
        self.large = [name for name in problem.fields if name not in problem._series]

    @cached_property
    def short_columns(self) -> np.ndarray:
        return np.r_[*(own for name, own in self.columns.items() if name not in self.large), :0]

    def with_fields(self, rows: "Rows", names: Iterable[str]) -> "Rows":
        """Return the rows with those `names` that are fields among their inputs.

        Rows that were saved without one of them are left out.
        """
        width = rows.values.shape[1]
        inputs = dict(rows.inputs)
        for name in filter(self.shapes.get, names):
            own = self.columns[name]
            if np.ndim(inputs.get(name, 0)) > 1:  # a worker has put it there
                continue
            if width < self.width:
                if name in self.large or width != len(self.short_columns):
                    return rows.take(slice(0))
                own = slice(*np.searchsorted(self.short_columns, [own.start, own.stop]))
            inputs[name] = rows.values[:, own].reshape(-1, *self.shapes[name]).copy()
        return rows._replace(inputs=inputs)

    @property
    def thin_columns(self) -> np.ndarray:
        """The numbers, and the chosen entries of each field."""
        chosen = [
            self.columns[field.name].start + self.chosen_entries(field) for field in self.fields
        ]
        return np.concatenate([np.arange(self.scalars), *chosen])

    @staticmethod
    def chosen_entries(field: Field) -> np.ndarray:
        """Choose one entry from each of some equal stretches of a field.

        Their places follow the golden ratio, so that they do not alias with a grid.
        """
        count = min(CHOSEN, field.size)
        starts = np.arange(count + 1) * field.size // count
        return starts[:-1] + (np.arange(count) * 40503 % 65536 * np.diff(starts) >> 16)
