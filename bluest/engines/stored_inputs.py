"""A store's runs together with the points of the unit cube that their inputs came from."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..analysis.basis import Basis
from ..analysis.polynomial import FOLDS
from ..analysis.sobol_indices import ModelRuns
from ..evaluation import scalars
from ..evaluation.inputs import join, select
from ..evaluation.jobs import Stream
from ..evaluation.sobol import sobol_points
from ..store.folder import Store
from ..store.runs import Runs, all_runs
from ..support.errors import InputError, StoreError
from ..values.blocks import LEADING, block_of
from ..values.layout import Layout
from ..values.problem import Problem
from ..values.samplers import BatchSampler, draws_in_cube, in_cube


class StoredRuns:
    """The first samples of every sequence, with all that the problem's models made of them."""

    def __init__(self, problem: Problem, store: Store, basis: Basis) -> None:
        self._problem, self._store, self._factors = problem, store, basis.factors
        layout, sequences = Layout(problem), defaultdict[str, list[Runs]](list)
        self.outputs = layout.order[: layout.scalars]
        for runs in all_runs(store.path):
            if runs.model in problem.names and (runs.numbers < LEADING).any():
                sequences[runs.sequence].append(runs)
        # Those with the most models come first, so that a cheap model's runs are where they help.
        order = sorted(sequences, key=lambda s: (-len({runs.model for runs in sequences[s]}), s))
        shape = len(problem.names), len(order), LEADING
        self._values = np.full((len(self.outputs), *shape), np.nan)
        self._ran, self._failed, self._regular = np.zeros((3, *shape), bool)
        self._folds = np.zeros(shape[1:], int)
        self._points: list[np.ndarray] = []
        for place, sequence in enumerate(order):
            self._add(place, sequence, sequences[sequence])

    @property
    def counts(self) -> np.ndarray:
        """By model, the runs that a fit gets."""
        return np.minimum((self._ran & self._regular).sum(axis=(1, 2)), LEADING)

    @property
    def failed(self) -> float:
        """The share of the finest model's runs."""
        failures = (self._failed & ~self._ran & self._regular)[0].sum()
        return float(failures / (failures + (self._ran & self._regular)[0].sum()))

    def of(self, models: Sequence[int]) -> Iterator[ModelRuns]:
        for k, model in enumerate(models):
            samples = np.argwhere(self._ran[model] & self._regular[model])[:LEADING]
            probes = np.argwhere(self._ran[model] & ~self._regular[model])
            sequences, numbers = np.vstack([samples, probes]).T
            points = np.array([self._points[s][n] for s, n in zip(sequences, numbers)])
            values = self._values[:, :, sequences, numbers][:, models[: k + 1]]
            yield ModelRuns(points, self._folds[sequences, numbers], values, len(samples))

    def _add(self, place: int, sequence: str, parts: Sequence[Runs]) -> None:
        for runs in parts:
            model, early = self._problem.names.index(runs.model), runs.numbers < LEADING
            (self._failed if runs.cause else self._ran)[model, place, runs.numbers[early]] = True
            own = self._problem.models[model].outputs or self.outputs
            for k, output in enumerate(self.outputs):
                if output in own and not runs.cause:
                    self._values[k, model, place, runs.numbers[early]] = runs.outputs[early, k]
        tried, (kind, *details) = (self._ran | self._failed)[:, place], json.loads(sequence)
        numbers = np.arange(np.flatnonzero(tried.any(axis=0))[-1] + 1)
        if kind:  # a fixed plan's group, in which a failure keeps the later models from running
            tried = tried.any(axis=0)
        self._regular[:, place] = np.logical_and.accumulate(tried, axis=-1)

        seed, dimension = self._store.identity["seed"], self._factors.dimension
        stream = Stream(seed, sequence if kind else json.dumps(details[0]))
        if not kind and details[0][0] == "sobol":
            points = sobol_points(seed, dimension, details[0][1], range(len(numbers)), stream)
            drawn, turns = self._factors.transform(points.copy()), block_of(numbers, details[0][1])
        else:
            points, drawn = self._random(stream, len(numbers))
            turns = numbers + place
        self._require_same(scalars.of_block(drawn), parts)
        self._points.append(points)
        self._folds[place, numbers] = turns % FOLDS

    def _random(self, stream: Stream, count: int) -> tuple[np.ndarray, Any]:
        """The first random inputs are drawn again, after their points."""
        sampler, factors = self._problem.sampler, self._factors
        assert isinstance(sampler, BatchSampler)
        batches = range(-(-count // sampler.size))
        drawn = join([sampler.draw(stream.at(n), sampler.size) for n in batches], np.concatenate)
        drawn = select(drawn, slice(count))
        if draws_in_cube(sampler):
            blocks = [in_cube(stream.at(n), sampler.size, factors.dimension) for n in batches]
            return np.vstack(blocks)[:count], drawn
        points = factors.uniform_of(drawn)
        if points is None:
            raise InputError(
                "The inputs that this CubeSampler's draw gave cannot be traced back to uniform "
                "numbers. Leave out draw, or run the study with Sobol points."
            )
        return points, drawn

    def _require_same(self, drawn: scalars.Columns, parts: Sequence[Runs]) -> None:
        """With other laws, or the same in another order, an index would go to the wrong input."""
        for runs in [runs for runs in parts if runs.inputs and len(runs.numbers)][:8]:
            early = runs.numbers < LEADING
            pairs = {
                n: (drawn[n][runs.numbers[early]], runs.inputs[n][early])
                for n in drawn
                if n in runs.inputs
            }
            faults = [f"{name!r} is new" for name in drawn if name not in pairs]
            faults += [f"{name!r} differs" for name, pair in pairs.items() if not _agree(*pair)]
            if faults:
                raise StoreError(
                    f"The store {self._store.path} was run with other inputs: {faults[0]}. "
                    "Give the problem that made it, with its inputs in the same order."
                )


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if "U" in (ours.dtype.kind, theirs.dtype.kind):
        return np.array_equal(ours, theirs)
    return np.allclose(ours, theirs, rtol=0, atol=1e-8 * abs(1.0 * theirs).max())
