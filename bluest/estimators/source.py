"""All that an estimator may ask of the outside world: samples, and a memory across restarts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from ..values.blocks import Blocks
from ..values.problem import Problem

T = TypeVar("T")


@dataclass(frozen=True)
class Draw:
    """The first `samples` samples of a group, whose `models` are positions in the problem.

    Each `purpose` has random inputs of its own. `cost`, of one sample, only orders the work.
    """

    purpose: str
    models: tuple[int, ...]
    samples: int
    cost: float = 1.0


@dataclass(frozen=True)
class Series:
    """One model on the first `samples` inputs of a sequence that other models may share.

    The samples before `first` were asked for earlier. The sequence is named by its `points`, the
    `grain` of its blocks and, for a `GroupSampler`, the `group` that its inputs are drawn for.
    The values of the first `kept` samples are wanted too.
    """

    model: int
    first: int
    samples: int
    points: str
    grain: int
    group: tuple[int, ...]
    cost: float
    kept: int
    thin: bool = False  # whether the blocks hold only the chosen entries of large fields


@dataclass(frozen=True)
class Measured:
    """One group's successful samples: by output, the models' means and their covariance.

    `seconds` is one evaluation of each model, with and without a share of the sampler's time.
    """

    samples: int
    failures: int
    means: Mapping[str, np.ndarray]
    covariances: Mapping[str, np.ndarray]
    seconds: np.ndarray | None = None


class Source(Protocol):
    """Evaluates models. The same request always gets the same bits, wherever it is evaluated."""

    problem: Problem
    seed: int
    workers: int
    cube_map: int  # the version of the map from Sobol points to the inputs

    def sample(self, draws: Sequence[Draw], label: str) -> list[Measured]:
        """Evaluate what is missing of each draw. A later request may only ask for more."""

    def sample_blocks(self, series: Sequence[Series], label: str) -> list[Blocks]:
        """The same for single models, with their sums kept block by block."""

    def whole_blocks(self, series: Series) -> Blocks:
        """Of a thin series that was sampled: every entry, in one block for each doubling."""

    def missing(self, requests: Sequence[Draw | Series]) -> list[int]:
        """How many samples each request would have to evaluate."""

    def stored(self, series: Series) -> int:
        """How many of a series' first samples need no evaluation."""

    def valued(self, series: Sequence[Series]) -> int:
        """The first stored sample of any of these series whose values were not kept."""

    def first_models(self) -> Sequence[str]:
        """The models that the study began with."""

    def coordinates(self, grain: int, samples: range) -> np.ndarray:
        """These samples' Sobol points (samples × the first dimensions). No model is run."""

    def seconds(self, series: Series) -> float:
        """The time of one evaluation in a series, so far."""

    def finished(self) -> Mapping[tuple[str, ...], int]:
        """The samples that earlier runs left of each group."""

    def recall(self, name: str, key: Any, kind: type[T]) -> T | None:
        """What an earlier run remembered under this name and key, which is any JSON value."""

    def remember(self, name: str, key: Any, value: Any) -> None:
        """Keep a value that has `save` and `load` for later runs, if there is a store."""

    def publish(self, name: str, value: Any) -> None:
        """Save a value for the user as `name`.json, if there is a store."""
