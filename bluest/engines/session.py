"""What an estimator sees of an engine and a store: the `Source` of its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..estimators.source import Draw, Measured, Series
from ..evaluation.evaluator import Settings
from ..evaluation.jobs import Job, Stream, make_job, series_job
from ..evaluation.moments import Moments
from ..evaluation.process import Signals, own_folder
from ..evaluation.sobol import MOST_DIMENSIONS, sobol_points
from ..store import run_log
from ..store.folder import Store
from ..store.tally import Tally
from ..store.verification import verify
from ..store.witnesses import Witness
from ..support.errors import OVERFLOW, ModelError
from ..support.launchers import hidden_from_children
from ..values.blocks import MOST_SAMPLES, Blocks
from ..values.layout import Layout
from ..values.problem import Problem
from ..values.samplers import as_cube
from .progress import Progress


class Engine(Protocol):
    """A place where models are evaluated."""

    workers: int

    def fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], progress: Progress) -> None:
        """Add the jobs' missing samples to their tallies and to the journal, or raise."""

    def close(self) -> BaseException | None:
        """Stop the workers, and give any error that they had in saving."""


class Session:
    """Lives on the root for one call. `notes` are warnings that belong in the result."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        engine: Engine,
        store: Store | None,
        signals: Signals,
        progress: bool,
    ) -> None:
        self.problem, self.seed, self.workers = problem, settings.seed, engine.workers
        self.cube_map = settings.cube_map
        self.reused, self.checked, self.notes = 0, 0, list[str]()
        self._settings, self._engine, self._store = settings, engine, store
        self._signals, self._progress = signals, Progress(progress)
        self._layout = Layout(problem)
        self._tallies: dict[str, Tally] = {}
        self._loaded: list[Job] = []
        self._longest: dict[str, Job] = {}

    def verify(self, store: Store, witnesses: Sequence[Witness]) -> None:
        """Refuse the store unless the models still give its witness samples."""

        def evaluate(jobs: Sequence[Job]) -> list[Moments]:
            tallies = [Tally.of(job, self._layout) for job in jobs]
            self._fill(jobs, tallies, "Verifying the store")
            return [tally.sums.total() for tally in tallies]

        self.checked = sum(witness.samples for witness in witnesses)
        self.notes += verify(store, self.problem, witnesses, evaluate)

    def sample(self, draws: Sequence[Draw], label: str) -> list[Measured]:
        jobs, tallies = self._load(draws)
        self._fill(self._logged(jobs), tallies, label)
        return [self._measured(tally, job.samples) for job, tally in zip(jobs, tallies)]

    def sample_blocks(self, series: Sequence[Series], label: str) -> list[Blocks]:
        jobs, tallies = self._load(series)
        self._fill(self._logged(jobs), tallies, label)
        return [tally.sums.blocks(job.samples) for job, tally in zip(jobs, tallies)]

    def whole_blocks(self, series: Series) -> Blocks:
        return self._tallies[self._job(series).stream].sums.whole(series.samples)

    def missing(self, requests: Sequence[Draw | Series]) -> list[int]:
        return [sum(map(len, tally.missing(job))) for job, tally in zip(*self._load(requests))]

    def stored(self, series: Series) -> int:
        _, [tally] = self._load([series])
        return sum(size for start, size in tally.sums.spans()[:1] if start == 0)

    def valued(self, series: Sequence[Series]) -> int:
        streams = {self._job(each).stream for each in series}
        return self._store.valued(streams) if self._store else MOST_SAMPLES

    def first_models(self) -> Sequence[str]:
        return list(self._store.identity["models"]) if self._store else self.problem.names

    def coordinates(self, grain: int, samples: range) -> np.ndarray:
        cube = as_cube(self.problem.sampler, self.cube_map)
        dimension = min(cube.dimension if cube else 0, MOST_DIMENSIONS)
        return sobol_points(self.seed, dimension, grain, samples, Stream(self.seed, ""))

    def seconds(self, series: Series) -> float:
        tally = self._tallies.get(self._job(series).stream)
        return float(tally.seconds()[0, 0]) if tally else 1.0

    def finished(self) -> Mapping[tuple[str, ...], int]:
        return self._store.finished() if self._store else {}

    def recall(self, name: str, key: Any, kind: Any) -> Any:
        return self._store and self._store.recall(name, key, kind)

    def remember(self, name: str, key: Any, value: Any) -> None:
        if self._store:
            self._store.save(value, self._store.request(name, key))

    def publish(self, name: str, value: Any) -> None:
        if self._store:
            self._store.save(value, self._store.path / f"{name}.json")

    def _job(self, asked: Draw | Series) -> Job:
        if isinstance(asked, Series):
            return series_job(self.problem, asked)
        return make_job(self.problem, asked.purpose, asked.models, asked.samples, asked.cost)

    def _load(self, requests: Sequence[Draw | Series]) -> tuple[list[Job], list[Tally]]:
        jobs = list(map(self._job, requests))
        # A series is read once and whole. A group's sums must end where its plan does.
        unread = {
            job.stream: replace(job, samples=MOST_SAMPLES) if job.grain else job
            for job in jobs
            if (job.stream not in self._tallies if job.grain else jobs != self._loaded)
        }
        tallies = [self._tallies.setdefault(j.stream, Tally.of(j, self._layout)) for j in jobs]
        if self._store and unread:
            filled = [self._tallies[stream] for stream in unread]
            before, self._loaded = sum(tally.samples for tally in filled), jobs
            self._store.load(list(unread.values()), filled, self._settings.keep)
            self.reused += sum(tally.samples for tally in filled) - before
        return jobs, tallies

    def _logged(self, jobs: Sequence[Job]) -> Sequence[Job]:
        """With their shares of the store's list of runs."""
        if not self._store:
            return jobs
        for job in jobs:
            longest = self._longest.setdefault(job.stream, job)
            self._longest[job.stream] = job if job.samples > longest.samples else longest
        shares = run_log.shares(self._longest)
        return [replace(job, logged=shares[job.stream]) for job in jobs]

    def _fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], label: str) -> None:
        self._progress.start(label, sum(job.samples - job.first for job in jobs))
        self._signals.allowed = False
        try:
            with own_folder(self.problem.models), hidden_from_children():
                self._engine.fill(jobs, tallies, self._progress)
        finally:
            self._progress.close()
        self._signals.allow()
        self.notes += sorted({note for tally in tallies for note in tally.notes} - set(self.notes))

    def _measured(self, tally: Tally, samples: int) -> Measured:
        moments, layout = tally.sums.total(), self._layout
        count = int(moments.counts[0])
        means = {
            output: moments.mean[:, columns, 0].reshape(-1, *layout.shapes[output])
            for output, columns in layout.columns.items()
        }
        covariances = moments.squares[..., 0] / max(count - 1, 1)
        if not np.isfinite(covariances).all():
            raise ModelError(OVERFLOW)
        by_output = dict(zip(layout.order, covariances))
        return Measured(count, samples - count, means, by_output, tally.seconds())
