"""Checks one model's answer, and puts it into a row of numbers."""

from collections.abc import Mapping, Sequence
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
        self._layout = layout
        self._outputs = tuple(outputs or layout.outputs)
        self._axes = axes
        lengths = {length for output in self._outputs for length in layout.shapes[output]}
        self._only_scalars = not lengths
        places = [layout.columns[output].start for output in self._outputs]
        in_order = places == list(range(places[0], places[0] + len(places)))
        self._places = slice(places[0], places[-1] + 1) if in_order else np.array(places)
        self._lone_place = places[0] if self._only_scalars and len(places) == 1 else None
        # In a batch of one of these lengths, a transposed answer would have the right shape.
        self.ambiguous_lengths = {len(places), *lengths} - {1}

    def read(self, answer: Any, into: np.ndarray) -> None:
        """Fill `into`, which is (width,) for one sample or (n, width) for a batch."""
        if self._lone_place is not None and isinstance(answer, PLAIN) and into.ndim == 1:
            into[self._lone_place] = answer
            return
        kind = type(answer)
        if kind is list or kind is tuple:
            if into.ndim > 1 and len(answer) == len(into) and self._is_labelled(answer[0]):
                for sample, row in zip(answer, into):
                    self.read(sample, row)
                return
        elif kind is not dict and (kind is not np.ndarray or answer.dtype.names):
            answer = self._by_name(answer, is_batch=into.ndim > 1)
        if isinstance(answer, dict):
            if missing := [output for output in self._outputs if output not in answer]:
                raise ValueError(f"it returned no {missing[0]!r}, only {list(answer)}")
            self._put([answer[output] for output in self._outputs], into)
        else:
            self._read_in_order(answer, into)

    def _is_labelled(self, sample: Any) -> bool:
        """Tell whether an entry of a batch's list is the labelled answer of one sample."""
        return self._only_scalars and isinstance(labels.by_name(sample, self._outputs), Mapping)

    def _by_name(self, answer: Any, *, is_batch: bool) -> Any:
        """Return a labelled answer as a dict, and any other as it is."""
        if isinstance(answer, Mapping):
            return dict(answer)
        is_lone_field = len(self._outputs) == 1 and not self._only_scalars
        is_column = self._outputs[0] in getattr(answer, "columns", ())
        if is_lone_field and labels.axes_of(answer) and not is_column:
            return answer  # its labels are those of its entries
        named = labels.by_name(answer, self._outputs)
        if named is answer:
            labels.require_order(answer, "rows or columns")
        elif self._only_scalars and not is_batch and getattr(answer, "ndim", 0) == 2:
            return {name: np.squeeze(np.asarray(part)) for name, part in named.items()}  # one row
        return named

    def _read_in_order(self, answer: Any, into: np.ndarray) -> None:
        batch = into.shape[:-1]
        count = len(self._outputs)
        if self._only_scalars:
            array = labels.numbers(answer)
            if array.shape != (*batch, count) and (count > 1 or array.shape != batch):
                cause = f"it returned the shape {array.shape}, not {(*batch, count)}"
                cause += f" for the outputs {list(self._outputs)}"
                if array.shape == (count, *batch):
                    cause += ". Stack the outputs as columns, or return them in a dict"
                raise ValueError(cause)
            into[..., self._places] = array.reshape(*batch, count)
        elif count == 1 and np.shape(answer) == (*batch, *self._layout.shapes[self._outputs[0]]):
            self._put([answer], into)
        elif isinstance(answer, list | tuple) and len(answer) == count:
            self._put(answer, into)
        else:
            shapes = {output: self._layout.shapes[output] for output in self._outputs}
            raise ValueError(f"it did not return a value for each output, of the shapes {shapes}")

    def _put(self, parts: Sequence[Any], into: np.ndarray) -> None:
        """Put each output's part of the answer into its columns."""
        batch = into.shape[:-1]
        for output, part in zip(self._outputs, parts):
            columns = self._layout.columns[output]
            shape = (*batch, *self._layout.shapes[output])
            if isinstance(part, float) and not shape:
                into[columns.start] = part
                continue
            array = labels.numbers(part)
            if array.shape != shape:
                raise ValueError(f"it returned {output!r} in the shape {array.shape}, not {shape}")
            if array is not part and (axes := labels.axes_of(part)):
                labels.require_order(part, f"entries of {output!r}")
                self._require_same_axes(output, axes[len(batch) :])
            into[..., columns] = array.reshape(*batch, -1)

    def _require_same_axes(self, output: str, axes: list[tuple[Any, Any]]) -> None:
        """Refuse a field whose axes or labels are in another order than in its first answer."""
        first_axes = self._axes.setdefault(output, axes)
        for (name, own), (first_name, first) in zip(axes, first_axes):
            is_swapped = name != first_name and name in dict(first_axes)
            are_labelled = own is not None and first is not None
            if is_swapped or (are_labelled and np.any(own.argsort() != first.argsort())):
                raise ValueError(
                    f"the axes or labels of {output!r} are in another order than in an earlier "
                    "answer. Transpose and sort it alike in every model"
                )
