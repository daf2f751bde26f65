"""The way back from a design's samples to the points of the unit cube that give their inputs."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..laws.drawing import in_cube
from ..laws.factors import Factors
from ..laws.inputs import Cube
from ..laws.inverse import Inverse
from ..support.errors import InputError, StoreError
from ..values.samplers import BatchSampler, GroupSampler, Sampler, draws_in_cube
from . import columns
from .design import Design
from .generators import Generators
from .runs import Runs
from .saved import Listing


def points_of(runs: Runs, factors: Factors, design: Design, own: Collection[Listing]) -> np.ndarray:
    """Of all samples up to the last listed one, once it is sure that they give the same inputs."""
    count = max(listing.numbers[-1] for listing in own) + 1
    if design.in_cube:
        points = design.cube_points(runs.seed, factors.dimension, range(count))
        drawn = factors.transform(points.copy())
    else:
        points, drawn = _random(runs, factors, design, count)
    for listing in own:
        _require_same(columns.of_block(drawn), listing.take(~listing.bare))
    return points


def _random(runs: Runs, factors: Factors, design: Design, count: int) -> tuple[np.ndarray, Any]:
    """The first random inputs are drawn again."""
    sampler, generators = runs.problem.sampler, design.generators(runs.seed)
    assert isinstance(sampler, BatchSampler)
    batches = range(-(-count // sampler.size))
    parts = [sampler.draw(generators.at(n), sampler.size) for n in batches]
    drawn = columns.select(columns.join(parts, np.concatenate), slice(count))
    if draws_in_cube(sampler):
        blocks = [in_cube(generators.at(n), sampler.size, factors.dimension) for n in batches]
        return np.vstack(blocks)[:count], drawn
    inverse = Inverse(factors)
    if inverse.misses(entries := inverse.entries(drawn), factors).mean() > 1 / 20:
        raise InputError(
            "The inputs that this CubeSampler's draw gave cannot be traced back to uniform "
            "numbers. Leave out draw, or run the study with Sobol points."
        )
    return inverse.points(entries), drawn


def inputs_at(runs: Runs, design: Design, samples: range) -> columns.Columns:
    """The small inputs of these samples, drawn again."""
    if design.in_cube and isinstance(cube := runs.cube, Cube):
        return columns.of_block(
            cube.transform(design.cube_points(runs.seed, cube.dimension, samples))
        )
    return _drawn(runs.problem.sampler, design.generators(runs.seed), samples)


def _drawn(sampler: Sampler, generators: Generators, samples: range) -> columns.Columns:
    if isinstance(sampler, GroupSampler):  # its inputs differ between the models
        return {}
    if not isinstance(sampler, BatchSampler):
        drawn = (sampler(generators.at(k)) for k in samples)
        return columns.of_samples([columns.snapshot_for(each)(each) for each in drawn])
    first, skipped = divmod(samples.start, sampler.size)
    batches = range(first, -(-samples.stop // sampler.size))
    parts = [columns.of_block(sampler.draw(generators.at(n), sampler.size)) for n in batches]
    return columns.select(
        columns.join(parts, np.concatenate), slice(skipped, skipped + len(samples))
    )


def numeric_inputs(sampler: Sampler) -> list[str]:
    """The names that a formula may use."""
    drawn = _drawn(sampler, Design("example").generators(0), range(1))
    return [name for name, column in drawn.items() if column.dtype.kind != "U"]


def _require_same(drawn: columns.Columns, listing: Listing) -> None:
    """With other laws, or the same in another order, a point would stand for the wrong input."""
    for name, column in drawn.items() if len(listing.numbers) else ():
        theirs = listing.inputs.get(name)
        if theirs is None or not _agree(column[listing.numbers], theirs):
            fault = "is new" if theirs is None else "differs"
            raise StoreError(
                f"The store was run with other inputs: {name!r} {fault}. Give the problem that "
                "made it, with its inputs in the same order."
            )


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if {ours.dtype.kind, theirs.dtype.kind} & {"U", "O"}:
        return np.array_equal(ours, theirs)
    return np.allclose(ours, theirs, rtol=0, atol=1e-8 * abs(1.0 * theirs).max())
