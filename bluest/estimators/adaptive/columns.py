"""From the table's blocks to the panels that chains are fitted to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...support.errors import ModelError
from ...values.blocks import block_of, edges
from ...values.layout import Layout
from ...values.problem import Problem
from .chains import Chain, Panel
from .table import Table

DISCRETE = 3  # a target with at most this many values varies by events


class Column(NamedTuple):
    """One model's blocks of one target, by stream: blocks × width, less the `centre`."""

    streams: Sequence[np.ndarray]
    centre: np.ndarray
    squares: Sequence[np.ndarray]  # each block's squared deviations from its own mean


def column(
    table: Table, model: int, means: Sequence[np.ndarray], squares: Sequence[np.ndarray]
) -> Column:
    """A block with failures is given the value that makes the mean that of the successes."""
    counts = table.successes(model)
    if not (total := sum(part.sum() for part in counts)):
        raise ModelError(
            f"All {table.counts[model].sum()} samples of {table.names[model]!r} failed."
        )
    first = next(mean[count.argmax()] for mean, count in zip(means, counts) if count.any())
    centre = first + sum(count @ (mean - first) for mean, count in zip(means, counts)) / total
    if not all(np.isfinite(part).all() for part in squares) or abs(centre).max() > 1e150:
        raise ModelError("The outputs are so large that their squares overflow. Rescale them.")
    rate = total / table.counts[model].sum()
    streams = [
        (mean - centre) * (count / (rate * np.diff(edges(table.grain)[: len(count) + 1])))[:, None]
        for mean, count in zip(means, counts)
    ]
    return Column(streams, centre, squares)


def output_columns(table: Table, problem: Problem, output: str) -> dict[int, Column]:
    places = Layout(problem).columns[output]
    return {
        model: column(
            table,
            model,
            [blocks.means[:, places] for blocks in table.streams(model)],
            [blocks.squares[:, places] for blocks in table.streams(model)],
        )
        for model in np.flatnonzero(table.counts.any(axis=1)).tolist()
        if output in (problem.models[model].outputs or problem.outputs)
    }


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
            for parts in (table.successes(model), columns[model].streams, columns[model].squares)
        )
        deviations = means - counts @ means / max(counts.sum(), 1)
        return (squares.sum(axis=0) + counts @ deviations**2) / max(counts.sum() - 1, 1)

    chain = tuple(model for model in chain if model in columns)
    found = among(0, table.counts[0])
    for finer, model in zip(chain, chain[1:]):
        before = among(model, np.minimum(table.counts[finer], table.counts[model])).sum()
        found = found * (among(model, table.counts[model]).sum() / before if before else 1)
    return found


def panels(columns: Sequence[Mapping[int, Column]], jumps: Sequence[float]) -> list[Panel]:
    """Targets that are numbers share a panel if they share their models."""
    together: dict[object, list[int]] = {}
    for k, each in enumerate(columns):
        together.setdefault(tuple(each) if each[0].streams[0].shape[1] == 1 else k, []).append(k)
    found = []
    for targets in together.values():
        members = {model: [columns[k][model] for k in targets] for model in columns[targets[0]]}
        values = {
            m: list(map(np.stack, zip(*(c.streams for c in cs)))) for m, cs in members.items()
        }
        magnitudes = {
            m: np.array([np.linalg.norm(c.centre) + abs(c.streams[0]).max(initial=0) for c in cs])
            for m, cs in members.items()
        }
        found.append(Panel(targets, values, magnitudes, np.array([jumps[k] for k in targets])))
    return found
