"""Lays out the runs as the adaptive estimator's table, in the way that the study began."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..inputs.inputs import Cube
from ..inputs.samplers import GroupSampler
from ..mlblue.pilot import fill_costs
from ..results.estimate import Round
from ..runs.blocks import LEADING, MOST_SAMPLES, Blocks, block_of, edges
from ..runs.columns import Columns
from ..runs.design import CLOSED, IMPORTED, RANDOM, SOBOL, Design, Stream, Stretch
from ..runs.runs import Runs
from ..runs.sobol import MOST_DIMENSIONS
from ..runs.twins import twins
from ..support.errors import InputError
from ..support.formulas import formula_of
from ..surrogates.basis import basis_of
from ..surrogates.blend import Blender
from ..surrogates.gathered import Gathered, by_inputs, entries_in
from ..surrogates.samples import Sampled
from .constants import MOST_IMPORTED, MOST_KEPT, MOST_NUMBERS, OPENING, PROBED_INPUTS, WIDE
from .fitting.fields import thinned
from .goal import Goal
from .points import Points, random_points, sobol_points
from .safeguards.rare_values import DiscreteValues, discrete_values
from .state import RoundState
from .table import Chain, Step, Table, by_cost


def keep_rows_for(goal: Goal, runs: Runs) -> None:
    """Have the tallies keep the rows that this goal needs. It must come before their first use."""
    if goal.needs_values:
        most = min(MOST_KEPT, MOST_NUMBERS // runs.layout.scalars)
        runs.kept = max(1 << most.bit_length() - 1, LEADING)
    texts = [
        t for each in goal.quantities.values() for t in each._texts if t not in runs.layout.order
    ]
    runs.kept_inputs = tuple(
        name for text in texts for name in formula_of(text).names if name not in runs.layout.order
    )


class Tables:
    """The goal's problem may have only some of the runs' models. Nothing is evaluated here.

    With `closed` it lays out the runs of a closed design, which the store must have.
    """

    def __init__(self, runs: Runs, goal: Goal, *, closed: bool = False) -> None:
        self.runs, self.goal, problem = runs, goal, goal.problem
        self.names, self.declared = problem.names, [model.cost for model in problem.models]
        self.labels = list(map(runs.identity.label, self.names))
        self.grouped, self.can_run = (
            isinstance(problem.sampler, GroupSampler),
            runs.live and not closed,
        )
        points, self.design = self._chosen_points(closed)
        if self.design.thin:  # the whole fields are summed only up to powers of two
            doublings = points.grid[points.grid & points.grid - 1 == 0]
            points, problem = replace(points, grid=doublings), thinned(problem)
        costs, models = np.array([cost or 0.0 for cost in self.declared]), len(self.names)
        self.table = Table(
            problem,
            runs.seed,
            points,
            by_cost(costs),
            costs,
            kept=runs.kept if goal.needs_values else LEADING,
            step=Step(np.zeros((models, models if self.grouped else 1), int), (), (0,)),
            coordinates=cache(self._coordinates),
            discrete=cache(self._discrete),
            blender=cache(self._blender),
            thin=self.design.thin,
            imports=self._imports(),
            inputs=self._inputs,
        )
        entry = runs.checkpoint.get(self.design.key)
        self.state = RoundState(**entry) if entry else None
        self.history: Sequence[Round] = ()
        if self.state:
            self._adopt(self.state)

    def _chosen_points(self, closed: bool) -> tuple[Points, Design]:
        """Choose as asked; or as the store began; or Sobol points, if the sampler allows them."""
        asked, cube = self.goal.points, self.runs.cube
        stored = {design.kind: design for design in self.runs.designs}
        if asked == "sobol":
            try:
                self.runs.inputs.require_cube()
            except InputError as reason:
                raise InputError(
                    f"This sampler cannot give Sobol points: {reason}. Make the inputs from "
                    "uniform numbers with a bluest.CubeSampler, or ask for points='random'."
                ) from None
        began_at_random = RANDOM in stored and not stored.keys() & {SOBOL, CLOSED}
        at_random = asked == "random" or cube is None or (began_at_random and not asked)
        width = sum(field.size for field in self.goal.problem.fields.values())
        points = random_points(width) if at_random and not closed else sobol_points(width)
        kind, shift = (
            CLOSED if closed else points.kind,
            0 if at_random else self.runs.identity.shift,
        )
        group, thin = self.names if self.grouped else (), width > WIDE and not self.grouped
        design = stored.get(kind) or Design(kind, group, points.grain, thin, shift=shift)
        return replace(points, kind=kind, grain=design.grain), design

    @property
    def request(self) -> str:
        """A text that is the same exactly if a call asks the same of the same models."""
        return repr([self.goal.key, self.labels])

    def _adopt(self, state: RoundState) -> None:
        """Take its costs, order and history, as far as they are about the present models."""
        known = np.array([state.costs.get(label, 0.0) for label in self.labels])
        costs = fill_costs(self.declared, known) if known.all() else self.table.costs
        same = sorted(state.order) == sorted(self.labels) and state.order[0] == self.labels[0]
        order = self._places(state.order) if same else by_cost(costs)
        # Earlier answers would get worse if their models stopped following the finest.
        asked_anew = same and state.questions not in ("", self.goal.questions)
        retained = self._places([*state.retained, *(state.chain if asked_anew else ())])
        retained = tuple(m for m in order if m in retained and self.goal.caps[m] == MOST_SAMPLES)
        self.table = replace(self.table, costs=costs, order=order, retained=retained)
        if state.questions == self.goal.questions:
            self.history = list(map(Round._make, state.history))

    def _places(self, labels: Sequence[str]) -> Chain:
        return tuple(self.labels.index(label) for label in labels if label in self.labels)

    def stream(self, model: int, number: int = 0) -> Stream:
        followers = self.table.order[number:] if self.grouped else ()
        group = sorted((self.names[m] for m in followers), key=self.runs.problem.names.index)
        return Stream(replace(self.design, group=tuple(group)), (self.names[model],))

    def stretch(self, model: int, number: int, first: int, stop: int) -> Stretch:
        cost = float(self.table.costs[model] or 1)
        return Stretch(self.stream(model, number), int(stop), int(first), cost)

    def step_of(self, state: RoundState, counts: Mapping[str, list[int]]) -> Step:
        """A GroupSampler's streams are those of the state only if the models are the same."""
        found, order = np.zeros_like(self.table.step.counts), self.table.order
        if not self.grouped or state.order == [self.labels[model] for model in order]:
            for label in counts.keys() & set(self.labels):
                found[self.labels.index(label)] = counts[label]
        probes = sorted((self.labels.index(n), k) for n, k in state.probes if n in self.labels)
        chain = {0, *self._places(state.chain)}
        return Step(found, tuple(probes), tuple(model for model in order if model in chain))

    def held(self) -> Step:
        """All that the runs hold without a gap; and if models can run, the last whole round."""
        points, stored = self.table.points, np.zeros_like(self.table.step.counts)
        for place in np.ndindex(stored.shape):
            stored[place] = self.runs.unbroken(self.stream(*place))
        stored = edges(points.grain)[block_of(stored, points.grain)]
        finished, probes, chain = 0 * stored, tuple[tuple[int, int], ...](), self.table.order
        if self.state:
            finished, probes, chain, _ = self.step_of(self.state, self.state.finished)
        if not self.can_run:  # a kill may have lost runs of a round that the root had finished
            finished = finished * (finished <= stored)
        if points.name == "sobol" or self.design.thin:
            stored = np.vectorize(points.rounded_down)(stored)
        counts = np.maximum(finished, stored)
        for model, count in enumerate(finished[:, 0]):  # a probe may happen to be the next sample
            if all((model, k) in probes for k in range(count, counts[model, 0])):
                counts[model, 0] = count
        done = [(m, k) for m, k in probes if not self.runs.missing(self.stretch(m, 0, k, k + 1))]
        least = min(OPENING, max(counts[0, 0], 1))
        return Step(counts, tuple(done), (0, *(m for m in chain[1:] if counts[m, 0] >= least)))

    def as_held(self) -> Table:
        """Advance to all the runs that there are, where no more can be made."""
        step = self.held()
        tallies = (self.runs.tally(self.stream(*place)) for place in np.ndindex(step.counts.shape))
        listed = max(
            min(self.table.kept, *(each.first_without_a_row() for each in tallies)), LEADING
        )
        self.table = replace(self.table, kept=1 << listed.bit_length() - 1)
        self.advance(step)
        if not self.table.costs.all() and step.counts.any():
            self.table = self.timed()
        return self.table

    def advance(self, step: Step) -> Table:
        """To a step whose runs are all there."""
        probed = {
            (m, k): self.runs.tally(self.stream(m)).value(k)
            for m, k in step.probes
            if k >= step.counts[m, 0]
        }
        self.table = replace(self.table, step=step, streams=self._blocks(step), probed=probed)
        return self.table

    def _blocks(self, step: Step, *, whole: bool = False) -> dict[int, list[Blocks]]:
        return {
            model: [
                self.runs.tally(self.stream(model, number)).blocks(count, whole=whole)
                for number, count in enumerate(counts)
            ]
            for model, counts in enumerate(step.counts.tolist())
            if any(counts)
        }

    def whole(self) -> Table:
        """The last table, with every entry of its fields."""
        if not self.design.thin:
            return self.table
        points = replace(self.table.points, grain=1)
        blocks = self._blocks(self.table.step, whole=True)
        unknown = np.full(self.runs.layout.width - (scalars := self.runs.layout.scalars), np.nan)
        probed = {key: np.append(row[:scalars], unknown) for key, row in self.table.probed.items()}
        return replace(
            self.table, problem=self.goal.problem, points=points, streams=blocks, probed=probed
        )

    def timed(self) -> Table:
        """With measured costs."""
        return replace(self.table, costs=fill_costs(self.declared, self.seconds()))

    def seconds(self) -> np.ndarray:
        """Each model's time, from the stream where it has most samples."""
        busiest = enumerate(self.table.step.counts.argmax(axis=1).tolist())
        return np.array([self.runs.tally(self.stream(*at)).seconds()[0, 0] for at in busiest])

    @property
    def in_cube(self) -> bool:
        return self.design.in_cube and isinstance(self.runs.cube, Cube)

    def points(self, samples: range) -> np.ndarray:
        """Return the first dimensions of these samples' points of the cube."""
        assert isinstance(cube := self.runs.cube, Cube)
        return self.design.cube_points(
            self.runs.seed, min(cube.dimension, MOST_DIMENSIONS), samples
        )

    def _inputs(self, model: int, stream: int, samples: np.ndarray) -> Columns:
        rows = self.runs.tally(self.stream(model, stream)).rows()
        places = np.minimum(np.searchsorted(rows.numbers, samples), len(rows.numbers))
        return {
            name: np.append(rows.inputs.get(name, np.nan * rows.numbers), np.nan)[places]
            for name in self.runs.kept_inputs
        }

    def _imports(self) -> Gathered | None:
        """Leave out any that are samples too, whose held-out errors they would spoil."""
        kinds = {IMPORTED, CLOSED} - {self.design.kind}
        if not (
            self.in_cube and self.goal.learn and (found := by_inputs(self.runs, self.names, kinds))
        ):
            return None
        assert isinstance(cube := self.runs.cube, Cube)
        samples = cube.inverse.entries(cube.transform(self.points(range(LEADING))))
        rows = np.flatnonzero(~twins(entries_in(cube, found.inputs), samples))[:MOST_IMPORTED]
        return found.take(rows) if len(rows) else None

    def _coordinates(self) -> np.ndarray:
        if not self.in_cube:
            return np.zeros((0, LEADING))
        return self.points(range(LEADING))[:, :PROBED_INPUTS].T

    def _discrete(self) -> DiscreteValues:
        if not self.in_cube:
            return DiscreteValues()
        assert isinstance(cube := self.runs.cube, Cube)
        return discrete_values(cube, self.points(range(LEADING)))

    def _blender(self) -> Blender | None:
        if not (self.in_cube and self.goal.learn) or (basis := basis_of(self.runs.cube)) is None:
            return None
        more = self.table.imports.points if self.table.imports else ()
        return Blender(Sampled(basis, self.points, self.design.grain, more))
