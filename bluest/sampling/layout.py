"""Where each output sits in a row of numbers, and how a model's answer is put there."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..problem import Problem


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


class Reader:
    """Checks one model's answers. Nothing is broadcast: a wrong shape is a failure."""

    def __init__(self, layout: Layout, outputs: Sequence[str] | None) -> None:
        self._layout, self._outputs = layout, tuple(outputs or layout.outputs)
        self._plain = not any(layout.shapes[output] for output in self._outputs)
        places = [layout.columns[output].start for output in self._outputs]
        in_order = places == list(range(places[0], places[0] + len(places)))
        self._places = slice(places[0], places[-1] + 1) if in_order else np.array(places)
        self._only = places[0] if self._plain and len(places) == 1 else None

    def read(self, answer: Any, into: np.ndarray) -> None:
        """Fill `into`, which is (width,) for one sample or (n, width) for a batch."""
        if self._only is not None and isinstance(answer, float) and into.ndim == 1:
            into[self._only] = answer
            return
        lead, count = into.shape[:-1], len(self._outputs)
        if not isinstance(answer, (np.ndarray, list, tuple)) and isinstance(answer, Mapping):
            if missing := [output for output in self._outputs if output not in answer]:
                raise ValueError(f"it returned no {missing[0]!r}, only {list(answer)}")
            parts = [answer[output] for output in self._outputs]
        elif self._plain:
            array = _numbers(answer)
            if array.shape != (*lead, count) and (count > 1 or array.shape != lead):
                raise ValueError(
                    f"it returned the shape {array.shape}, not {(*lead, count)} for the outputs "
                    f"{list(self._outputs)}"
                )
            into[..., self._places] = array.reshape(*lead, count)
            return
        elif count == 1 and np.shape(answer) == (*lead, *self._layout.shapes[self._outputs[0]]):
            parts = [answer]
        elif isinstance(answer, list | tuple) and len(answer) == count:
            parts = list(answer)
        else:
            shapes = {output: self._layout.shapes[output] for output in self._outputs}
            raise ValueError(f"it did not return a value for each output, of the shapes {shapes}")
        for output, part in zip(self._outputs, parts):
            column, shape = self._layout.columns[output], (*lead, *self._layout.shapes[output])
            if isinstance(part, float) and not shape:
                into[column.start] = part
            elif (array := _numbers(part)).shape == shape:
                into[..., column] = array.reshape(*lead, -1)
            else:
                raise ValueError(f"it returned {output!r} in the shape {array.shape}, not {shape}")


def _numbers(answer: Any) -> np.ndarray:
    if isinstance(answer, np.ma.MaskedArray):
        return np.ma.filled(answer.astype(float), np.nan)
    array = np.asarray(answer)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"it returned {answer!r:.80}, where real numbers are needed")
    return array
