"""Where each output sits in a row of numbers."""

from typing import Any

import numpy as np

from ..problem import Field, Problem

CHOSEN = 4096  # entries of a large field, on which an adaptive estimate is fitted


class Layout:
    """A row holds the outputs that are numbers, and then each field, flattened."""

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
