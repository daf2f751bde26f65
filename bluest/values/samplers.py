"""The ways to draw a model's random input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..laws.copula import Correlated
from ..laws.cube import LATEST_MAP, from_cube
from ..laws.drawing import check_parameters, drawing, tables_in, together
from ..support import checks
from ..support.errors import InputError
from ..support.frozen import settle

MOST_NUMBERS = 1 << 20  # in one batch of points
LARGEST = 1 << 27  # a batch's size or a cube's dimension: a gigabyte of numbers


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
        size = 4096 if draw else min(max(MOST_NUMBERS // dimension, 1), 4096)
        draw = draw or partial(_draw_in_cube, transform, dimension)
        settle(self, transform=transform, dimension=dimension, draw=draw, size=size)


Sampler = Callable[[np.random.Generator], Any] | BatchSampler | GroupSampler


def in_cube(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    return np.maximum(rng.random((count, dimension)), 2.0**-54)


def _draw_in_cube(transform: Any, dimension: int, rng: np.random.Generator, count: int) -> Any:
    return transform(in_cube(rng, count, dimension))


def draws_in_cube(sampler: BatchSampler) -> bool:
    """Whether its random inputs are the images of the points from `in_cube`."""
    return getattr(sampler.draw, "func", None) is _draw_in_cube or bool(together(sampler.draw))


def as_sampler(given: Any) -> Sampler:
    if isinstance(given, BatchSampler | GroupSampler):
        return given
    if isinstance(given, Mapping) and not isinstance(given, Correlated) and tables_in(given):
        given = Correlated(given, {})
    if draw := drawing(given):
        check_parameters(draw)
        return BatchSampler(draw)
    if isinstance(given, type) and hasattr(given, "icdf"):
        raise InputError(f"sampler is the class {given.__name__}; call it, as in Normal(mu=0).")
    if callable(given):
        return given
    raise InputError(
        "sampler must be a function of a NumPy Generator, a list or a mapping of scipy.stats "
        "distributions, a CubeSampler, a BatchSampler or a GroupSampler, "
        f"not {checks.shown(given)}."
    )


def as_cube(sampler: Sampler, version: int = LATEST_MAP) -> CubeSampler | None:
    """The sampler as a map from the unit cube, if it can be one."""
    if isinstance(sampler, CubeSampler):
        return sampler
    found = from_cube(getattr(sampler, "draw", None), version)
    return None if isinstance(found, str) else CubeSampler(*found)


def sobol_refusal(sampler: Sampler) -> str:
    """Why `as_cube` gave None, and the remedy."""
    return (
        f"This sampler cannot give Sobol points: {from_cube(getattr(sampler, 'draw', None))}. Make "
        "the inputs from uniform numbers with a bluest.CubeSampler, or ask for points='random'."
    )
