"""The table of runs: how many samples each model has, and their sums block by block."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..problem import Field, Problem
from ..runs.blocks import LEADING, MOST_SAMPLES, Blocks, block_of, edges
from ..runs.columns import Columns
from ..runs.layout import Layout
from ..surrogates.blend import Blender
from ..surrogates.constants import SEPARATE_OUTPUTS
from ..surrogates.gathered import LocatedRuns
from .constants import OPENING, ROUNDING, WILD
from .points import Points
from .safeguards.rare_values import DiscreteValues

Chain = tuple[int, ...]  # models, from the finest to the cheapest


def by_cost(costs: np.ndarray) -> Chain:
    """Return the finest model, and then all others by falling cost."""
    return (0, *sorted(range(1, len(costs)), key=lambda model: -costs[model]))


class Step(NamedTuple):
    """The runs to have after a round, and the chain that then makes the estimate.

    Every model takes a stream's inputs from the start, and `counts` is models × streams. There is
    one stream, unless a `GroupSampler` makes the input depend on the group. A finer model cannot
    join an old sample then, so stream t is drawn for the models from the t-th of the order on.
    """

    counts: np.ndarray
    probes: tuple[tuple[int, int], ...]  # a model, and a single sample of the first stream
    chain: Chain
    ahead: int = 0  # samples that the finest model is certain to get, and so runs at once

    @property
    def finest_samples(self) -> int:
        """The finest model's samples of the first stream, which is its only one as a rule."""
        return self.counts[0, 0]

    @property
    def further_probes(self) -> list[tuple[int, int]]:
        """The probes that have not become samples since."""
        return [(model, k) for model, k in self.probes if k >= self.counts[model, 0]]

    @property
    def evaluations(self) -> np.ndarray:
        """Each model's samples and probes."""
        found = self.counts.sum(axis=1)
        for model, _ in self.further_probes:
            found[model] += 1
        return found

    @property
    def finest_probes(self) -> list[int]:
        """The sample numbers of the finest model's further probes."""
        return [k for model, k in self.further_probes if model == 0]

    @property
    def finest_runs(self) -> np.ndarray:
        """Whether the finest model has each of the leading samples, as a sample or as a probe."""
        ran = np.arange(LEADING) < self.finest_samples
        ran[self.finest_probes] = True
        return ran

    def shared(self, models: Sequence[int]) -> np.ndarray:
        """Return, by stream, how many samples all these models have."""
        return self.counts[list(models)].min(axis=0)

    def with_samples(self, models: Any, samples: Any) -> "Step":
        """Give one model or several at least so many samples of the first stream."""
        counts = self.counts.copy()
        counts[models, 0] = np.maximum(counts[models, 0], samples)
        return self._replace(counts=counts)


