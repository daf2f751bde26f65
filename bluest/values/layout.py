"""Where each output sits in a row of numbers."""

from typing import Any

import numpy as np

from .problem import Problem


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
