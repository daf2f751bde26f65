"""A target is what a chain estimates the mean of: an output, or a function of one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...problem import Field
from ...runs.blocks import MOST_SAMPLES
from ..constants import VALUE_EFFECT


class Column(NamedTuple):
    """One model's version of a target. Its width is 1, or a field's size."""

    centre: np.ndarray  # width: about its mean
    blocks: np.ndarray  # blocks × width: each block's mean, less the centre
    leading: np.ndarray | None  # its first single values, as in `Table.leading`; not for a field
    rate: float = 1.0  # of its successes
    shares: Any = 1.0  # blocks × 1: how much each counts for, given its failures
    fitted: np.ndarray | None = None  # the blocks for its mean, if those above are held out
    probes: Mapping[int, np.ndarray] = {}  # of a field, less the centre, by sample number


class Target(NamedTuple):
    """The models' columns, with what the safeguards need to know of them."""

    columns: Mapping[int, Column]
    field: Field | None = None
    jump: float = 0.0  # the size of an event, if the values are discrete
    gap: float = 0.0  # the height of a jump, if continuous values look as if the models jump
    most: int = MOST_SAMPLES  # samples of a stream that the columns reach to
    calibrated: bool = False  # whether each cheaper column already predicts the finest
    spread: float = 0.0  # the output's deviation, if a surrogate may be fitted to the target
    learned: tuple[int, ...] = ()  # the models that had a surrogate fitted to them
    reach: float = 0.0  # how far the finest model's furthest run lies from its mean
    floors: Mapping[int, float] = {}  # by model, the variance of its surrogate's own mean

    @property
    def rare_effect(self) -> float:
        """The standard error of the output at a value of an input that no run has met.

        Two of these reach as far from the mean as any run has been.
        """
        return max(VALUE_EFFECT * self.spread, self.reach / 2)


def pooled_mean(successes: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the mean of all successes, from each block's number of them and their mean."""
    first = means[successes.argmax()]  # a large mean then costs no digits, and a constant is exact
    return first + successes @ (means - first) / max(successes.sum(), 1)


def column(
    sizes: np.ndarray, successes: np.ndarray, means: np.ndarray, leading: np.ndarray | None
) -> Column:
    """Return the column of blocks with these sizes, numbers of successes, and means.

    A block with failures counts for less, so that the mean is that of the successes.
    """
    centre = pooled_mean(successes, means)
    rate = successes.sum() / sizes[: np.flatnonzero(successes)[-1] + 1].sum()
    shares = (successes / (rate * sizes))[:, None]
    return Column(centre, (means - centre) * shares, leading, rate, shares)
