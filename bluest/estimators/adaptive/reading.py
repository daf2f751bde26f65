"""What the samples so far say of each target: its value, its error and its spread."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...values.problem import Field, Problem
from ..unseen import DEVIATIONS
from .chains import Chain, Chains
from .columns import Column, jump, output_columns, panels, variance
from .table import Table

SKETCH = 48  # numbers that stand for a field while the weights are fitted
HEAVY_SHARE = 0.3  # of an error's variance, in levels with a heavy tail


class Target(NamedTuple):
    """A mean to estimate, of an output or of a function of one, from each model's `columns`."""

    columns: Mapping[int, Column]
    spread: float  # what a normalised error is measured in
    jump: float  # the size of an event, if the values are discrete
    field: Field | None


class Reading(NamedTuple):
    """Each entry is by target."""

    values: list[Any]
    sizes: np.ndarray  # the values' norms
    errors: np.ndarray
    freedom: np.ndarray
    spreads: np.ndarray
    jumps: np.ndarray
    unseen: np.ndarray  # as in an Estimate
    heavy: np.ndarray  # whether the error rests on a few large samples
    corrections: np.ndarray  # the errors' variances over those of the fit, which sketches fields


def mean_target(table: Table, problem: Problem, output: str, chain: Chain) -> Target:
    columns, field = output_columns(table, problem, output), problem.fields.get(output)
    squared = variance(table, columns, chain).sum()
    if field and squared:
        rows = columns[0].streams[0]
        squared *= _squared_norms(rows, field).sum() / (rows**2).sum()
    size = jump(table, columns)
    return Target(
        columns, float(np.sqrt(max(squared, size**2 / table.counts[0].sum()))), size, field
    )


def fitted(targets: Sequence[Target], table: Table, tried: Chain) -> Chains:
    columns = [_sketched(t.columns, t.field) if t.field else t.columns for t in targets]
    return Chains(panels(columns, [t.jump for t in targets]), table.counts, table.points, tried)


def read(targets: Sequence[Target], chains: Chains, chain: Chain) -> Reading:
    fit = chains.fit(chain)
    shares, values = fit.now.copy(), []
    sizes, unseen = np.zeros((2, len(targets)))
    for k, (columns, spread, _, field) in enumerate(targets):
        total, streams = columns[0].centre, {m: found.streams for m, found in columns.items()}
        for j, weight, term, lengths in chains.terms(k, chain, streams):
            total = total + (mean := lengths @ term / lengths.sum())
            if field:
                exact = _squared_norms(term - mean, field) @ lengths**2
                sketched = (_sketch(term - mean, field) ** 2).sum(axis=1) @ lengths**2
                shares[j, k] *= exact / sketched if sketched else 1
            if weight and fit.blind[j, k] and not targets[k].jump:
                size = DEVIATIONS * spread or max(abs(total).max(), 1)
                unseen[k] = np.hypot(unseen[k], weight * size / lengths.sum())
        values.append(total.reshape(field.shape) if field else float(total[0]))
        sizes[k] = np.sqrt(_squared_norms(total[None], field)[0]) if field else abs(total[0])
    variances = shares.sum(axis=0)
    parts = shares / np.where(variances > 0, variances, 1)
    freedom = 1 / np.maximum((parts**2 / fit.freedom).sum(axis=0), 1e-12)
    corrections = np.where(variances > 0, variances / (fit.now.sum(axis=0) + 1e-300), 1)
    spreads, jumps = np.array([(target.spread, target.jump) for target in targets]).T
    heavy = ((parts * fit.heavy).sum(axis=0) > HEAVY_SHARE) & (jumps == 0)
    errors = np.sqrt(variances)
    return Reading(values, sizes, errors, freedom, spreads, jumps, unseen, heavy, corrections)


def _squared_norms(rows: np.ndarray, field: Field) -> np.ndarray:
    return np.maximum((rows * field._images(rows)).sum(axis=1), 0)


def _sketch(rows: np.ndarray, field: Field) -> np.ndarray:
    """Few numbers with about the same inner products: sums of entries with random signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], field.size)
    weights = 1.0 if field.inner_product is None else field.inner_product
    if np.ndim(weights) == 2:
        weights = getattr(weights, "diagonal", lambda: 1.0)()
    scaled = rows * (signs * np.sqrt(np.ravel(weights)))
    return np.add.reduceat(scaled, np.unique(np.arange(SKETCH) * field.size // SKETCH), axis=1)


def _sketched(columns: Mapping[int, Column], field: Field) -> dict[int, Column]:
    return {
        model: found._replace(streams=[_sketch(part, field) for part in found.streams])
        for model, found in columns.items()
    }
