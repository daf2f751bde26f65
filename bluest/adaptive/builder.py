"""Lays out the runs as the adaptive estimator's table, from where the checkpoint left off."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..inputs.inputs import Cube
from ..inputs.samplers import GroupSampler
from ..mlblue.pilot import fill_costs
from ..results.estimate import Round
from ..runs.blocks import LEADING, MOST_SAMPLES, Blocks
from ..runs.columns import Columns
from ..runs.design import CLOSED, IMPORTED, RANDOM, SOBOL, Design, Stream, Stretch
from ..runs.runs import Runs
from ..runs.sobol import MOST_DIMENSIONS
from ..runs.tally import Tally
from ..runs.twins import twins
from ..support.errors import InputError, StoreError
from ..support.formulas import formula_of
from ..surrogates.basis import basis_of
from ..surrogates.blend import Blender
from ..surrogates.gathered import by_inputs, entries_in
from ..surrogates.surrogate import SampledDesign
from .constants import MOST_IMPORTED, MOST_KEPT, MOST_NUMBERS, OPENING, PROBED_INPUTS, WIDE
from .fitting.fields import thinned
from .goal import Goal
from .points import Points, power_of_two, random_points, sobol_points
from .safeguards.rare_values import discrete_values
from .table import Step, Table, by_cost


class RoundState(NamedTuple):
    """The checkpoint's entry for one design. Models go by their labels, and counts by stream."""

    order: Sequence[str]
    costs: Mapping[str, float]
    finished: Mapping[str, list[int]]  # the counts of the last whole round
    counts: Mapping[str, list[int]]  # and those of the round that is under way, or was the last
    probes: Sequence[tuple[str, int]]
    chain: Sequence[str]
    retained: Sequence[str] = ()  # the models that earlier questions need
    request: str = ""  # that the last round was planned for
    questions: str = ""  # that the history is about
    history: Sequence[Any] = ()  # of the rounds before the last
    ahead: int = 0


