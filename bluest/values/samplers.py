"""The ways to draw a model's random input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.frozen import settle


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
        settle(self, size=checks.whole(self.size, "A BatchSampler's size", 1))


@dataclass(frozen=True)
class GroupSampler:
    """Draws an input for each model of a group, so that a random field is only as fine as needed.

    Args:
        draw: `draw(rng, models)` gets a tuple of model names and gives one input for each, in that
            order or by name. A model's input must have the same distribution in every group.
    """

    draw: Callable[[np.random.Generator, tuple[str, ...]], Sequence[Any] | Mapping[str, Any]]


Sampler = Callable[[np.random.Generator], Any] | BatchSampler | GroupSampler


def as_sampler(given: Any) -> Sampler:
    if isinstance(given, BatchSampler | GroupSampler):
        return given
    if _is_distribution(given):
        return BatchSampler(partial(_draw_one, given))
    if isinstance(given, type) and hasattr(given, "icdf"):
        raise InputError(f"sampler is the class {given.__name__}; call it, as in Normal(mu=0).")
    if callable(given):
        return given
    parts = list(given.values()) if isinstance(given, Mapping) else given
    if isinstance(parts, Sequence) and parts and all(map(_is_distribution, parts)):
        if isinstance(given, Mapping):
            return BatchSampler(partial(_draw_named, dict(given)))
        return BatchSampler(partial(_draw_columns, tuple(given)))
    raise InputError(
        "sampler must be a function of a NumPy Generator, a list or a mapping of "
        f"scipy.stats distributions, a BatchSampler or a GroupSampler, not {given!r}."
    )


def _is_distribution(given: Any) -> bool:
    """A frozen distribution of SciPy's, or one of its newer random variables."""
    newer = hasattr(given, "sample") and hasattr(given, "icdf") and not isinstance(given, type)
    return newer or hasattr(given, "rvs")


def _draw_one(distribution: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if not hasattr(distribution, "rvs"):
        return distribution.sample(count, rng=rng)
    # Array parameters, as in norm(loc=[0, 1]), make each input an array.
    parameters = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    shape = np.broadcast_shapes(*map(np.shape, parameters))
    return distribution.rvs(size=(count, *shape) if shape else count, random_state=rng)


def _draw_named(parts: Mapping[str, Any], rng: np.random.Generator, count: int) -> dict[str, Any]:
    return {name: _draw_one(part, rng, count) for name, part in parts.items()}


def _draw_columns(parts: Sequence[Any], rng: np.random.Generator, count: int) -> np.ndarray:
    return np.column_stack([_draw_one(part, rng, count) for part in parts])
