"""Checks one model's answer, and puts it into a row of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runs.layout import Layout
from . import labels

PLAIN = (float, int, bool, np.float64, np.bool_)


class OutputReader:
    """Nothing is broadcast, and no label is ignored: what is unclear is a failure.

    `axes` is shared by the readers of a group, whose fields must have the same labelled axes.
    """

    def __init__(self, layout: Layout, outputs: Sequence[str] | None, axes: dict[str, Any]) -> None:
        self._layout, self._outputs = layout, tuple(outputs or layout.outputs)
        self._axes = axes
        self._plain = not any(layout.shapes[output] for output in self._outputs)
        places = [layout.columns[output].start for output in self._outputs]
        in_order = places == list(range(places[0], places[0] + len(places)))
        self._places = slice(places[0], places[-1] + 1) if in_order else np.array(places)
        self._only = places[0] if self._plain and len(places) == 1 else None
        lengths = {n for output in self._outputs for n in layout.shapes[output]}
        # In a batch of one of these lengths, a transposed answer would have the right shape.
        self.ambiguous_lengths = {len(places), *lengths} - {1}

    def read(self, answer: Any, into: np.ndarray) -> None:
        """Fill `into`, which is (width,) for one sample or (n, width) for a batch."""
        if self._only is not None and isinstance(answer, PLAIN) and into.ndim == 1:
            into[self._only] = answer
            return
        kind, lead = type(answer), into.shape[:-1]
        if kind is list or kind is tuple:
            if lead and len(answer) == lead[0] and self._are_samples(answer):
                for sample, row in zip(answer, into):
                    self.read(sample, row)
                return
        elif kind is not dict and (kind is not np.ndarray or answer.dtype.names):
            answer = self._named(answer, lead)
        if isinstance(answer, dict):
            if missing := [output for output in self._outputs if output not in answer]:
                raise ValueError(f"it returned no {missing[0]!r}, only {list(answer)}")
            self._put([answer[output] for output in self._outputs], into)
        else:
            self._read_in_order(answer, into)

    def _are_samples(self, answer: Sequence[Any]) -> bool:
        """Whether a batch is a list with a labelled answer for each sample."""
        first = answer[0]
        return self._plain and isinstance(self._named(first, ()), dict)

    def _named(self, answer: Any, lead: tuple[int, ...]) -> Any:
        # A lone field may well be a table whose labels are its own.
        lone_field = len(self._outputs) == 1 and not self._plain and labels.axes_of(answer)
        if lone_field and self._outputs[0] not in getattr(answer, "columns", ()):
            return answer
        named = labels.by_name(answer, self._outputs)
        if hasattr(named, "keys") and not labels.axes_of(named) or hasattr(named, "data_vars"):
            named = {key: named[key] for key in named.keys()}  # noqa: SIM118
            if not lead and getattr(answer, "ndim", 0) == 2 and self._plain:  # a table of one row
                return {key: np.squeeze(np.asarray(part)) for key, part in named.items()}
            return named
        for _, axis in labels.axes_of(named):
            labels.require_order(axis, "rows or columns")
        return named

    def _read_in_order(self, answer: Any, into: np.ndarray) -> None:
        lead, count = into.shape[:-1], len(self._outputs)
        if self._plain:
            array = labels.numbers(answer)
            if array.shape != (*lead, count) and (count > 1 or array.shape != lead):
                advice = ""
                if lead and array.shape == (count, *lead):
                    advice = ". Stack the outputs as columns, or return them in a dict"
                raise ValueError(
                    f"it returned the shape {array.shape}, not {(*lead, count)} for the outputs "
                    f"{list(self._outputs)}{advice}"
                )
            into[..., self._places] = array.reshape(*lead, count)
        elif count == 1 and np.shape(answer) == (*lead, *self._layout.shapes[self._outputs[0]]):
            self._put([answer], into)
        elif isinstance(answer, list | tuple) and len(answer) == count:
            self._put(answer, into)
        else:
            shapes = {output: self._layout.shapes[output] for output in self._outputs}
            raise ValueError(f"it did not return a value for each output, of the shapes {shapes}")

    def _put(self, parts: Sequence[Any], into: np.ndarray) -> None:
        lead = into.shape[:-1]
        for output, part in zip(self._outputs, parts):
            column, shape = self._layout.columns[output], (*lead, *self._layout.shapes[output])
            if isinstance(part, float) and not shape:
                into[column.start] = part
                continue
            if (array := labels.numbers(part)).shape != shape:
                raise ValueError(f"it returned {output!r} in the shape {array.shape}, not {shape}")
            if array is not part and (axes := labels.axes_of(part)):
                self._check_axes(output, axes, len(lead))
            into[..., column] = array.reshape(*lead, -1)

    def _check_axes(self, output: str, axes: list[tuple[Any, Any]], lead: int) -> None:
        for _, axis in axes:
            labels.require_order(axis, f"entries of {output!r}")
        order = [
            (name, None if axis is None else axis.argsort().tolist()) for name, axis in axes[lead:]
        ]
        for (name, places), (usual, usual_places) in zip(
            order, self._axes.setdefault(output, order)
        ):
            swapped = name != usual and name in [other for other, _ in self._axes[output]]
            if swapped or (places and usual_places and places != usual_places):
                raise ValueError(
                    f"the axes or labels of {output!r} are in another order than in an earlier "
                    "answer. Transpose and sort it alike in every model"
                )
