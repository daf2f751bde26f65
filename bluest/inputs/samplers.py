"""The ways to draw a model's random input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..support import checks
from ..support.errors import InputError
from ..support.frozen import settle
from .drawing import Function, in_cube
from .factors import EDGE, Declaration, Transform, entries_of
from .inputs import Cube, Inputs

MOST_NUMBERS = 1 << 20  # in one batch of points
LARGEST = 1 << 27  # a batch's size or a cube's dimension: a gigabyte of numbers
TRIED = 4096  # points, at which a transform is tried


@dataclass(frozen=True)
class BatchSampler:
    """Draws many inputs in one call.

    Args:
        draw: `draw(rng, n)` gives an array of the shape (n, ...), or a mapping of such arrays.
        size: The n that is always asked for, so that a sample does not depend on how many follow.
    """

    draw: Callable[[np.random.Generator, int], Any]
    size: int = field(default=4096, kw_only=True)

    def __post_init__(self) -> None:
        settle(self, size=checks.whole(self.size, "A BatchSampler's size", 1, LARGEST))


@dataclass(frozen=True)
class GroupSampler:
    """Draws an input for each model of a group, so that a random field is only as fine as needed.

    Args:
        draw: `draw(rng, models)` gets a tuple of model names and gives one input for each, in that
            order or by name. A model's input must have the same distribution in every group.
    """

    draw: Callable[[np.random.Generator, tuple[str, ...]], Sequence[Any] | Mapping[str, Any]]


@dataclass(frozen=True, init=False)
class CubeSampler(BatchSampler):
    """Makes inputs from points of the unit cube, which allows Sobol points.

    Args:
        transform: Maps an array of the shape (n, dimension), strictly between 0 and 1, to n inputs:
            an array of the shape (n, ...), or a mapping of such. Let the first columns matter most.
        dimension: The number of uniform numbers that one input needs.
        draw: As for a `BatchSampler`, and of the same distribution. It is used for random points,
            which are by default transformed like any others.
    """

    transform: Callable[[np.ndarray], Any] = field(kw_only=True)
    dimension: int = field(kw_only=True)

    def __init__(
        self,
        transform: Callable[[np.ndarray], Any],
        dimension: int,
        *,
        draw: Callable[[np.random.Generator, int], Any] | None = None,
    ) -> None:
        if not callable(transform):
            raise InputError(f"A CubeSampler needs a function, not {checks.shown(transform)}.")
        dimension = checks.whole(dimension, "A CubeSampler's dimension", 1, LARGEST)
        size = 4096 if draw else batch_size(dimension)
        draw = draw or partial(_draw_in_cube, transform, dimension)
        settle(self, transform=transform, dimension=dimension, draw=draw, size=size)


Sampler = Callable[[np.random.Generator], Any] | BatchSampler | GroupSampler


def batch_size(dimension: int) -> int:
    return min(max(MOST_NUMBERS // dimension, 1), 4096)


def _draw_in_cube(transform: Any, dimension: int, rng: np.random.Generator, count: int) -> Any:
    return transform(in_cube(rng, count, dimension))


def draws_in_cube(sampler: BatchSampler) -> bool:
    """Tell whether its random inputs are the images of the points from `in_cube`."""
    draw = sampler.draw
    return getattr(draw, "func", None) is _draw_in_cube or bool(getattr(draw, "joint", None))


def as_sampler(given: Any) -> Sampler:
    """Return what the user gave as a problem's inputs in the form of a sampler."""
    if isinstance(given, BatchSampler | GroupSampler):
        return given
    if inputs := Inputs.of(given):
        inputs.check()
        return BatchSampler(inputs)
    if isinstance(given, type) and hasattr(given, "icdf"):
        raise InputError(f"sampler is the class {given.__name__}; call it, as in Normal(mu=0).")
    if callable(given):
        return given
    raise InputError(
        "sampler must be a function of a NumPy Generator, a list or a mapping of scipy.stats "
        "distributions and plain numbers, a CubeSampler, a BatchSampler or a GroupSampler, "
        f"not {checks.shown(given)}."
    )


def inputs_of(sampler: Sampler) -> Inputs:
    """Return what is known of a sampler's laws, which may be nothing."""
    if isinstance(sampler, CubeSampler):
        declare = partial(_tried, sampler.transform, sampler.dimension)
        return Inputs(cube=Cube(sampler.transform, sampler.dimension, declare))
    draw = getattr(sampler, "draw", None)
    return draw if isinstance(draw, Inputs) else Inputs()


def _tried(transform: Transform, dimension: int) -> Declaration:
    """Find out by trial how a `CubeSampler`'s inputs follow from the cube.

    We take entries that several coordinates move to form a Gaussian copula. Where they do not,
    inputs cannot be traced back, and `Inverse.misses` shows that.
    """
    from scipy.stats import rankdata  # slow to load

    def entries(points: np.ndarray) -> np.ndarray:
        return entries_of(transform(points))[0]

    # The last two points are the corners, where the rarest values lie.
    normals = np.random.default_rng(0).normal(size=(TRIED + 2, dimension))
    normals[TRIED:] = [[-7], [7]]
    drawn, owners = entries_of(transform(ndtr(normals)))
    if not owners:
        raise ValueError("it gives neither numbers nor text")
    loadings = _dependence(entries, dimension).astype(float)
    mixed = np.flatnonzero(loadings.sum(axis=1) > 1)
    if len(mixed):
        scores = ndtri(rankdata(drawn[:TRIED, mixed], axis=0) / (TRIED + 1))
        slopes = loadings[mixed] * (np.linalg.lstsq(normals[:TRIED], scores)[0].T + EDGE)
        loadings[mixed] = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    curves = [(np.sort(normals @ loadings[entry]), np.sort(drawn[:, entry])) for entry in mixed]

    def quantiles(levels: np.ndarray) -> np.ndarray:
        table = entries(np.repeat(levels[:, None], dimension, axis=1))
        wanted = ndtri(levels)
        for entry, (known, values) in zip(mixed, curves):
            if np.diff(values).all():
                table[:, entry] = np.interp(wanted, known, values)
            else:  # it has values with a probability of their own, and may have none between
                table[:, entry] = values[np.searchsorted((known[1:] + known[:-1]) / 2, wanted)]
        return table

    return Declaration(owners, loadings, quantiles)


def _dependence(entries: Function, dimension: int) -> np.ndarray:
    """Return entries × coordinates: whether moving the coordinate to an end changes the entry."""
    own = np.eye(dimension, dtype=bool)
    moves = []
    count = max(TRIED // dimension // 3, 1)
    for bases in np.random.default_rng(0).random((3, count, 1, dimension)):
        low, high, inside = (
            entries(np.where(own, level, bases).reshape(-1, dimension))
            for level in (1e-9, 1 - 1e-9, bases)
        )
        # A matrix product may round differently from row to row, but not from call to call.
        changes = (low != inside) | (high != inside)
        moves.append(changes.reshape(count, dimension, -1).any(axis=0))
    return np.any(moves, axis=0).T
