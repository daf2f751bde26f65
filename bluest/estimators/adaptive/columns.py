"""A target's values in each model, block by block, and what they show of its spread."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import OVERFLOW, ModelError
from ...values.blocks import block_of, edges
from ...values.problem import Problem
from .chains import Chain
from .table import Table

DISCRETE = 3  # a target with at most this many values varies by events


class Column(NamedTuple):
    """One model's blocks of one target, by stream. Each is blocks × width, less the `centre`.

    `streams` is `means`, except that a block with failures has the value that makes the mean of
    all blocks that of the successes.
    """

    streams: Sequence[np.ndarray]
    centre: np.ndarray
    means: Sequence[np.ndarray] = ()
    squares: Sequence[np.ndarray] = ()  # each block's squared deviations from its own mean


def column(grain: int, counts: Sequence[np.ndarray], means: Sequence[np.ndarray]) -> Column:
    sizes = [np.diff(edges(grain)[: len(count) + 1]) for count in counts]
    total = max(sum(count.sum() for count in counts), 1)
    first = means[0][counts[0].argmax()]
    centre = first + sum(count @ (mean - first) for mean, count in zip(means, counts)) / total
    rate, centred = total / sum(size.sum() for size in sizes), [mean - centre for mean in means]
    streams = [mean * (n / (rate * size))[:, None] for mean, n, size in zip(centred, counts, sizes)]
    return Column(streams, centre, centred)


def scaled(columns: Mapping[int, Column], slope: Any, old: Any, new: Any) -> dict[int, Column]:
    """The columns of new + slope × (the target − old)."""
    return {
        model: Column([slope * part for part in found.streams], new + slope * (found.centre - old))
        for model, found in columns.items()
    }


def output_columns(table: Table, problem: Problem, output: str) -> dict[int, Column]:
    places, columns = table.layout.columns[output], {}
    for model in np.flatnonzero(table.counts.any(axis=1)).tolist():
        if output in (problem.models[model].outputs or problem.outputs):
            counts, means, squares, _ = zip(*table.streams(model))
            if not any(count.any() for count in counts):
                raise ModelError(f"All samples of the model {table.names[model]!r} failed.")
            found = column(table.grain, counts, [part[:, places] for part in means])
            columns[model] = found._replace(squares=[part[:, places] for part in squares])
            deviation = max(part.max(initial=0) for part in squares) ** 0.5
            if not abs(found.centre).max() + deviation < 1e150:
                raise ModelError(OVERFLOW)
    return columns


def jump(table: Table, columns: Mapping[int, Column]) -> float:
    """The size of an event, if the target takes only a few values; otherwise 0."""
    for model, found in columns.items():  # a rare event may have shown in a cheaper model only
        counts = table.successes(model)[0][: 2 * table.grain]
        values = found.streams[0][: len(counts), 0][counts > 0]
        if found.centre.size > 1 or len(np.unique(values)) > min(DISCRETE, len(values) // 2):
            break
        if not len(values) or np.ptp(values):
            return float(np.ptp(values)) if len(values) else 0.0
        # Events that lie inside longer blocks show in their squares: k jump² against k jump.
        blocks = zip(table.successes(model), found.streams)
        if shift := sum(count @ abs(means[:, 0] - values[0]) for count, means in blocks):
            squares = sum(part.sum() for part in found.squares)
            return float(
                max(squares / shift, max(abs(s - values[0]).max(initial=0) for s in found.streams))
            )
    return 0.0


def variance(table: Table, columns: Mapping[int, Column], chain: Chain) -> np.ndarray:
    """The first model's variance at each point, corrected by how the cheaper ones' settles."""

    def among(model: int, samples: np.ndarray) -> np.ndarray:
        rows = block_of(samples, table.grain)
        counts, means, squares = (
            np.concatenate([part[:n] for part, n in zip(parts, rows)])
            for parts in (table.successes(model), columns[model].means, columns[model].squares)
        )
        deviations = means - counts @ means / max(counts.sum(), 1)
        return (squares.sum(axis=0) + counts @ deviations**2) / max(counts.sum() - 1, 1)

    chain = tuple(model for model in chain if model in columns)
    found = among(0, table.counts[0])
    for finer, model in zip(chain, chain[1:]):
        before = among(model, np.minimum(table.counts[finer], table.counts[model])).sum()
        found = found * (among(model, table.counts[model]).sum() / before if before else 1)
    return found
