"""Where a sample number's input comes from. Only this file knows how a stream is named."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from .generators import Generators
from .sobol import sobol_points


@dataclass(frozen=True)
class Design:
    """A sequence of inputs. Its name seeds their generator, and so must never change.

    A fixed plan's `group` has inputs of its own, of the `kind` "pilot" or "run". All models can
    share those of the other kinds: "random", "slices" of a Sobol sequence, older stores' "sobol"
    scramblings, and any word for a list of `points`.
    """

    kind: str
    group: tuple[str, ...] = ()  # of a shared design, those that a GroupSampler draws for
    grain: int = 0  # of the blocks that a shared design's samples are summed in
    thin: bool = False  # whether those blocks hold only the chosen entries of large fields
    digest: str = ""  # of the points
    points: np.ndarray | None = field(default=None, compare=False, repr=False)
    shift: int = 0  # of a Sobol sequence's seed

    @classmethod
    def explicit(cls, purpose: str, points: np.ndarray, *, apart: bool = True) -> Self:
        """These points of the unit cube (samples × dimension). If `apart`, each is a block."""
        points = np.array(points, "<f8", order="C")
        if not (points.ndim == 2 and points.size and np.all((points > 0) & (points < 1))):
            raise ValueError("explicit points must lie strictly inside the unit cube")
        digest = hashlib.sha256(repr(points.shape).encode() + points.tobytes()).hexdigest()[:24]
        return cls(purpose, (), 1 << len(points).bit_length() * apart, False, digest, points)

    @property
    def shared(self) -> bool:
        return self.grain > 0

    @property
    def in_cube(self) -> bool:
        return self.kind in ("slices", "sobol") or bool(self.digest)

    @property
    def name(self) -> str:
        if not self.shared:
            return json.dumps([self.kind, *self.group])
        further = filter(None, ["thin" * self.thin, self.digest, self.shift])
        return json.dumps([self.kind, self.grain, self.group, *further])

    def generators(self, seed: int) -> Generators:
        return Generators(seed, self.name)

    def cube_points(self, seed: int, dimension: int, samples: range) -> np.ndarray:
        """Samples × dimension, for a design that is `in_cube`."""
        if self.points is not None:
            return self.points[samples.start : samples.stop].copy()
        rest, sliced = self.generators(seed), self.kind == "slices"
        return sobol_points(seed + self.shift, dimension, self.grain, samples, rest, sliced=sliced)


class Stream(NamedTuple):
    """The runs of some models on a design: a fixed plan's whole group, or else a single model."""

    design: Design
    models: tuple[str, ...]  # sorted by name

    @classmethod
    def of_group(cls, kind: str, models: Iterable[str]) -> "Stream":
        group = tuple(sorted(models))
        return cls(Design(kind, group), group)

    @classmethod
    def named(cls, name: str) -> "Stream":
        purpose, *models = json.loads(name)
        if isinstance(purpose, str):
            return cls.of_group(purpose, models)
        kind, grain, group, *further = purpose
        digest = "".join(word for word in further if isinstance(word, str) and word != "thin")
        shift = sum(word for word in further if isinstance(word, int))
        design = Design(kind, tuple(group), grain, "thin" in further, digest, shift=shift)
        return cls(design, tuple(models))

    @property
    def name(self) -> str:
        purpose = json.loads(self.design.name) if self.design.shared else self.design.kind
        return json.dumps([purpose, *self.models])


class Stretch(NamedTuple):
    """A stream's samples from `first` to before `stop`. The `cost` of one only orders the work."""

    stream: Stream
    stop: int
    first: int = 0
    cost: float = 1.0
