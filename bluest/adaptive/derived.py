"""A formula is the one output of a table of its own, to which the whole method then applies."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..runs.blocks import LEADING, Blocks, block_of, edges
from ..runs.columns import Columns
from ..support.errors import ModelError
from ..support.formulas import formula_of
from .table import Table

Function = Callable[..., np.ndarray]  # of a model, and of the values of each output or formula


def about(table: Table, text: str) -> Table:
    """Return a table that has this output or formula."""
    if text in table.problem.outputs:
        return table
    if text not in table.derived:
        table.derived[text] = derived(table, text, [text], lambda _, values: values)
    return table.derived[text]


def evaluated(
    text: str, outputs: Sequence[str], values: np.ndarray, inputs: Callable[[], Columns]
) -> np.ndarray:
    """Return an output or a formula, from the `values` of these `outputs` (runs × outputs)."""
    if text in outputs:
        return values[:, outputs.index(text)]
    given = _given(text, outputs, values, inputs)
    return np.where(_lacking(values, given), np.nan, formula_of(text)(given))


def _given(
    text: str, outputs: Sequence[str], values: np.ndarray, inputs: Callable[[], Columns]
) -> Columns:
    """Return the values of the names in a formula, with the runs on their last axis."""
    names = formula_of(text).names
    known = dict(zip(outputs, values.T))
    if names - known.keys():
        known = inputs() | known
    return {name: np.moveaxis(known[name], 0, -1) for name in names}


def _lacking(values: np.ndarray, given: Columns) -> np.ndarray:
    """Tell which runs have failed. If all outputs are fields, only what is `given` shows it."""
    if values.shape[1]:
        return _failed(values)
    first = next(iter(given.values()))
    return np.isnan(first).all(axis=tuple(range(first.ndim - 1)))


def _failed(values: np.ndarray) -> np.ndarray:
    """Tell which runs (runs × outputs) have failed."""
    return np.isnan(values).all(axis=1)


def derived(table: Table, name: str, texts: Sequence[str], function: Function) -> Table:
    """Return a table whose one output is a function of these outputs or formulas.

    It has the samples that were kept. A cheaper model for which a formula has no value on some run
    is left out.
    """
    outputs = table.scalars
    able = set(table.streams)
    names = {n for text in texts for n in ([text] if text in outputs else formula_of(text).names)}
    for used in names.intersection(table.problem.outputs):
        able &= set(table.models_with(used))

    def column(model: int, stream: int, samples: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the new output at these samples of a stream, whose outputs have these values."""
        if model not in able:
            return np.full((len(values), 1), np.nan)
        inputs = partial(table.inputs, model, stream, samples)
        parts = [evaluated(text, outputs, values, inputs) for text in texts]
        for text, part in zip(texts, parts):
            if text in outputs or not np.isnan(part).any():
                continue
            given = _given(text, outputs, values, inputs)
            if (faulty := np.isnan(part) & ~_lacking(values, given)).any():
                able.discard(model)
                if model == 0:
                    raise _error(text, given, faulty.argmax())
        return function(model, *parts)[:, None]

    def blocks(model: int, stream: int, values: np.ndarray) -> Blocks:
        own = column(model, stream, np.arange(len(values)), values)
        return summed(own, table.points.grain)

    streams = {
        model: [blocks(model, k, stream.values) for k, stream in enumerate(own)]
        for model, own in table.streams.items()
    }

    probed = {
        (model, sample): column(model, 0, np.array([sample]), row[None, : len(outputs)])[0]
        for (model, sample), row in table.probed.items()
    }
    if imports := (table.imports if names.isdisjoint(table.fields) else None):
        values = [
            function(model, *(evaluated(text, outputs, own, imports.inputs.copy) for text in texts))
            for model, own in enumerate(imports.values)
        ]
        imports = imports._replace(values=np.array(values)[..., None])
    problem = copy.copy(table.problem)
    problem.outputs = (name,)
    problem.fields = {}
    problem.models = tuple(
        replace(model, outputs=[name if k in able else f"not {name}"])
        for k, model in enumerate(problem.models)
    )
    most = max(table.kept, LEADING)
    step = table.step._replace(counts=np.minimum(table.step.counts, most))
    return replace(
        table,
        problem=problem,
        step=step,
        streams=streams,
        probed=probed,
        imports=imports,
        most=most,
        thinned=(),
        origin=table,
    )


def _error(text: str, given: Columns, row: int) -> ModelError:
    """Return the error that says why a formula has no value in this row."""
    at = {name: values[..., row : row + 1] for name, values in given.items()}
    where = ", ".join(
        f"{name} = {value.item():.6g}"
        if value.size == 1
        else f"{name} runs from {value.min():.6g} to {value.max():.6g}"
        for name, value in at.items()
    )
    return ModelError(f"The formula {text!r:.200} {formula_of(text).fault(at)}, where {where}.")


def summed(values: np.ndarray, grain: int) -> Blocks:
    """Return the blocks of samples × outputs, which end with a block. A failed sample is NaN."""
    if not len(values):
        return Blocks(np.zeros(0), values, values, values)
    blocks = block_of(np.arange(len(values)), grain)
    starts = edges(grain)[: blocks[-1] + 1]
    good = ~_failed(values)
    counts = np.bincount(blocks, good)
    own = np.nan_to_num(values)
    first = own[good.argmax()]  # so that a constant has no rounding
    offsets = (own - first) * good[:, None]
    means = np.add.reduceat(offsets, starts) / np.maximum(counts, 1)[:, None]
    squares = np.add.reduceat((offsets - means[blocks]) ** 2 * good[:, None], starts)
    return Blocks(counts, means + first, squares, values)
