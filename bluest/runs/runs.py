"""All the runs of a study, whether it is under way or was read from a store."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..inputs.inputs import Cube
from ..inputs.samplers import inputs_of
from ..problem import Problem
from ..results.estimate import Estimate
from .blocks import LEADING, MOST_SAMPLES
from .design import CLOSED, Design, Stream, Stretch
from .identity import Identity
from .layout import Layout
from .rows import Record, Rows, complete, merged
from .sums import stretches
from .tally import Tally


class Saved(NamedTuple):
    """A record in a store, which is read only when it is needed."""

    stream: Stream
    versions: Sequence[str]  # of its models
    spans: Sequence[Sequence[int]]  # the first sample and the length of each stretch that it has
    read: Callable[[], Record]


class Runs:
    """The stored records, and a tally of the samples of each stream that is in use.

    A run is a success, has failed, or is absent. While models can be run, a stored failure counts
    as absent, so that it is tried again. Tallies need the problem, which `bind` supplies.

    The `checkpoint` has all that the estimators have decided, so that they decide the same again.
    """

    def __init__(
        self, identity: Identity, saved: Sequence[Saved] = (), checkpoint: Mapping[str, Any] = {}
    ) -> None:
        self.identity, self.checkpoint = identity, dict(checkpoint)
        self.hold(saved)
        self.reused, self.notices = 0, list[str]()
        self.latest: Callable[[], Estimate | None] = lambda: None  # the stored estimate
        # Of a stream's first samples, the tallies keep the rows with these inputs and fields.
        self.kept, self.kept_inputs = LEADING, tuple[str, ...]()

    def hold(self, saved: Iterable[Saved]) -> None:
        self.saved = defaultdict[Stream, list[Saved]](list)
        for each in saved:
            self.saved[each.stream].append(each)

    def bind(self, problem: Problem, *, live: bool = False, keep: bool | str = False) -> Self:
        """Supply the problem that the tallies need.

        `live` says that models can be run. With `keep`, only those stored samples count that were
        kept in that way.
        """
        self.problem, self.live, self._keep = problem, live, keep
        self.layout, self.inputs = Layout(problem), inputs_of(problem.sampler)
        self._tallies: dict[Stream, Tally] = {}
        self._loaded: dict[Stream, int] = {}
        return self

    @property
    def seed(self) -> int:
        return self.identity.seed

    @property
    def cube(self) -> Cube | None:
        return self.inputs.cube

    @property
    def streams(self) -> list[Stream]:
        """The streams that have stored runs which are not set aside. Fixed plans come first."""
        found = [s for s, own in self.saved.items() if any(any(self._valid(x)) for x in own)]
        return sorted(found, key=lambda s: (s.design.shared, s.design.name, s.models))

    @property
    def designs(self) -> list[Design]:
        return list(dict.fromkeys(stream.design for stream in self.streams))

    def _valid(self, saved: Saved) -> list[bool]:
        """Tell for each of its models whether that is still the one which made these runs."""
        if saved.stream.design.digest in self.identity.set_aside:
            return [False] * len(saved.versions)
        present = map(self.identity.versions.get, saved.stream.models)
        return [now == then for now, then in zip(present, saved.versions)]

    def records(self, stream: Stream, stop: int = MOST_SAMPLES) -> Iterator[Record]:
        """Yield those that begin before the sample `stop`, without any runs that are set aside."""
        for saved in self.saved.get(stream, ()):
            valid = self._valid(saved)
            if not any(valid) or saved.spans[0][0] >= stop:
                continue
            record = saved.read()
            if not all(valid):
                rows = [own.take(slice(None if ok else 0)) for own, ok in zip(record.rows, valid)]
                record = Record(stream, rows)
            yield record

    def rows(self, stream: Stream, stop: int = MOST_SAMPLES, width: int = 0) -> list[Rows]:
        """Return each model's stored rows before the sample `stop`.

        They have the outputs that are numbers. With a `width`, they are those that have the fields.
        """
        width = width or len(self.identity.scalars)
        parts: list[list[Rows]] = [[] for _ in stream.models]
        for record in self.records(stream, stop):
            for own, rows in zip(parts, record.rows):
                if rows.values.shape[1] >= width:
                    own.append(rows.cut(stop, width))
        return [merged(own, width) for own in parts]

    def listed(self, design: Design, stop: int = MOST_SAMPLES) -> dict[str, Rows]:
        """Return the rows on a design by model, with NaN for the outputs that a model lacks."""
        found = {}
        for stream in (each for each in self.streams if each.design == design):
            for model, rows in zip(stream.models, self.rows(stream, stop)):
                lacking = [o not in self.identity.models[model] for o in self.identity.scalars]
                rows.values[:, lacking] = np.nan
                if len(rows.numbers):
                    found[model] = rows
        return found

    def has_run(self, model: str) -> bool:
        """Return whether the store has any success of this model."""
        for stream in (each for each in self.streams if model in each.models):
            for record in self.records(stream):
                if record.sums or not record.rows[stream.models.index(model)].failed.all():
                    return True
        return False

    def tried(self, stream: Stream) -> list[range]:
        """Return the stretches of samples that the store has, as rows or in sums."""
        spans = [
            span for saved in self.saved[stream] if all(self._valid(saved)) for span in saved.spans
        ]
        return stretches(*np.reshape(spans, (-1, 2)).T)

    def reached(self, stream: Stream) -> int:
        """Return how many of the first samples the store has."""
        return _unbroken(self.tried(stream))

    def tally(self, stream: Stream, stop: int = 0) -> Tally:
        """Return a stream's tally, with the stored samples. A group's ends where its plan does."""
        if stream not in self._tallies:
            kept = self.kept if stream.design.shared else 0
            self._tallies[stream] = Tally(stream, self.layout, kept, self.kept_inputs)
        tally, stop = self._tallies[stream], MOST_SAMPLES if stream.design.shared else stop
        if stop > self._loaded.get(stream, 0):
            self._loaded[stream] = stop
            self._load(tally, stop)
        return tally

    def _load(self, tally: Tally, stop: int) -> None:
        """Add the stored samples before `stop` to a tally."""
        stream, before, is_timed = tally.stream, tally.counts()[0], tally.timings.any()
        can_run = self.live and stream.design.kind != CLOSED
        summed, failures = [], [np.zeros(0, int)]
        for record in self.records(stream, stop):
            if can_run and self._keep and record.keep not in (True, self._keep):
                continue
            timings = np.zeros(1) if is_timed else record.timings
            tally.add(record._replace(sums=(), timings=timings))
            rows = [own.cut(stop, self.layout.width) for own in record.rows]
            failures += [own.numbers[own.failed] for own in rows]
            if rows and rows[0].values.shape[1] == self.layout.width:
                tally.add(Record(stream, sums=tally.summarise(*complete(rows))))
            if record.sums:
                summed.append(record.sums)
        for sums in summed:
            wanted = [trees.starts + trees.sizes <= stop for trees in sums]
            if can_run:  # samples that lack the rows which we need are run again
                has_rows = sums[0].count_among(tally.rows().numbers) == sums[0].sizes
                wanted[0] &= (sums[0].starts >= tally.kept) | has_rows
            tally.add(Record(stream, sums=[trees.take(own) for trees, own in zip(sums, wanted)]))
        self.reused += tally.counts()[0] - before
        if not can_run:
            tally.add_failures(np.concatenate(failures))

    def tallies(self) -> list[tuple[Stream, Tally]]:
        """Return those that have been asked for."""
        return list(self._tallies.items())

    def missing(self, stretch: Stretch) -> int:
        """Return how many of its samples would have to be evaluated."""
        gaps = self.tally(stretch.stream, stretch.stop).missing(stretch.first, stretch.stop)
        return sum(map(len, gaps))

    def unbroken(self, stream: Stream) -> int:
        """Return how many of a shared design's first samples need no evaluation."""
        return _unbroken(self.tally(stream).stretches())

    def planned(self) -> dict[tuple[str, ...], int]:
        """Return, for each group of earlier fixed plans, its samples up to the first gap."""
        counts = {s.models: self.reached(s) for s in self.streams if s.design.kind == "run"}
        return {models: count for models, count in counts.items() if count}

    @property
    def follow_a_plan(self) -> bool:
        """Whether pilots and fixed plans have made more of these runs than adaptive estimates."""
        finest, streams = self.identity.began_with[0], self.streams
        own = [s for s in streams if finest in s.models and s.design.follows_the_laws]
        fixed = sum(self.reached(stream) for stream in own if not stream.design.shared)
        adaptive = sum(self.reached(stream) for stream in own if stream.design.shared)
        return fixed >= adaptive and any(not stream.design.shared for stream in streams)


def _unbroken(spans: Sequence[range]) -> int:
    return len(spans[0]) if spans and spans[0].start == 0 else 0