@dataclass(frozen=True, eq=False)
class Table:
    """The runs of one step, as the estimator reads them. Models go by their place in the problem.

    What is slow to compute, and is the same in every round, is held as a cached function.
    """

    problem: Problem
    seed: int
    points: Points
    order: Chain  # the finest model, and then all others by falling cost
    costs: np.ndarray
    kept: int  # samples of a stream whose values are at hand
    step: Step
    streams: Mapping[int, Sequence[Blocks]] = field(default_factory=dict)  # of models that have run
    probed: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)  # all outputs
    # The first dimensions × the leading Sobol points.
    coordinates: Callable[[], np.ndarray] = lambda: np.zeros((0, LEADING))
    discrete: Callable[[], DiscreteValues] = DiscreteValues
    retained: Chain = ()  # models that an earlier question needs, and that stay in the chain
    blender: Callable[[], Blender | None] = lambda: None
    thinned: Sequence[str] = ()  # the fields of which it has only some entries
    targeted: Any = 0  # by model, the runs outside it that a result's bill includes
    imports: LocatedRuns | None = None  # that the surrogates learn from
    # The small inputs of a model's runs, by its stream and their sample numbers.
    inputs: Callable[[int, int, np.ndarray], Columns] = lambda model, stream, samples: {}
    most: int = MOST_SAMPLES  # of a stream, that its blocks can reach to
    origin: "Table | None" = None  # of a formula's table
    # What has been fitted to these very runs, and the tables of formulas that were made of them.
    control_variates: dict[str, Any] = field(default_factory=dict, init=False)
    derived: dict[object, "Table"] = field(default_factory=dict, init=False)

    @property
    def names(self) -> Sequence[str]:
        return self.problem.names

    @property
    def fields(self) -> Mapping[str, Field]:
        return self.problem.fields

    @property
    def chain(self) -> Chain:
        return self.step.chain

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem)

    @cached_property
    def scalars(self) -> list[str]:
        """The outputs that are numbers."""
        return self.layout.order[: self.layout.scalars]

    @property
    def shares_modes(self) -> bool:
        """Whether those are too many for each to get a surrogate of its own."""
        return len(self.scalars) > SEPARATE_OUTPUTS

    @cached_property
    def totals(self) -> np.ndarray:
        """Each model's samples."""
        return self.step.counts.sum(axis=1)

    @property
    def evaluations(self) -> np.ndarray:
        """Each model's samples, probes and targeted runs."""
        return self.step.evaluations + self.targeted

    @cached_property
    def spent(self) -> float:
        return self.cost(self.step)

    def cost(self, step: Step) -> float:
        """Return the cost of all runs so far, once that step has been taken."""
        return float((step.evaluations + self.targeted) @ self.costs)

    @cached_property
    def tried(self) -> Chain:
        """The models that have enough runs to be judged."""
        least = min(OPENING, self.step.finest_samples)
        return tuple(model for model in self.order if self.step.counts[model, 0] >= least)

    @property
    def sized(self) -> list[int]:
        """The models that have a mesh size, from the finest on."""
        return list(map(self.names.index, self.problem.mesh_sizes))

    def models_with(self, output: str) -> list[int]:
        """Return the tried models that have this output, unless they are wild in it."""
        return [
            model
            for model in self.tried
            if output in (self.problem.models[model].outputs or [output])
            and output not in self.wild.get(model, ())
        ]

    def chain_with(self, output: str) -> list[int]:
        """Return those of the chain's models that have this output."""
        return [model for model in self.chain if model in self.models_with(output)]

    @cached_property
    def wild(self) -> dict[int, set[str]]:
        """By model, the outputs in which it blows up where the finest model does not."""
        found = {}
        for model in self.tried[1:]:
            both = np.array([self._leading[0], self._leading[model]])
            both = both[:, np.isfinite(both).any(axis=2).all(axis=0)]
            if both.shape[1] >= OPENING:
                low, middle, high = np.quantile(both, [0.2, 0.5, 0.8], axis=1)
                reach = abs(both - middle[:, None]).max(axis=1)
                width = high - low
                beyond = reach[1] * width[0] > WILD * reach[0] * width[1]
                beyond &= width[1] > ROUNDING * abs(middle[1])
                if beyond.any():
                    found[model] = set(compress(self.scalars, beyond))
        return found

    def sizes(self, counts: np.ndarray) -> np.ndarray:
        """Return the lengths of the blocks that make up so many samples of each stream."""
        starts = edges(self.points.grain)
        blocks = block_of(counts, self.points.grain)
        return np.concatenate([np.diff(starts[: n + 1]) for n in blocks]).astype(float)

    def sizes_of(self, model: int) -> np.ndarray:
        """Return the lengths of all of a model's blocks."""
        return self.sizes(self.step.counts[model])

    def places(self, model: int, counts: np.ndarray) -> np.ndarray | slice:
        """Return where the blocks of so many samples are among all of a model's."""
        wanted = block_of(counts, self.points.grain)
        if len(wanted) == 1:
            return slice(wanted[0])
        held = block_of(self.step.counts[model], self.points.grain)
        starts = np.cumsum(held) - held
        return np.concatenate([start + np.arange(n) for start, n in zip(starts, wanted)])

    def blocks(self, model: int, output: str) -> tuple[np.ndarray, ...]:
        """Return each block's number of successes, their mean, and their squared deviations."""
        columns = self.layout.columns[output]
        parts = [
            (s.counts, s.means[:, columns], s.squares[:, columns]) for s in self.streams[model]
        ]
        if len(parts) == 1:  # a large field is not copied
            return parts[0]
        return tuple(map(np.concatenate, zip(*parts)))

    def values(self, model: int, output: str, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the successes among the first `most` of each stream, and the block of each."""
        values = []
        blocks = []
        before = 0
        for stream in self.streams[model]:
            found = stream.values[:most, self.layout.columns[output].start]
            good = np.flatnonzero(np.isfinite(found))
            values.append(found[good])
            blocks.append(before + block_of(good, self.points.grain))
            before += len(stream.counts)
        return np.concatenate(values), np.concatenate(blocks)

    def leading(self, model: int, output: str) -> np.ndarray:
        """Return the first values by sample number, with the probes. Others are NaN."""
        return self._leading[model][:, self.layout.columns[output].start]

    @cached_property
    def _leading(self) -> dict[int, np.ndarray]:
        """By model, the leading samples × the outputs that are numbers."""
        width = self.layout.scalars
        found = {}
        for model, (first, *_) in self.streams.items():
            found[model] = np.full((LEADING, width), np.nan, order="F")
            found[model][: len(first.values)] = first.values[:LEADING]
        for (model, sample), outputs in self.probed.items():
            found[model][sample] = outputs[:width]
        return found

    def field_probes(self, model: int, output: str) -> dict[int, np.ndarray]:
        """Return a field's entries at each successful probe of a model, by sample number."""
        columns = self.layout.columns[output]
        return {
            k: row[columns]
            for (m, k), row in self.probed.items()
            if m == model and np.isfinite(row[columns]).any()
        }

    def singles(self, model: int, outputs: Sequence[str]) -> np.ndarray:
        """Return samples × these outputs, or × one field's entries, as far as they are at hand.

        The imported runs come after the leading samples.
        """
        if outputs[0] in self.fields:
            successes, means, _ = (a[: self.points.singles] for a in self.blocks(model, outputs[0]))
            return np.where(successes[:, None] > 0, means, np.nan)
        columns = [self.layout.columns[output].start for output in outputs]
        parts = [self._leading[model][:, columns]]
        if self.imports:
            parts.append(self.imports.values[model][:, columns])
        return np.vstack(parts)

    def failed_probes(self, model: int) -> list[int]:
        """Return the sample numbers of a model's probes that failed."""
        return [k for (m, k), row in self.probed.items() if m == model and np.isnan(row).all()]

    def failures(self, model: int) -> int:
        """Count a model's samples that failed."""
        return int(self.totals[model] - sum(s.counts.sum() for s in self.streams.get(model, ())))
