"""Where a sample number's input comes from."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from .generators import Generators
from .sobol import sobol_points

RANDOM, SOBOL, TARGETED, IMPORTED, CLOSED = "random", "slices", "targeted", "imported", "closed"
CALIBRATION, DESIGN = "calibration", "design"
LISTED = TARGETED, CALIBRATION  # the kinds whose points were chosen


@dataclass(frozen=True)
class Design:
    """A sequence of inputs.

    Each `group` of a fixed plan or a pilot has random inputs of its own. All models share those of
    the other kinds. A targeted design is a list of `points` that a search chose, and so is that of
    a calibration. The search for a design gives its `inputs` outright. A closed design has the
    Sobol points of an earlier release, so its runs are used, but no more are made.
    """

    kind: str
    group: tuple[str, ...] = ()  # of a shared design, those that a GroupSampler draws for
    grain: int = 0  # of the blocks that a shared design's samples are summed in
    thin: bool = False  # whether those blocks hold only the chosen entries of large fields
    digest: str = ""  # of inputs that the seed does not give
    shift: int = 0  # of a Sobol sequence's seed
    points: np.ndarray | None = field(default=None, compare=False, repr=False)
    inputs: Any = field(default=None, compare=False, repr=False)  # a batch that is given outright

    @classmethod
    def at(cls, points: np.ndarray, kind: str = TARGETED) -> Self:
        """Return the design of these points of the unit cube (samples × dimension)."""
        digest = hashlib.sha256(points.tobytes()).hexdigest()[:24]
        return cls(kind, grain=1, digest=digest, points=points)

    @property
    def shared(self) -> bool:
        return self.grain > 0

    @property
    def follows_the_laws(self) -> bool:
        return self.kind not in (*LISTED, DESIGN, IMPORTED)

    @property
    def in_cube(self) -> bool:
        return self.kind == SOBOL or self.points is not None

    @property
    def name(self) -> str:
        """The text that seeds its random numbers. Stored samples depend on it."""
        if not self.shared:
            return json.dumps([self.kind, *self.group])
        further = filter(None, ["thin" if self.thin else "", self.digest, self.shift])
        return json.dumps([self.kind, self.grain, self.group, *further])

    @property
    def key(self) -> str:
        """Its entry in a checkpoint, which the streams of a GroupSampler share."""
        return json.dumps([self.kind, bool(self.group), self.thin])

    def generators(self, seed: int) -> Generators:
        return Generators(seed, self.name)

    def cube_points(self, seed: int, dimension: int, samples: range) -> np.ndarray:
        """Return samples × dimension. Sobol points follow any that the design lists."""
        listed = np.zeros((0, dimension)) if self.points is None else self.points[:, :dimension]
        if self.kind in LISTED:  # the last batch of inputs may reach beyond the list
            return listed.take(samples, axis=0, mode="wrap")
        rest = range(max(samples.start, len(listed)), samples.stop)
        points = [listed[samples.start : samples.stop]]
        if rest:
            generators = self.generators(seed)
            points.append(sobol_points(seed + self.shift, dimension, self.grain, rest, generators))
        return np.vstack(points)


class Stream(NamedTuple):
    """The runs of some models on a design: a fixed plan's whole group, or else a single model."""

    design: Design
    models: tuple[str, ...]  # in the problem's order

    @classmethod
    def of_group(cls, kind: str, models: tuple[str, ...]) -> "Stream":
        return cls(Design(kind, tuple(sorted(models))), models)


class Stretch(NamedTuple):
    """A stream's samples from `first` to before `stop`. The `cost` of one only orders the work."""

    stream: Stream
    stop: int
    first: int = 0
    cost: float = 1.0