def keep_rows_for(goal: Goal, runs: Runs) -> None:
    """Have the tallies keep the rows that this goal needs. It must come before their first use."""
    outputs = goal.problem.outputs
    formulas = [t for each in goal.quantities.values() for t in each._texts if t not in outputs]
    runs.kept_inputs = tuple(
        name
        for text in formulas
        for name in formula_of(text).names
        if name not in runs.identity.scalars
    )
    if goal.needs_values:
        entries = sum(field.size for field in runs.layout.fields if field.name in runs.kept_inputs)
        most = min(MOST_KEPT, MOST_NUMBERS // max(runs.layout.scalars + entries, 1))
        runs.kept = max(power_of_two(most), LEADING)


class TableBuilder:
    """Keeps the present `table` of a goal's runs, and brings it up to date. It evaluates nothing.

    The goal's problem may have only some of the runs' models. With `closed` it lays out the runs
    of a closed design, which the store must have.

    Attributes:
        labels: The models' names in the checkpoint.
        grouped: Whether a `GroupSampler` draws the inputs, so that there are several streams.
        request: A text that is the same exactly if a call asks the same of the same models.
        state: The checkpoint's entry, if there is one.
        history: The rounds so far, if they were about the same quantities.
    """

    def __init__(self, runs: Runs, goal: Goal, *, closed: bool = False) -> None:
        problem = goal.problem
        self.runs = runs
        self.goal = goal
        self.names = problem.names
        self.labels = list(map(runs.identity.label, self.names))
        self.declared_costs = [model.cost for model in problem.models]
        self.grouped = isinstance(problem.sampler, GroupSampler)
        self.request = repr([goal.key, self.labels])
        self._can_run = runs.live and not closed

        points, self.design = self._chosen_points(closed)
        if self.design.thin:  # the whole fields are summed only up to powers of two
            is_power_of_two = (points.grid & (points.grid - 1)) == 0
            points = replace(points, grid=points.grid[is_power_of_two])
            problem = thinned(problem)
        costs = np.array([cost or 0.0 for cost in self.declared_costs])
        streams = len(costs) if self.grouped else 1
        self.table = Table(
            problem,
            runs.seed,
            points,
            by_cost(costs),
            costs,
            kept=runs.kept if goal.needs_values else LEADING,
            step=Step(np.zeros((len(costs), streams), int), (), (0,)),
            thinned=[n for n, own in problem.fields.items() if own is not goal.problem.fields[n]],
            inputs=self._inputs,
        )
        if self.design.in_cube and runs.cube:
            self._add_the_cube(runs.cube)

        entry = runs.checkpoint.get(self.design.key)
        self.state = RoundState(**entry) if entry else None
        self.history: Sequence[Round] = ()
        if self.state:
            self._adopt(self.state)

    def _chosen_points(self, closed: bool) -> tuple[Points, Design]:
        """Choose as asked; or as the store began; or Sobol points, if the sampler allows them."""
        asked = self.goal.points
        if asked == "sobol":
            try:
                self.runs.inputs.require_cube()
            except InputError as reason:
                raise InputError(
                    f"This sampler cannot give Sobol points: {reason}. Make the inputs from "
                    "uniform numbers with a bluest.CubeSampler, or ask for points='random'."
                ) from None
        stored = {design.kind: design for design in self.runs.designs}
        began_at_random = RANDOM in stored and not stored.keys() & {SOBOL, CLOSED}
        at_random = asked == "random" or not self.runs.cube or (began_at_random and not asked)
        width = sum(field.size for field in self.goal.problem.fields.values())
        points = random_points(width) if at_random and not closed else sobol_points(width)
        kind = CLOSED if closed else points.kind
        design = stored.get(kind) or Design(
            kind,
            self.names if self.grouped else (),
            points.grain,
            thin=width > WIDE and not self.grouped,
            shift=0 if at_random else self.runs.identity.shift,
        )
        return replace(points, kind=kind, grain=design.grain), design

    def _add_the_cube(self, cube: Cube) -> None:
        """Give the table what follows from the samples' points, for probes and for surrogates."""
        dimension = min(cube.dimension, MOST_DIMENSIONS)
        points = partial(self.design.cube_points, self.runs.seed, dimension)
        leading = partial(points, range(LEADING))

        imports = None
        kinds = {IMPORTED, CLOSED} - {self.design.kind}
        if self.goal.learn and (found := by_inputs(self.runs, self.names, kinds)):
            # Leave out any that are samples too, whose held-out errors they would spoil.
            samples = cube.inverse.entries(cube.transform(leading()))
            rows = np.flatnonzero(~twins(entries_in(cube, found.inputs), samples))
            if len(rows):
                imports = found.take(rows[:MOST_IMPORTED])

        def blender() -> Blender | None:
            if not (self.goal.learn and cube.factors):
                return None
            further = imports.points if imports else ()
            return Blender(SampledDesign(basis_of(cube), points, self.design.grain, further))

        self.table = replace(
            self.table,
            coordinates=cache(lambda: leading()[:, :PROBED_INPUTS].T),
            discrete=cache(lambda: discrete_values(cube, leading())),
            blender=cache(blender),
            imports=imports,
        )

    def _adopt(self, state: RoundState) -> None:
        """Take its costs, order and history, as far as they are about the present models."""
        known = np.array([state.costs.get(label, 0.0) for label in self.labels])
        costs = fill_costs(self.declared_costs, known) if known.all() else self.table.costs
        order = by_cost(costs)
        needed = list(state.retained)
        if sorted(state.order) == sorted(self.labels) and state.order[0] == self.labels[0]:
            order = tuple(map(self.labels.index, state.order))
            # Earlier answers would get worse if their models stopped following the finest.
            if state.questions not in ("", self.goal.questions):
                needed += state.chain
        retained = tuple(
            m for m in order if self.labels[m] in needed and self.goal.caps[m] == MOST_SAMPLES
        )
        self.table = replace(self.table, costs=costs, order=order, retained=retained)
        if state.questions == self.goal.questions:
            self.history = list(map(Round._make, state.history))

    def stream(self, model: int, number: int = 0) -> Stream:
        """Return a model's stream of this number."""
        followers = self.table.order[number:] if self.grouped else ()
        group = sorted((self.names[m] for m in followers), key=self.runs.problem.names.index)
        return Stream(replace(self.design, group=tuple(group)), (self.names[model],))

    def _tally(self, model: int, number: int = 0) -> Tally:
        return self.runs.tally(self.stream(model, number))

    def stretch(self, model: int, number: int, first: int, stop: int) -> Stretch:
        """Return the samples of that stream from `first` to before `stop`."""
        cost = float(self.table.costs[model] or 1)
        return Stretch(self.stream(model, number), int(stop), int(first), cost)

    def step_of(self, state: RoundState, counts: Mapping[str, list[int]]) -> Step:
        """Return the step of a stored state with these counts, in terms of the present models."""
        order = self.table.order
        found = np.zeros_like(self.table.step.counts)
        # A GroupSampler's streams are those of the state only if the models are the same.
        if not self.grouped or state.order == [self.labels[model] for model in order]:
            for model, label in enumerate(self.labels):
                found[model] = counts.get(label, 0)
        probes = sorted((self.labels.index(n), k) for n, k in state.probes if n in self.labels)
        chain = tuple(model for model in order if model == 0 or self.labels[model] in state.chain)
        return Step(found, tuple(probes), chain)

    def held(self) -> Step:
        """Return all that the runs hold without a gap, and if models can run, the last round."""
        points = self.table.points
        last = Step(np.zeros_like(self.table.step.counts), (), self.table.order)
        if self.state:
            last = self.step_of(self.state, self.state.finished)
        finished = last.counts
        stored = np.zeros_like(finished)
        for place in np.ndindex(stored.shape):
            stored[place] = points.whole_blocks(self.runs.unbroken(self.stream(*place)))
        if not self._can_run:  # a kill may have lost runs of a round that the root had finished
            finished[finished > stored] = 0
        if points.name == "sobol" or self.design.thin:
            stored = np.vectorize(points.rounded_down)(stored)
        counts = np.maximum(finished, stored)
        for model, count in enumerate(finished[:, 0]):  # a probe may happen to be the next sample
            if all((model, k) in last.probes for k in range(count, counts[model, 0])):
                counts[model, 0] = count
        done = [
            (m, k) for m, k in last.probes if not self.runs.missing(self.stretch(m, 0, k, k + 1))
        ]
        least = np.clip(counts[0, 0], 1, OPENING)
        chain = tuple(model for model in last.chain if model == 0 or counts[model, 0] >= least)
        return Step(counts, tuple(done), chain)

    def as_held(self) -> Table:
        """Advance to all the runs that there are, where no more can be made."""
        step = self.held()
        listed = [self._tally(*at).first_without_a_row() for at in np.ndindex(step.counts.shape)]
        fields = [name for name in self.runs.kept_inputs if name in self.table.fields]
        if fields and min(listed) < LEADING:
            raise StoreError(
                f"The store has only the sums of {fields[0]!r} for some runs, and a formula needs "
                "each run's own values. An estimate on this store makes those runs again."
            )
        kept = max(min(self.table.kept, *listed), LEADING)
        self.table = replace(self.table, kept=power_of_two(kept))
        self.advance(step)
        if not self.table.costs.all() and step.counts.any():
            self.table = self.timed()
        return self.table

    def advance(self, step: Step) -> None:
        """Bring the table to a step whose runs are all there."""
        probed = {(m, k): self._tally(m).value(k) for m, k in step.further_probes}
        self.table = replace(self.table, step=step, streams=self._blocks(step), probed=probed)

    def _blocks(self, step: Step, *, whole: bool = False) -> dict[int, list[Blocks]]:
        """Return the blocks of each stream, for each model that has run."""
        return {
            model: [self._tally(model, k).blocks(n, whole=whole) for k, n in enumerate(counts)]
            for model, counts in enumerate(step.counts.tolist())
            if any(counts)
        }

    def whole(self) -> Table:
        """Return the present table with every entry of its fields, which its probes lack."""
        table = self.table
        if not self.design.thin:
            return table
        return replace(
            table,
            problem=self.goal.problem,
            points=replace(table.points, grain=1),
            streams=self._blocks(table.step, whole=True),
            probed={key: row[: table.layout.scalars] for key, row in table.probed.items()},
        )

    def timed(self) -> Table:
        """Return the present table with measured costs."""
        return replace(self.table, costs=fill_costs(self.declared_costs, self.seconds()))

    def seconds(self) -> np.ndarray:
        """Return each model's time for a run, from the stream where it has most samples."""
        busiest = enumerate(self.table.step.counts.argmax(axis=1))
        return np.array([self._tally(*place).seconds()[0, 0] for place in busiest])

    def _inputs(self, model: int, stream: int, samples: np.ndarray) -> Columns:
        """Return the inputs and the fields that formulas need, at these samples of a stream."""
        rows = self._tally(model, stream).rows()
        ran = np.isin(samples, rows.numbers)
        found = {}
        for name in self.runs.kept_inputs:
            found[name] = np.full((len(samples), *self.runs.layout.shapes.get(name, ())), np.nan)
            if name in rows.inputs:
                found[name][ran] = rows.inputs[name][np.searchsorted(rows.numbers, samples[ran])]
        return found
