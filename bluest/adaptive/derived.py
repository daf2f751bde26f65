"""A formula is the one output of a table of its own, to which the whole method then applies."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..runs.blocks import Blocks, block_of, edges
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
    text: str,
    outputs: Sequence[str],
    values: np.ndarray,
    inputs: Callable[[], Columns],
    on_fault: Callable[[str, Columns, int], None] | None = None,
) -> np.ndarray:
    """Return an output or a formula, from the `values` of these `outputs` (runs × outputs).

    If the formula has no value on a run that succeeded, `on_fault` is called with its text, the
    values of its names, and the first such row.
    """
    known = dict(zip(outputs, values.T))
    if text in known:
        return known[text]
    formula = formula_of(text)
    if formula.names - known.keys():
        known = inputs() | known
    given = {name: np.moveaxis(known[name], 0, -1) for name in formula.names}  # the runs come last
    lacking = _lacking(values, given)
    found = np.where(lacking, np.nan, formula(given))
    faulty = np.isnan(found) & ~lacking
    if on_fault and faulty.any():
        on_fault(text, given, faulty.argmax())
    return found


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
        on_fault = _refuse if model == 0 else lambda *_: able.discard(model)
        parts = [evaluated(text, outputs, values, inputs, on_fault) for text in texts]
        return function(model, *parts)[:, None]

    def blocks(model: int, stream: int, values: np.ndarray) -> Blocks:
        return summed(column(model, stream, np.arange(len(values)), values), table.points.grain)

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
    step = table.step._replace(counts=np.minimum(table.step.counts, table.kept))
    return replace(
        table,
        problem=problem,
        step=step,
        streams=streams,
        probed=probed,
        imports=imports,
        most=table.kept,
        thinned=(),
        origin=table,
    )


def _refuse(text: str, given: Columns, row: int) -> None:
    """Raise the error that says why a formula has no value in this row."""
    at = {name: values[..., row : row + 1] for name, values in given.items()}
    where = ", ".join(
        f"{name} = {value.item():.6g}"
        if value.size == 1
        else f"{name} runs from {value.min():.6g} to {value.max():.6g}"
        for name, value in at.items()
    )
    raise ModelError(f"The formula {text!r:.200} {formula_of(text).fault(at)}, where {where}.")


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
