"""What earlier processes saved of one stream. Each part is read only when it is needed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from .blocks import LEADING, MOST_SAMPLES
from .columns import Columns, joined
from .sums import stretches
from .tally import Summary, Tally

SHORT = 256  # samples of a slice, whose successes are saved however many have failed before
NONE = np.zeros(0, int)


class Rows(NamedTuple):
    """Single samples. The models that come after a failed one in its group have not run."""

    numbers: np.ndarray
    values: np.ndarray  # samples × models × the outputs that are numbers, or the whole width
    succeeded: np.ndarray  # by sample
    causes: Mapping[int, tuple[int, str]] = {}  # by sample, the failed model's place and why
    inputs: Columns = {}  # a GroupSampler's have an entry for each model
    drawn: Mapping[tuple[str, ...], np.ndarray] = {}  # the whole inputs, if they were kept
    timings: np.ndarray = np.zeros(1)


class Listing(NamedTuple):
    """One model's single runs on one design, each once and in order. All others are absent."""

    numbers: np.ndarray
    outputs: np.ndarray  # runs × the outputs that are numbers
    causes: np.ndarray  # empty text for a success
    bare: np.ndarray  # whether a run lacks its inputs
    inputs: Columns

    def take(self, rows: np.ndarray) -> "Listing":
        inputs = {name: column[rows] for name, column in self.inputs.items()}
        return Listing._make([*(part[rows] for part in self[:4]), inputs])

    @property
    def failed(self) -> np.ndarray:
        return self.causes != ""


