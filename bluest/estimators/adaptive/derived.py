"""A formula is the one output of a table of its own, to which the whole method then applies."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...runs.blocks import LEADING, Blocks, block_of
from ...runs.columns import Columns
from ...support.errors import ModelError
from ...values.formulas import Formula, formula_of
from .table import Table

Function = Callable[[int, Mapping[str, np.ndarray]], np.ndarray]  # of a model, and values by name


def about(table: Table, text: str) -> Table:
    """One that has this output or formula."""
    if text in table.problem.outputs:
        return table
    if text not in table.derived:
        table.derived[text] = derived(table, text, [text], lambda _, values: values[text])
    return table.derived[text]


def evaluated(
    text: str, outputs: Sequence[str], values: np.ndarray, inputs: Callable[[], Columns]
) -> np.ndarray:
    """An output or a formula, from the `values` of these `outputs` (runs × outputs)."""
    if text in outputs:
        return values[:, outputs.index(text)]
    found = formula_of(text)(_given(formula_of(text), outputs, values, inputs))
    return np.where(np.isnan(values).all(axis=1), np.nan, found)


def _given(
    formula: Formula, outputs: Sequence[str], values: np.ndarray, inputs: Callable[[], Columns]
) -> Columns:
    own = inputs() if {*formula.names} - {*outputs} else {}
    return {n: values[:, outputs.index(n)] if n in outputs else own[n] for n in formula.names}


def derived(table: Table, name: str, texts: Sequence[str], function: Function) -> Table:
    """Its output is a function of these outputs or formulas. It has the samples that were kept.

    A cheaper model for which that has no value on some run is left out.
    """
    outputs = table.layout.order[: table.layout.scalars]
    used = {n for t in texts for n in ([t] if t in outputs else formula_of(t).names)} & {*outputs}
    able = {*table.streams}.intersection(*map(table.models_with, used))

    def column(model: int, values: np.ndarray, inputs: Callable[[], Columns]) -> np.ndarray:
        if model not in able:
            return np.full((len(values), 1), np.nan)
        parts = {text: evaluated(text, outputs, values, inputs) for text in texts}
        for text in texts:
            if (faulty := np.isnan(parts[text]) & ~np.isnan(values).all(axis=1)).any():
                able.discard(model)
                if model == 0:
                    raise _error(
                        formula_of(text), _given(formula_of(text), outputs, values, inputs), faulty
                    )
        return function(model, parts)[:, None]

    def blocks(model: int, number: int, values: np.ndarray) -> Blocks:
        own = column(model, values, lambda: table.inputs(model, number, np.arange(len(values))))
        return summed(own, table.points.grain)

    streams = {
        model: [blocks(model, k, stream.values) for k, stream in enumerate(own)]
        for model, own in table.streams.items()
    }

    def probe(model: int, sample: int) -> np.ndarray:
        values = table.probed[model, sample][None, : len(outputs)]
        return column(model, values, lambda: table.inputs(model, 0, np.array([sample])))[0]

    probed = {key: probe(*key) for key in table.probed}
    problem, imports = copy.copy(table.problem), table.imports
    if imports:
        given = imports.inputs
        parts = [
            {t: evaluated(t, outputs, own, lambda: given) for t in texts} for own in imports.values
        ]
        imports = imports._replace(
            values=np.array(list(map(function, range(len(parts)), parts)))[..., None]
        )
    problem.outputs, problem.fields = (name,), {}
    problem.models = tuple(
        replace(model, outputs=[name if k in able else f"not {name}"])
        for k, model in enumerate(problem.models)
    )
    most = max(table.kept, LEADING)
    step = table.step._replace(counts=np.minimum(table.step.counts, most))
    changes = {"streams": streams, "probed": probed, "imports": imports, "most": most}
    return replace(table, problem=problem, step=step, thin=False, origin=table, **changes)  # type: ignore[arg-type]


def _error(formula: Formula, given: Columns, faulty: np.ndarray) -> ModelError:
    first = {name: values[faulty.argmax()] for name, values in given.items()}
    where = ", ".join(f"{name} = {value:.6g}" for name, value in first.items())
    return ModelError(f"The formula {formula.text!r:.200} {formula.fault(first)}, where {where}.")


def summed(values: np.ndarray, grain: int) -> Blocks:
    """Of samples × outputs, which end with a block. A failed sample is NaN."""
    blocks, good = block_of(np.arange(len(values)), grain), ~np.isnan(values).all(axis=1)
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    if not len(values):
        return Blocks(np.zeros(0), values, values, values)
    counts, own = np.add.reduceat(1.0 * good, starts), np.nan_to_num(values)
    first = own[good.argmax()]  # so that a constant has no rounding
    offsets = (own - first) * good[:, None]
    means = np.add.reduceat(offsets, starts) / np.maximum(counts, 1)[:, None]
    squares = np.add.reduceat((offsets - means[blocks]) ** 2 * good[:, None], starts)
    return Blocks(counts, means + first, squares, values)
