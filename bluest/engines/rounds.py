"""Fills an adaptive estimate's table of runs from a `Source`, and remembers where it has got to.

A round follows from the table before it alone. So a restart needs only the round that was under
way, and any other request starts from all that the store holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..analysis.basis import basis_of
from ..analysis.control_variates import Control, ControlVariates
from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.planning.opening import opening, require_feasible
from ..estimators.adaptive.points import OPENING, SOBOL, Points, random_points
from ..estimators.adaptive.table import Chain, Step, Table
from ..estimators.pilot import fill_costs
from ..estimators.source import Series, Source
from ..evaluation.process import one_blas_thread
from ..laws.cube import FIRST_MAP
from ..questions.fields import thinned
from ..store.course import Course
from ..support.display import amount, rounded
from ..support.errors import InputError
from ..values.blocks import LEADING, MOST_SAMPLES, Blocks, block_of, edges
from ..values.estimate import Round
from ..values.quantities import needs_values
from ..values.samplers import GroupSampler, as_cube, sobol_refusal

PROBED_INPUTS = 32  # the first dimensions, whose tails the probes visit
TIMED = 2  # samples of each model, before any cost is known
WIDE = 20_000  # entries of the fields, beyond which whole blocks would take too much memory
ENOUGH_VALUES = 1 << 17
MOST_KEPT, MOST_NUMBERS = 1 << 21, 1 << 23  # values of one model, for probabilities and quantiles


class Rounds:
    def __init__(self, source: Source, goal: Goal) -> None:
        self._source, self._goal, problem = source, goal, source.problem
        self._names, self._declared = problem.names, [model.cost for model in problem.models]
        self._grouped = isinstance(problem.sampler, GroupSampler)
        self._blocks: dict[tuple[int, int], Blocks] = {}
        self._questions = repr([problem.names, goal.quantities])
        self._request = repr([self._questions, goal.kind, goal.tolerances, goal.budget, *goal.caps])
        self._request += "" if goal.learn else ", no learning"
        self._width = sum(field.size for field in problem.fields.values())
        # A store that began with whole blocks keeps them.
        self._thin = False
        began = self._recall(SOBOL) or self._recall(random_points(self._width))
        self._thin = self._width > WIDE and not self._grouped and not began
        points, models = self._choose_points(), len(problem.names)
        if self._thin:  # the whole fields are summed only up to powers of two
            doublings = points.grid[points.grid & points.grid - 1 == 0]
            points, problem = replace(points, grid=doublings), thinned(problem)
        costs = np.array([cost or 0.0 for cost in self._declared])
        self._table = Table(
            problem,
            source.seed,
            points,
            order=_by_cost(costs),
            costs=costs,
            kept=LEADING,
            step=Step(np.zeros((models, models if self._grouped else 1), int), (), (0,)),
            streams={},
            probed={},
            coordinates=cache(partial(_coordinates, source, points)),
            control_variates=cache(partial(_control_variates, source, goal, points)),
        )
        self.history: Sequence[Round] = ()
        self._course = self._recall(points)
        if self._course:
            self._adopt(self._course)

    @property
    def finest(self) -> str | None:
        """The first model of the last round so far."""
        return self._course.order[0] if self._course else None

    def begin(self) -> Step:
        """The round that was under way for this request; or else all that the store holds."""
        course, goal = self._course, self._goal
        self._keep_values(ENOUGH_VALUES)
        if course and course.goal == self._request:
            return self._step_of(course, course.counts)
        held = self._held_step(course) if course else self._table.step
        require_feasible(replace(self._table, step=held), goal)
        if not self._table.costs.all():
            held = self._time_the_models(held)
        table = replace(self._table, step=held)
        require_feasible(table, goal)
        return held if held.counts[0, 0] >= OPENING else opening(table, goal)

    def held(self) -> Table | None:
        """The table of what the store holds, for a source that evaluates nothing."""
        if not self._course:
            return None
        self._keep_values(0)
        self._evaluate(self._held_step(self._course), "")
        if self._table.costs.all():
            return self._table
        return replace(self._table, costs=self._timed_costs())

    def whole(self) -> Table:
        """The last table, with every entry of its fields."""
        table = self._table
        if not self._thin:
            return table
        streams = {
            model: [self._source.whole_blocks(self._series(model, 0, 0, table.totals[model]))]
            for model in table.streams
        }
        points = replace(table.points, grain=1)
        return replace(table, problem=self._source.problem, points=points, streams=streams)

    def fill(self, step: Step, history: Sequence[Round]) -> Table:
        self._remember(step, history)
        evaluated = self._evaluate(step, self._label(history))
        if evaluated and not all(self._declared):
            # Timings settle as samples come in. They stay as they are once the budget is near.
            timed = replace(self._table, costs=self._timed_costs())
            if max(timed.spent, self._table.spent) <= self._goal.budget / 2:
                self._table = timed
        self._remember(step, history)
        return self._table

    def _time_the_models(self, held: Step) -> Step:
        counts = held.counts.copy()
        counts[:, 0] = np.maximum(counts[:, 0], np.minimum(self._goal.caps, TIMED))
        self._evaluate(held._replace(counts=counts), "Timing the models")
        self._table = replace(self._table, costs=self._timed_costs())
        if not (self._grouped and self._course):  # there the order names the stored streams
            self._table = replace(self._table, order=_by_cost(self._table.costs))
        chain = tuple(model for model in self._table.order if model in held.chain)
        return Step(counts, held.probes, chain)

    def _adopt(self, course: Course) -> None:
        """Its costs, order and history, as far as they are about the present models."""
        known = np.array([course.costs.get(name, 0.0) for name in self._names])
        costs = fill_costs(self._declared, known) if known.all() else self._table.costs
        same = sorted(course.order) == sorted(self._names) and course.order[0] == self._names[0]
        order = self._places(course.order) if same else _by_cost(costs)
        # Earlier answers would get worse if their models stopped following the finest.
        asked_anew = same and course.questions not in ("", self._questions)
        retained = self._places([*course.retained, *course.chain * asked_anew])
        retained = tuple(m for m in order if m in retained and self._goal.caps[m] == MOST_SAMPLES)
        self._table = replace(self._table, costs=costs, order=order, retained=retained)
        if course.questions == self._questions:
            self.history = course.history

    def _places(self, names: Sequence[str]) -> Chain:
        return tuple(self._names.index(name) for name in names if name in self._names)

    def _step_of(self, course: Course, counts: Mapping[str, list[int]]) -> Step:
        """A GroupSampler's streams are those of the course only if the models are the same."""
        found, order = np.zeros_like(self._table.step.counts), self._table.order
        if not self._grouped or course.order == [self._names[model] for model in order]:
            for name in counts.keys() & set(self._names):
                found[self._names.index(name)] = counts[name]
        present = [(name, k) for name, k in course.probes if name in self._names]
        probes = tuple(sorted((self._names.index(name), k) for name, k in present))
        chain = {0, *self._places(course.chain)}
        return Step(found, probes, tuple(model for model in order if model in chain))

    def _held_step(self, course: Course) -> Step:
        finished, probes, chain = self._step_of(course, course.finished)
        counts = np.maximum(finished, self._stored())
        for model, count in enumerate(finished[:, 0]):  # a probe may happen to be the next sample
            if all((model, k) in probes for k in range(count, counts[model, 0])):
                counts[model, 0] = count
        done = [each for each in probes if not any(self._source.missing([self._probe(*each)]))]
        least = min(OPENING, max(counts[0, 0], 1))
        return Step(counts, tuple(done), (0, *(m for m in chain[1:] if counts[m, 0] >= least)))

    def _stored(self) -> np.ndarray:
        """By model and stream, the samples that the store holds without a gap."""
        points, counts = self._table.points, self._table.step.counts.copy()
        for model, stream in np.ndindex(counts.shape):
            stored = self._source.stored(self._series(model, stream, 0, 0))
            whole_blocks = edges(points.grain)[block_of(stored, points.grain)]
            counts[model, stream] = whole_blocks
            if points.name == "sobol" or self._thin:
                counts[model, stream] = points.rounded_down(stored)
        return counts

    def _evaluate(self, step: Step, label: str) -> bool:
        """Bring the table up to the step, and say whether any model had to run."""
        table = self._table
        before = table.step.counts
        grown = [(m, t) for m, t in np.argwhere(step.counts > before).tolist()]
        probes = [(m, k) for m, k in step.probes if k >= step.counts[m, 0]]
        new = [probe for probe in probes if probe not in table.probed]
        series = [self._series(m, t, before[m, t], step.counts[m, t]) for m, t in grown]
        series += [self._probe(*probe) for probe in new]
        evaluated = any(self._source.missing(series))
        found = self._source.sample_blocks(series, label)
        self._blocks.update(zip(grown, found))
        probed = {**table.probed, **{p: b.values[-1] for p, b in zip(new, found[len(grown) :])}}
        streams = {m: self._streams(m) for m in range(len(before)) if step.counts[m].any()}
        self._table = replace(
            table, step=step, streams=streams, probed={p: probed[p] for p in probes}
        )
        return evaluated

    def _streams(self, model: int) -> list[Blocks]:
        none = Blocks(*(array[:0] for array in next(iter(self._blocks.values()))))
        return [self._blocks.get((model, t), none) for t in range(self._table.step.counts.shape[1])]

    def _series(self, model: int, stream: int, first: int, samples: int) -> Series:
        table = self._table
        group = tuple(sorted(table.order[stream:])) if self._grouped else ()
        name, grain, cost = table.points.name, table.points.grain, table.costs[model] or 1.0
        return Series(
            model, int(first), int(samples), name, grain, group, float(cost), table.kept, self._thin
        )

    def _probe(self, model: int, sample: int) -> Series:
        return self._series(model, 0, sample, sample + 1)

    def _timed_costs(self) -> np.ndarray:
        """Each model's time is from the stream where it has most samples."""
        busiest = enumerate(self._table.step.counts.argmax(axis=1).tolist())
        seconds = [self._source.seconds(self._series(m, t, 0, 0)) for m, t in busiest]
        return fill_costs(self._declared, np.array(seconds))

    def _keep_values(self, enough: int) -> None:
        """Stored samples that lack their values are run again, unless `enough` have them."""
        if not any(map(needs_values, self._goal.quantities.values())):
            return
        table = self._table
        every = [self._series(m, t, 0, 0) for m, t in np.ndindex(table.step.counts.shape)]
        most = min(MOST_KEPT, MOST_NUMBERS // table.layout.scalars)
        valued = self._source.valued(every)
        if valued >= enough:
            most = max(min(most, valued), 1)
        self._table = replace(table, kept=max(1 << most.bit_length() - 1, LEADING))

    def _choose_points(self) -> Points:
        """As asked; or as the store began; or Sobol points, if the sampler allows them."""
        goal, problem = self._goal, self._source.problem
        random = random_points(self._width)
        if goal.points == "random":
            return random
        # The first map took some laws that the latest refuses, and a store may have begun with it.
        if self._recall(SOBOL) and as_cube(problem.sampler, FIRST_MAP):
            return SOBOL
        if not as_cube(problem.sampler):
            if goal.points == "sobol":
                raise InputError(sobol_refusal(problem.sampler))
            return random
        began_at_random = self._recall(random) and not self._recall(SOBOL)
        return random if began_at_random and goal.points != "sobol" else SOBOL

    def _key(self, points: Points) -> list[object]:
        return [points.name, self._grouped, "thin" if self._thin else None]

    def _recall(self, points: Points) -> Course | None:
        course = self._source.recall("course", self._key(points), Course)
        return course and course.named(self._source.first_models())

    def _remember(self, step: Step, history: Sequence[Round]) -> None:
        table, names = self._table, self._names
        course = Course(
            order=[names[model] for model in table.order],
            costs=dict(zip(names, table.costs.tolist())),
            finished=dict(zip(names, table.step.counts.tolist())),
            counts=dict(zip(names, step.counts.tolist())),
            probes=[(names[model], sample) for model, sample in step.probes],
            chain=[names[model] for model in step.chain],
            retained=[names[model] for model in table.retained],
            goal=self._request,
            questions=self._questions,
            history=history,
        )
        self._source.remember("course", self._key(table.points), course)

    def _label(self, history: Sequence[Round]) -> str:
        """The first quantity so far, and what has been spent."""
        if not history:
            return "Round 1"
        last, name = history[-1], self._goal.names[0]
        value = f" = {rounded(last.value[name], last.stderr[name])}" if name in last.value else ""
        spent = f"{amount(round(last.cost / self._table.costs[0], 1))} runs of {self._names[0]}"
        return f"Round {len(history) + 1}, {name}{value} ± {last.stderr[name]:.2g} for {spent}"


def _coordinates(source: Source, points: Points) -> np.ndarray:
    if points.name != "sobol":
        return np.zeros((0, LEADING))
    return source.coordinates(points.grain, range(LEADING))[:, :PROBED_INPUTS].T


class _OnOneThread(ControlVariates):
    """Its sums are long enough for the number of BLAS threads to change their last bits."""

    def of(self, values: Mapping[int, np.ndarray], counts: np.ndarray) -> dict[int, Control]:
        with one_blas_thread.regardless():
            return super().of(values, counts)


def _control_variates(source: Source, goal: Goal, points: Points) -> ControlVariates | None:
    if points.name != "sobol" or not goal.learn:
        return None
    with one_blas_thread.regardless():
        basis = basis_of(source.problem.sampler, source.cube_map)
    if isinstance(basis, str):
        return None
    return _OnOneThread(basis, partial(source.coordinates, points.grain), points.grain)


def _by_cost(costs: np.ndarray) -> Chain:
    return (0, *sorted(range(1, len(costs)), key=lambda model: -costs[model]))
