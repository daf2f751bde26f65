"""All the runs of a study, whether it is under way or was read from a store."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..laws.inputs import Cube
from ..values.layout import Layout
from ..values.problem import Problem
from ..values.samplers import inputs_of
from .blocks import LEADING, MOST_SAMPLES
from .design import Design, Stream, Stretch
from .saved import Listing, Saved
from .tally import Tally

MOST_LISTED = 1 << 20  # single runs in a store; of further ones it has only sums


@dataclass
class Identity:
    """Whose runs they are. A store keeps this as store.json."""

    models: dict[str, list[str]]  # those that it began with, and their outputs
    outputs: list[Any]  # each one's name and shape, with the numbers first
    inner_products: list[str]
    measured: dict[str, str]  # digests of measured inputs
    seed: int
    added: dict[str, list[str]] = field(default_factory=dict)  # later models
    digests: list[str] = field(default_factory=list)  # of the code
    older_runs: bool = False  # whether some were made before runs were listed
    shift: int = 0  # of the Sobol points' seed, so that they are not those of imported runs

    @classmethod
    def of(cls, problem: Problem, seed: int) -> Self:
        layout, models = Layout(problem), zip(problem.names, problem.models)
        # Each inner product is kept to the digits that do not depend on the machine.
        probes = [f.gram(np.cos(np.arange(f.size) ** 2.0)[None]).item() for f in layout.fields]
        return cls(
            {name: list(model.outputs or problem.outputs) for name, model in models},
            [[name, list(shape)] for name, shape in layout.shapes.items()],
            [f"{probe:.6e}" for probe in probes],
            {name: law._digest() for name, law in inputs_of(problem.sampler).measured.items()},
            seed,
        )

    @property
    def all_models(self) -> dict[str, list[str]]:
        return {**self.models, **self.added}

    @property
    def scalars(self) -> list[str]:
        return [name for name, shape in self.outputs if not shape]


class Memory:
    """What an estimator has decided, so that it decides the same again. A store's lasts."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}

    def recall(self, name: str, key: Any, kind: Any) -> Any:
        """What was remembered under this name and key, which is any JSON value; or None."""
        return self._values.get(repr([name, key]))

    def remember(self, name: str, key: Any, value: Any) -> None:
        self._values[repr([name, key])] = value

    def publish(self, name: str, value: Any) -> None:
        """Save a result for the user, if there is a store."""

    def published(self, name: str, kind: Any) -> Any:
        """Such a result, or None."""


class Runs:
    """By stream, a tally of the samples and what was saved of them.

    A run is a success, has failed, or is absent. While models can be run, a saved failure counts as
    absent, so that it is tried again. Tallies need the problem, which `bind` supplies.
    """

    def __init__(
        self, identity: Identity, saved: Mapping[Stream, Saved] = {}, memory: Memory | None = None
    ) -> None:
        self.identity, self.saved, self.memory = identity, saved, memory or Memory()
        self.seed, self.reused = identity.seed, 0
        self.lists: dict[str, Design] = {}  # the designs of explicit points, by their digests
        self.kept = LEADING  # samples of a stream whose values are at hand; set it before use

    def bind(self, problem: Problem, *, live: bool = False, keep: bool | str = False) -> Self:
        """With `keep`, only those saved samples count that were kept so."""
        self.problem, self.live, self._keep = problem, live, keep
        self.layout, self.inputs = Layout(problem), inputs_of(problem.sampler)
        self._tallies: dict[Stream, tuple[Tally, int]] = {}  # and how far each is loaded
        return self

    @property
    def cube(self) -> Cube | str:
        return self.inputs.cube

    def tally(self, stream: Stream, stop: int = 0) -> Tally:
        """A shared design's is loaded whole. A group's sums must end where its plan does."""
        stop = MOST_SAMPLES if stream.design.shared else stop
        kept = max(self.kept, stream.design.grain)
        tally, loaded = self._tallies.get(stream) or (Tally(stream, self.layout, kept), 0)
        if stop > loaded and (saved := self.saved.get(stream)):
            before = sum(map(len, tally.stretches()))
            saved.load(tally, stop, self._keep)
            self.reused += sum(map(len, tally.stretches())) - before
            if not self.live:
                tally.add_failures(saved.failures(tally))
        self._tallies[stream] = tally, max(stop, loaded)
        return tally

    def tallies(self) -> list[tuple[Stream, Tally]]:
        """Those that have been asked for."""
        return [(stream, tally) for stream, (tally, _) in self._tallies.items()]

    def missing(self, stretch: Stretch) -> int:
        """How many of its samples would have to be evaluated."""
        gaps = self.tally(stretch.stream, stretch.stop).missing(stretch.first, stretch.stop)
        return sum(map(len, gaps))

    def unbroken(self, stream: Stream) -> int:
        """How many of a shared design's first samples need no evaluation."""
        return sum(len(each) for each in self.tally(stream).stretches()[:1] if not each.start)

    def unvalued(self, streams: Iterable[Stream]) -> int:
        """The first saved sample of any of these streams whose values were not kept."""
        saved = [self.saved[stream] for stream in streams if stream in self.saved]
        return min(map(Saved.unvalued, saved), default=MOST_SAMPLES)

    def planned(self) -> dict[tuple[str, ...], int]:
        """For each group of earlier fixed plans, its samples up to the first gap."""
        groups = sorted((s for s in self.saved if s.design.kind == "run"), key=lambda s: s.name)
        return {s.models: count for s in groups if (count := self.saved[s].reached())}

    @property
    def follow_a_plan(self) -> bool:
        """Whether pilots and fixed plans have made more of these runs than adaptive estimates."""
        finest, balance = next(iter(self.identity.models)), 0
        fixed = [stream for stream in self.saved if not stream.design.shared]
        for stream, saved in self.saved.items():
            if finest in stream.models and not stream.design.digest:
                balance += saved.reached() if stream in fixed else -saved.reached()
        return bool(fixed) and balance >= 0

    def members(self, stream: Stream) -> list[str]:
        """Its models, in the order of their values."""
        return sorted(stream.models, key=list(self.identity.all_models).index)

    def listings(
        self, most: int = MOST_SAMPLES, *, shared: bool = True, kind: str = ""
    ) -> Iterator[tuple[Design, str, Listing]]:
        """The single runs before the sample `most`, by design and model. Fixed plans come first."""
        scalars, models = self.identity.scalars, self.identity.all_models
        streams = (stream for stream in self.saved if shared or not stream.design.shared)
        streams = (stream for stream in streams if kind in ("", stream.design.kind))
        for stream in sorted(streams, key=lambda s: (s.design.shared, s.design.name, s.models)):
            found = self.saved[stream].listings(len(stream.models), len(scalars), most)
            for model, listing in zip(self.members(stream), found):
                listing.outputs[:, [name not in models[model] for name in scalars]] = np.nan
                if len(listing.numbers):
                    yield stream.design, model, listing