@dataclass
class Saved:
    sums: list[Callable[[], Summary]] = field(default_factory=list)  # of successful samples
    kept: list[Callable[[], Rows]] = field(default_factory=list)  # in the place of sums
    listed: list[Callable[[], Rows]] = field(default_factory=list)  # with the numbers alone
    witnesses: list[Callable[[], Rows]] = field(default_factory=list)
    tried: list[range] = field(default_factory=list)  # slices that had a failure

    def load(self, tally: Tally, stop: int, keep: bool | str = False) -> None:
        """Add the successes before `stop`. With `keep`, only those that were kept so count."""
        timed = tally.timings.any()
        for numbers, values in self._values(0 if keep else tally.kept):
            tally.add_values(numbers, values)
        listed = tally.values()[0]
        for summary in self._summaries(tally, stop, keep):
            wanted = [(t.starts + t.sizes <= stop) & (t.counts == t.sizes) for t in summary.trees]
            own = summary.trees[0]
            wanted[0] &= (own.starts >= tally.kept) | own.among(listed) | own.among(summary.numbers)
            trees = tuple(each.take(rows) for each, rows in zip(summary.trees, wanted))
            tally.add(summary._replace(trees=trees, timings=summary.timings * (not timed)))

    def _summaries(self, tally: Tally, stop: int, keep: bool | str) -> Iterator[Summary]:
        yield from (read() for read in self.sums if not keep)
        for numbers, values, succeeded, _, _, drawn, timings in (read() for read in self.kept):
            if keep is not True or drawn:
                good = succeeded & (numbers < stop)
                yield tally.summarise(numbers[good], values[good], good[good], timings)

    def _values(self, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the list of runs. The leading ones are saved with their sums anyway."""
        for rows in (read() for read in self.listed if most > LEADING):
            good = rows.succeeded & (rows.numbers < most)
            yield rows.numbers[good], rows.values[good, 0]

    def _listed_successes(self) -> np.ndarray:
        return np.concatenate([NONE, *(numbers for numbers, _ in self._values(MOST_SAMPLES))])

    def unvalued(self) -> int:
        """The first sample that is in the sums, but whose values were not saved."""
        valued = np.concatenate([self._listed_successes(), *(read().numbers for read in self.sums)])
        numbers, trees = np.unique(valued), (read().trees[0] for read in self.sums)
        firsts = (each.starts[~each.among(numbers)].min(initial=MOST_SAMPLES) for each in trees)
        return int(min(firsts, default=MOST_SAMPLES))

    def summed(self, *others: range) -> list[range]:
        """The stretches of samples that are in the sums, or among these others."""
        spans = [np.array(read().trees[0][:2]) for read in self.sums]
        spans += [np.array([[each.start], [len(each)]]) for each in others]
        return stretches(*np.hstack([np.zeros((2, 0), int), *spans]))

    def reached(self) -> int:
        """How many of the first samples were tried."""
        kept = [range(rows.numbers[0], rows.numbers[-1] + 1) for rows in (r() for r in self.kept)]
        return sum(len(each) for each in self.summed(*kept, *self.tried)[:1] if not each.start)

    def failures(self, tally: Tally) -> np.ndarray:
        """The samples that a loaded tally lacks and that are known to have failed."""
        found = [rows.numbers[~rows.succeeded] for rows in (read() for read in self.kept)]
        held = np.ravel([(each.start, each.stop) for each in tally.stretches()])

        def lacking(numbers: np.ndarray) -> np.ndarray:
            return numbers[np.searchsorted(held, numbers, side="right") % 2 == 0]

        for span in self.tried:  # of a long one without any sums, the successes were not saved
            gaps = lacking(np.arange(span.start, span.stop))
            found += [gaps] if len(gaps) < max(len(span), SHORT) else []
        failed = lacking(np.concatenate([NONE, *found]))
        # A kill may have torn off the sums of samples that the list shows to have succeeded.
        return np.setdiff1d(failed, self._listed_successes()) if len(failed) else failed

    def listings(self, models: int, scalars: int, most: int) -> list[Listing]:
        """For each model in turn, its runs before the sample `most`."""
        summaries = (read() for read in self.sums if models == 1)
        valued = [Rows(n, v[:, None], np.ones(len(n), bool)) for _, n, v, _ in summaries if len(n)]
        pieces: list[list[Listing]] = [[] for _ in range(models)]
        for rows in chain((read() for read in (*self.listed, *self.kept, *self.witnesses)), valued):
            for place, own in enumerate(pieces):
                own.append(_listing(rows, place, scalars, most))
        return [_each_once(own, scalars) for own in pieces]


def _listing(rows: Rows, place: int, scalars: int, most: int) -> Listing:
    ran, causes = rows.succeeded.copy(), np.full(len(rows.numbers), "", object)
    for sample, (culprit, cause) in rows.causes.items():
        row = sample - rows.numbers[0]
        saved = culprit > place and not np.isnan(rows.values[row, place]).any()
        ran[row], causes[row] = saved or culprit == place, cause * (culprit == place)
    inputs = {name: c[:, place] if c.ndim > 1 else c for name, c in rows.inputs.items()}
    outputs, bare = rows.values[:, place, :scalars], np.full(len(ran), not inputs)
    return Listing(rows.numbers, outputs, causes, bare, inputs).take(ran & (rows.numbers < most))


def _each_once(pieces: Sequence[Listing], scalars: int) -> Listing:
    """Of a run that is there twice, we take a success before a failure, then one with inputs."""
    whole = stacked([piece._replace(inputs={}) for piece in pieces], scalars)
    order, chosen = np.lexsort((whole.bare, whole.failed, whole.numbers)), 0 * whole.numbers
    chosen[order[np.diff(whole.numbers[order], prepend=-1) > 0]] = 1
    ends = np.cumsum([len(piece.numbers) for piece in pieces], dtype=int)
    whole = stacked(list(map(Listing.take, pieces, np.split(chosen > 0, ends))), scalars)
    return whole.take(np.argsort(whole.numbers))


def stacked(parts: Sequence[Listing], scalars: int) -> Listing:
    none = Listing(NONE, np.zeros((0, scalars)), NONE.astype(object), NONE > 0, {})
    *arrays, inputs = zip(none, *(part for part in parts if len(part.numbers)))
    return Listing._make([*map(np.concatenate, arrays), joined(inputs, list(map(len, arrays[0])))])
