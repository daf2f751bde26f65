"""What the samples so far say of each target: its value, its error and its spread."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...values.blocks import MOST_SAMPLES
from ...values.problem import Field, Problem
from ..unseen import DEVIATIONS, FEW_EVENTS
from .allowances import has_a_tail, has_a_valley
from .chains import Chain, Chains, Panel
from .columns import Column, jump, output_columns, variance
from .fields import norm, sketch, squared_norms
from .table import ALWAYS_KEPT, Table

HEAVY_SHARE = 0.3  # of an error's variance, in levels with a heavy tail


class Target(NamedTuple):
    """A mean to estimate, of an output or of a function of one, from each model's `columns`."""

    columns: Mapping[int, Column]
    spread: float  # what a normalised error is measured in
    jump: float  # the size of an event, if the values are discrete
    field: Field | None
    most: int = MOST_SAMPLES  # of a stream, that the columns reach to
    lowest: float = -np.inf  # of its possible values
    highest: float = np.inf
    softening: float = 1.0  # of the jump, in the cheaper models
    rough: bool = False  # whether its continuous values look as if the models jump
    heavy: bool = False  # whether their tail is too long for the high-fidelity samples to show


class Reading(NamedTuple):
    """Each entry is by target."""

    values: list[Any]
    sizes: np.ndarray  # the values' norms
    errors: np.ndarray
    freedom: np.ndarray
    spreads: np.ndarray
    plain: np.ndarray  # the standard deviation of one plain Monte Carlo sample's share
    jumps: np.ndarray
    unseen: np.ndarray  # as in an Estimate
    heavy: np.ndarray  # whether the error rests on a few large samples
    floors: np.ndarray  # the part of the errors that no more samples would lower
    corrections: np.ndarray  # the errors' variances over those of the fit, which sketches fields


def mean_target(table: Table, problem: Problem, output: str, chain: Chain) -> Target:
    columns, field = output_columns(table, problem, output), problem.fields.get(output)
    squared = variance(table, columns, chain).sum()
    if field and squared:
        rows = columns[0].streams[0]
        squared *= squared_norms(rows, field).sum() / (rows**2).sum()
    size = jump(table, columns)
    spread = float(np.sqrt(max(squared, size**2 / table.counts[0].sum())))
    if field or size:
        return Target(columns, spread, size, field)
    seen = [table.values(model, output, ALWAYS_KEPT)[0] for model in chain if model in columns]
    rough = table.points.name == "sobol" and any(map(has_a_valley, seen))
    heavy = has_a_tail(max(seen, key=len), table.counts[0].sum())
    return Target(columns, spread, size, field, rough=rough, heavy=heavy)


def fitted(targets: Sequence[Target], table: Table, tried: Chain) -> Chains:
    """Targets that are numbers share a panel if they share their models."""
    together: dict[object, list[int]] = {}
    for k, target in enumerate(targets):
        together.setdefault(k if target.field else (*target.columns, target.most), []).append(k)
    panels = [_panel(places, [targets[k] for k in places]) for places in together.values()]
    return Chains(panels, table.counts, table.points, tried)


def _panel(places: list[int], targets: Sequence[Target]) -> Panel:
    field, values, magnitudes = targets[0].field, {}, {}
    for model in targets[0].columns:
        columns = [target.columns[model] for target in targets]
        streams = ([sketch(s, field) if field else s for s in each.streams] for each in columns)
        values[model] = list(map(np.stack, zip(*streams)))
        centres = np.array([norm(each.centre, field) for each in columns])
        magnitudes[model] = centres + abs(values[model][0]).max(axis=(1, 2))
    jumps = {m: np.array([t.jump * (t.softening if m else 1) for t in targets]) for m in values}
    return Panel(places, values, magnitudes, jumps, targets[0].most, any(t.rough for t in targets))


def total_of(chains: Chains, place: int, chain: Chain, target: Target) -> np.ndarray:
    """The estimate for the chain's first model, less that model's centre."""
    terms = chains.terms(place, chain, {m: found.streams for m, found in target.columns.items()})
    return np.sum([lengths @ term / lengths.sum() for _, _, term, lengths in terms], axis=0)


def read(targets: Sequence[Target], chains: Chains, chain: Chain) -> Reading:
    fit = chains.fit(chain)
    shares, values = fit.now.copy(), []
    sizes, unseen, floors = np.zeros((3, len(targets)))
    for k, target in enumerate(targets):
        field, total = target.field, target.columns[0].centre
        streams = {model: found.streams for model, found in target.columns.items()}
        for j, weight, term, lengths in chains.terms(k, chain, streams):
            samples = lengths.sum()
            total = total + (mean := lengths @ term / samples)
            if field:  # the fit saw only a sketch of it
                exact = squared_norms(term - mean, field) @ lengths**2
                sketched = (sketch(term - mean, field) ** 2).sum(axis=1) @ lengths**2
                shares[j, k] *= exact / sketched if sketched else 1
            if weight and fit.blind[j, k] and not target.jump:
                size = DEVIATIONS * target.spread or max(abs(total).max(), 1)
                unseen[k] = np.hypot(unseen[k], weight * size / samples)
            floors[k] += shares[j, k] * (samples >= target.most)
        if target.jump and shares[:, k].sum() < FEW_EVENTS * (target.jump / samples) ** 2:
            unseen[k] = target.jump / samples * (chains.points.name == "random")
        total = np.clip(total, target.lowest, target.highest)
        values.append(total.reshape(field.shape) if field else float(total[0]))
        sizes[k] = norm(total, field)
    variances = shares.sum(axis=0)
    parts = shares / np.where(variances > 0, variances, 1)
    freedom = 1 / np.maximum((parts**2 / fit.freedom).sum(axis=0), 1e-12)
    corrections = np.where(variances > 0, variances / (fit.now.sum(axis=0) + 1e-300), 1)
    spreads, jumps = np.array([(target.spread, target.jump) for target in targets]).T
    plain = np.array([_plain(target, chains) for target in targets])
    heavy = ((parts * fit.heavy).sum(axis=0) > HEAVY_SHARE) & (jumps == 0)
    heavy |= [target.heavy for target in targets]
    errors, floors = np.sqrt(variances), np.sqrt(floors)
    return Reading(
        values, sizes, errors, freedom, spreads, plain, jumps, unseen, heavy, floors, corrections
    )


def _plain(target: Target, chains: Chains) -> float:
    """A mean's is its spread. Any other's shows in the blocks that are single samples."""
    if target.columns[0].squares:
        return target.spread
    singles = target.columns[0].streams[0][: 2 * chains.points.grain]
    return float(
        np.sqrt(np.mean(squared_norms(singles, target.field) if target.field else singles**2))
    )
