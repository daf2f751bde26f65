"""Lays out the runs as the adaptive estimator's table, in the way that the study began."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...laws.inputs import Cube
from ...runs.blocks import LEADING, MOST_SAMPLES, Blocks, block_of, edges
from ...runs.columns import Columns, joined, select
from ...runs.design import Design, Stream, Stretch
from ...runs.imported import Imports, imports_of, twins
from ...runs.points import inputs_at
from ...runs.runs import Runs
from ...runs.sobol import MOST_DIMENSIONS
from ...support.errors import InputError
from ...surrogates.basis import basis_of
from ...surrogates.blend import Blender
from ...surrogates.samples import Sampled
from ...values.estimate import Round
from ...values.samplers import GroupSampler
from ..pilot import fill_costs
from .constants import MOST_IMPORTED, MOST_KEPT, MOST_NUMBERS, OPENING, PROBED_INPUTS, WIDE
from .course import Course, key_of
from .fitting.fields import thinned
from .goal import Goal
from .points import SCRAMBLINGS, Points, random_points, sobol_points
from .safeguards.rare_values import DiscreteValues, discrete_values
from .table import Chain, Step, Table, by_cost


class Tables:
    """The goal's problem may have only some of the runs' models. Nothing is evaluated here."""

    def __init__(self, runs: Runs, goal: Goal) -> None:
        self.runs, self.goal, problem = runs, goal, goal.problem
        self.names, self.declared = problem.names, [model.cost for model in problem.models]
        self.grouped = isinstance(problem.sampler, GroupSampler)
        width, models = sum(field.size for field in problem.fields.values()), len(problem.names)
        sobol, random, self._thin = sobol_points(width), random_points(width), False
        # A store that began with whole blocks keeps them.
        began = any(map(self._began, (sobol, SCRAMBLINGS, random)))
        self._thin = width > WIDE and not (self.grouped or began)
        points = self._chosen_points(sobol, random)
        if self._thin:  # the whole fields are summed only up to powers of two
            doublings = points.grid[points.grid & points.grid - 1 == 0]
            points, problem = replace(points, grid=doublings), thinned(problem)
        costs = np.array([cost or 0.0 for cost in self.declared])
        nothing = Step(np.zeros((models, models if self.grouped else 1), int), (), (0,))
        self.table = Table(problem, runs.seed, points, by_cost(costs), costs, LEADING, nothing)
        self.table = replace(
            self.table,
            coordinates=cache(self._coordinates),
            discrete=cache(self._discrete),
            blender=cache(self._blender),
            thin=self._thin,
            inputs=self._inputs,
        )
        self._drawn: dict[int, Columns] = {}
        self.table = replace(self.table, imports=self._imports())
        self.history: Sequence[Round] = ()
        self.course = self._recall(points)
        if self.course:
            self._adopt(self.course)

    def _chosen_points(self, sobol: Points, random: Points) -> Points:
        """As asked; or as the store began; or Sobol points, if the sampler allows them."""
        asked, inputs = self.goal.points, self.runs.inputs
        if asked == "random":
            return random
        # The first map took some laws that the latest refuses, and a store may have begun with it.
        if self._began(SCRAMBLINGS) and isinstance(self.runs.cube, Cube):
            return SCRAMBLINGS
        for refusal in (c for c in (inputs.cube, self.runs.cube) if isinstance(c, str)):
            if asked == "sobol":
                raise InputError(
                    f"This sampler cannot give Sobol points: {refusal}. Make the inputs from "
                    "uniform numbers with a bluest.CubeSampler, or ask for points='random'."
                )
            return random
        began_at_random = self._began(random) and not self._began(sobol)
        return random if began_at_random and asked != "sobol" else sobol

    def _began(self, points: Points) -> bool:
        designs = {(s.design.kind, s.design.thin) for s in self.runs.saved}
        return (points.kind, self._thin) in designs or bool(self._recall(points))

    def key(self, points: Points) -> list[object]:
        return key_of(Design(points.kind, self.names * self.grouped, thin=self._thin))

    def _recall(self, points: Points) -> Course | None:
        return self.runs.memory.recall("course", self.key(points), Course)

    def _adopt(self, course: Course) -> None:
        """Its costs, order and history, as far as they are about the present models."""
        known = np.array([course.costs.get(name, 0.0) for name in self.names])
        costs = fill_costs(self.declared, known) if known.all() else self.table.costs
        same = sorted(course.order) == sorted(self.names) and course.order[0] == self.names[0]
        order = self._places(course.order) if same else by_cost(costs)
        # Earlier answers would get worse if their models stopped following the finest.
        asked_anew = same and course.questions not in ("", self.goal.questions)
        retained = self._places([*course.retained, *course.chain * asked_anew])
        retained = tuple(m for m in order if m in retained and self.goal.caps[m] == MOST_SAMPLES)
        self.table = replace(self.table, costs=costs, order=order, retained=retained)
        if course.questions == self.goal.questions:
            self.history = course.history

    def _places(self, names: Sequence[str]) -> Chain:
        return tuple(self.names.index(name) for name in names if name in self.names)

    def stream(self, model: int, number: int = 0) -> Stream:
        points, followers = self.table.points, self.table.order[number:] if self.grouped else ()
        group = sorted((self.names[m] for m in followers), key=self.runs.problem.names.index)
        design = Design(points.kind, tuple(group), points.grain, self._thin)
        design = replace(design, shift=self.runs.identity.shift * design.in_cube)
        return Stream(design, (self.names[model],))

    def stretch(self, model: int, number: int, first: int, stop: int) -> Stretch:
        cost = float(self.table.costs[model] or 1)
        return Stretch(self.stream(model, number), int(stop), int(first), cost)

    def step_of(self, course: Course, counts: Mapping[str, list[int]]) -> Step:
        """A GroupSampler's streams are those of the course only if the models are the same."""
        found, order = np.zeros_like(self.table.step.counts), self.table.order
        if not self.grouped or course.order == [self.names[model] for model in order]:
            for name in counts.keys() & set(self.names):
                found[self.names.index(name)] = counts[name]
        present = [(name, k) for name, k in course.probes if name in self.names]
        probes = tuple(sorted((self.names.index(name), k) for name, k in present))
        chain = {0, *self._places(course.chain)}
        return Step(found, probes, tuple(model for model in order if model in chain))

    def held(self) -> Step:
        """All that the runs hold without a gap; and if models can run, the last whole round."""
        points, stored = self.table.points, np.zeros_like(self.table.step.counts)
        for place in np.ndindex(stored.shape):
            stored[place] = self.runs.unbroken(self.stream(*place))
        stored = edges(points.grain)[block_of(stored, points.grain)]
        finished, probes, chain = 0 * stored, tuple[tuple[int, int], ...](), self.table.order
        if self.course:
            finished, probes, chain, _ = self.step_of(self.course, self.course.finished)
        if not self.runs.live:  # a kill may have lost runs of a round that the root had finished
            finished = finished * (finished <= stored)
        if points.name == "sobol" or self._thin:
            stored = np.vectorize(points.rounded_down)(stored)
        counts = np.maximum(finished, stored)
        for model, count in enumerate(finished[:, 0]):  # a probe may happen to be the next sample
            if all((model, k) in probes for k in range(count, counts[model, 0])):
                counts[model, 0] = count
        done = [(m, k) for m, k in probes if not self.runs.missing(self.stretch(m, 0, k, k + 1))]
        least = min(OPENING, max(counts[0, 0], 1))
        return Step(counts, tuple(done), (0, *(m for m in chain[1:] if counts[m, 0] >= least)))

    def keep_values(self, enough: int) -> None:
        """Stored samples that lack their values are run again, unless `enough` have them."""
        if self.goal.needs_values:
            most = min(MOST_KEPT, MOST_NUMBERS // self.table.layout.scalars)
            every = (self.stream(*place) for place in np.ndindex(self.table.step.counts.shape))
            if (valued := self.runs.unvalued(every)) >= enough:
                most = max(min(most, valued), 1)
            self.runs.kept = max(1 << most.bit_length() - 1, LEADING)
            self.table = replace(self.table, kept=self.runs.kept)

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
        if not self._thin:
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

    def _points(self, samples: range) -> np.ndarray:
        assert isinstance(cube := self.runs.cube, Cube)
        dimension = min(cube.dimension, MOST_DIMENSIONS)
        return self.stream(0).design.cube_points(self.runs.seed, dimension, samples)

    def _inputs(self, stream: int, samples: np.ndarray) -> Columns:
        known = len(next(iter(self._drawn.get(stream, {}).values()), ()))
        if (count := samples.max(initial=0) + 1) > known:
            more = inputs_at(self.runs, self.stream(0, stream).design, range(known, count))
            self._drawn[stream] = joined(
                [self._drawn.get(stream, {}), more], [known, count - known]
            )
        return select(self._drawn[stream], samples)

    def _imports(self) -> Imports | None:
        """Without any that are samples too, whose held-out errors they would spoil."""
        learns = self.table.points.name == "sobol" and self.goal.learn
        if not (found := imports_of(self.runs, self.names) if learns else None):
            return None
        found = found.take(np.flatnonzero(~twins(found.points, self._points(range(LEADING)))))
        return found.take(slice(MOST_IMPORTED)) if len(found.points) else None

    def _coordinates(self) -> np.ndarray:
        if self.table.points.name != "sobol":
            return np.zeros((0, LEADING))
        return self._points(range(LEADING))[:, :PROBED_INPUTS].T

    def _discrete(self) -> DiscreteValues:
        if self.table.points.name != "sobol":
            return DiscreteValues()
        assert isinstance(cube := self.runs.cube, Cube)
        return discrete_values(cube, self._points(range(LEADING)))

    def _blender(self) -> Blender | None:
        if self.table.points.name != "sobol" or not self.goal.learn:
            return None
        basis = basis_of(self.runs.cube)
        grain = self.table.points.grain
        more = self.table.imports.points if self.table.imports else ()
        return (
            None if isinstance(basis, str) else Blender(Sampled(basis, self._points, grain, more))
        )
