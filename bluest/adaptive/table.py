"""The table of runs: how many samples each model has, and their sums block by block."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..problem import Problem
from ..runs.blocks import LEADING, MOST_SAMPLES, Blocks, block_of, edges
from ..runs.columns import Columns
from ..runs.layout import Layout
from ..surrogates.blend import Blender
from ..surrogates.gathered import Gathered
from .constants import OPENING, ROUNDING, WILD
from .points import Points
from .safeguards.rare_values import DiscreteValues

Chain = tuple[int, ...]  # models, from the finest to the cheapest


def by_cost(costs: np.ndarray) -> Chain:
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
    def evaluations(self) -> np.ndarray:
        beyond = [model for model, sample in self.probes if sample >= self.counts[model, 0]]
        return self.counts.sum(axis=1) + np.bincount(beyond, minlength=len(self.counts))

    @property
    def finest_probes(self) -> list[int]:
        """The finest model's probes that have not become samples since."""
        return [k for model, k in self.probes if model == 0 and k >= self.counts[0, 0]]


@dataclass(frozen=True, eq=False)
class Table:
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
    thin: bool = False  # whether its fields have only some of their entries
    targeted: Any = 0  # by model, the runs outside it that a result's bill includes
    imports: Gathered | None = None  # that the surrogates learn from
    # The small inputs of a model's runs, by its stream and their sample numbers.
    inputs: Callable[[int, int, np.ndarray], Columns] = lambda model, stream, samples: {}
    most: int = MOST_SAMPLES  # of a stream, that its blocks can reach to
    origin: "Table | None" = None  # of a formula's table

    @cached_property
    def control_variates(self) -> dict[object, Any]:
        """What has been learnt from it, for all its questions to share."""
        return {}

    @cached_property
    def derived(self) -> dict[object, "Table"]:
        """The tables of formulas that were made from it."""
        return {}

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem)

    @cached_property
    def totals(self) -> np.ndarray:
        return self.step.counts.sum(axis=1)

    @cached_property
    def spent(self) -> float:
        return self.cost(self.step)

    def cost(self, step: Step) -> float:
        return float((step.evaluations + self.targeted) @ self.costs)

    @cached_property
    def tried(self) -> Chain:
        """The models that have enough runs to be judged."""
        return tuple(m for m in self.order if self.step.counts[m, 0] >= self.opening)

    @property
    def sized(self) -> list[int]:
        """The models that have a mesh size, from the finest on."""
        return list(map(self.problem.names.index, self.problem.mesh_sizes))

    @property
    def opening(self) -> int:
        return min(OPENING, self.step.counts[0, 0])

    def models_with(self, output: str) -> list[int]:
        own = [model.outputs or () for model in self.problem.models]
        sound = (model for model in self.tried if output not in self.wild.get(model, ()))
        return [m for m in sound if not own[m] or output in own[m]]

    @cached_property
    def wild(self) -> dict[int, set[str]]:
        """By model, the outputs in which it blows up where the finest model does not."""
        found, names = {}, np.array(self.layout.order[: self.layout.scalars], object)
        for model in self.tried[1:] if len(names) else ():
            both = np.array([self._leading[m] for m in (0, model)])
            both = both[:, np.isfinite(both).any(axis=2).all(axis=0)]
            if both.shape[1] >= OPENING:
                low, middle, high = np.quantile(both, [0.2, 0.5, 0.8], axis=1)
                reach, width = abs(both - middle[:, None]).max(axis=1), high - low
                beyond = reach[1] * width[0] > WILD * reach[0] * width[1]
                found[model] = set(names[beyond & (width[1] > ROUNDING * abs(middle[1]))])
        return {model: outputs for model, outputs in found.items() if outputs}

    def sizes(self, counts: np.ndarray) -> np.ndarray:
        """The lengths of the blocks that make up so many samples of each stream."""
        starts = edges(self.points.grain)
        blocks = block_of(counts, self.points.grain)
        return np.concatenate([starts[1 : n + 1] - starts[:n] for n in blocks]).astype(float)

    def places(self, model: int, counts: np.ndarray) -> np.ndarray | slice:
        """Where those blocks are among all of a model's."""
        wanted = block_of(counts, self.points.grain)
        if len(wanted) == 1:
            return slice(wanted[0])
        held = block_of(self.step.counts[model], self.points.grain)
        starts = np.cumsum(held) - held
        return np.concatenate([start + np.arange(n) for start, n in zip(starts, wanted)])

    def blocks(self, model: int, output: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each block's number of successes, their mean, and their squared deviations from it."""
        streams, columns = self.streams[model], self.layout.columns[output]
        parts = [(s.counts, s.means[:, columns], s.squares[:, columns]) for s in streams]
        successes, means, squares = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))
        )
        return successes, means, squares

    def values(self, model: int, output: str, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The successful values among the first `most` of each stream, and the block of each."""
        values, blocks, before = [], [], 0
        for stream in self.streams[model]:
            found = stream.values[:most, self.layout.columns[output].start]
            good = np.flatnonzero(np.isfinite(found))
            values.append(found[good])
            blocks.append(before + block_of(good, self.points.grain))
            before += len(stream.counts)
        return np.concatenate(values), np.concatenate(blocks)

    def leading(self, model: int, output: str) -> np.ndarray:
        """The first values by sample number, probes included; NaN where there is none."""
        return self._leading[model][:, self.layout.columns[output].start]

    @cached_property
    def _leading(self) -> dict[int, np.ndarray]:
        found = {
            m: np.full((LEADING, self.layout.scalars), np.nan, order="F") for m in self.streams
        }
        for model, (first, *_) in self.streams.items():
            found[model][: len(first.values)] = first.values[:LEADING]
        for (model, sample), outputs in self.probed.items():
            found[model][sample] = outputs[: self.layout.scalars]
        return found

    def field_probes(self, model: int, output: str) -> dict[int, np.ndarray]:
        """Return a field's entries at each successful probe of a model, by sample number."""
        columns = self.layout.columns[output]
        found = {k: row[columns] for (m, k), row in self.probed.items() if m == model}
        return {k: entries for k, entries in found.items() if np.isfinite(entries[0])}

    def singles(self, model: int, outputs: Sequence[str]) -> np.ndarray:
        """Samples × these outputs, or × the entries of one field, as far as they are at hand.

        The imported runs come after the leading samples.
        """
        if outputs[0] not in self.problem.fields:
            own = [self._leading[model], *([self.imports.values[model]] if self.imports else [])]
            return np.vstack(
                [each[:, [self.layout.columns[o].start for o in outputs]] for each in own]
            )
        successes, means, _ = (a[: 2 * self.points.grain] for a in self.blocks(model, outputs[0]))
        return np.where(successes[:, None] > 0, means, np.nan)

    @cached_property
    def outputs_by_models(self) -> dict[Chain, list[str]]:
        """The outputs that are numbers, by the models that have them."""
        found = defaultdict(list)
        for output in self.layout.order[: self.layout.scalars]:
            found[tuple(self.models_with(output))].append(output)
        return found

    def failed_probes(self, model: int) -> list[int]:
        return [k for (m, k), row in self.probed.items() if m == model and np.isnan(row).all()]

    def failures(self, model: int) -> int:
        streams, ends = self.streams.get(model, ()), edges(self.points.grain)
        return int(sum(ends[len(stream.counts)] - stream.counts.sum() for stream in streams))
