"""Evaluates a group's models on a short run of samples, and turns every fault into a message."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from ..problem import Problem
from ..runs.blocks import MOST_SAMPLES
from ..runs.columns import select, stack_one
from ..runs.design import TARGETED
from ..runs.draws import Draws
from ..runs.layout import Layout
from ..runs.rows import MOST_ROWS, Rows
from ..support.errors import Interrupted, ModelError
from ..support.privacy import without_passwords
from .external import Unavailable
from .faults import Fault, describe, in_words
from .jobs import Job
from .models import Functions
from .process import Signals
from .reader import OutputReader
from .team import Team

MOST_NUMBERS = 1 << 21  # in one slice's moments, which bounds the memory
LONGEST_SLICE = 1 << 16


@dataclass(frozen=True)
class Settings:
    seed: int
    skip_failures: bool = False
    keep: bool | str = False


@dataclass
class Slice:
    """Consecutive finished samples, and what stopped them, if anything."""

    start: int
    values: np.ndarray  # samples × models × width
    succeeded: np.ndarray
    timings: np.ndarray  # as in a Record
    error: BaseException | None = None
    preparing: float = 0.0  # seconds spent on building models
    # By sample, the place of the model that failed, and the cause.
    causes: dict[int, tuple[int, str]] = field(default_factory=dict)
    rows: list[Rows] = field(default_factory=list)  # by model, with any run that stopped the slice
    drawn: dict[str, np.ndarray] = field(default_factory=dict)  # the whole inputs, for keeping


class Evaluator:
    def __init__(
        self,
        problem: Problem,
        job: Job,
        settings: Settings,
        team: Team,
        signals: Signals,
        functions: Functions,
    ) -> None:
        self._functions = functions
        if (
            job.stream.design.kind == TARGETED
        ):  # we chose these inputs, and they may be far from usual
            settings = replace(settings, skip_failures=True)
        self.job, self._settings, self._team, self._signals = job, settings, team, signals
        self._layout = layout = Layout(problem)
        self._models = [problem.models[i] for i in job.models]
        self._names = job.stream.models
        self._inputs = Draws(problem, settings.seed, job.stream)
        axes: dict[str, Any] = {}
        self._readers = [OutputReader(layout, model.outputs, axes) for model in self._models]
        self._ambiguous = {n for reader in self._readers for n in reader.ambiguous_lengths}
        self._steps: list[tuple[int, Any, bool, Callable[[Any, np.ndarray], None]]] = []
        self._reached, self._spent = 0, [0.0]  # the next sample; seconds by model, then to draw
        self._warm = False
        self._together = team.size > 1 and any(model.parallel for model in self._models)
        numbers = len(job.models) * max(layout.width, len(job.models) * len(layout.order))
        self._longest = min(MOST_NUMBERS // numbers, LONGEST_SLICE)

    def rebatched(self, job: Job) -> "Evaluator":
        """Carry on with more samples of the same stream, which may come in longer batches."""
        self.job = job
        return self

    def evaluate(self, start: int, stop: int, seconds: float) -> Slice:
        """Whole batches from `start`, until `stop`, a failure or the time is up."""
        batch = self.job.batch
        # A team's ranks have different clocks, and first calls are timed apart.
        length = max(self._longest // batch * (self._warm and not self._together), 1) * batch
        stop = min(stop, start // batch * batch + length)
        if self._together:
            self._team.announce((self.job, start, stop))
        values = np.zeros((stop - start, len(self._models), self._layout.width))
        piece = Slice(start, values, np.ones(len(values), bool), np.zeros((5, len(self._models))))
        self._reached, self._spent = start, [0.0] * (len(self._models) + 1)
        listed = range(start, min(stop, self._listed()))
        self._inputs.note(range(start, stop) if listed else listed)
        try:
            began = perf_counter()
            self._prepare(start)
            piece.preparing = perf_counter() - began
            deadline = perf_counter() + seconds
            while self._reached < stop and (self._reached == start or perf_counter() < deadline):
                try:
                    self._fill(piece, range(self._reached, stop), batch, deadline)
                except Fault as fault:
                    self._recover(fault, piece)
        except Fault as fault:
            piece.error = self._error(fault)
            self._reached = max(fault.samples[0] // batch * batch, start)
        except KeyboardInterrupt:
            piece.error, self._reached = Interrupted(), max(self._reached // batch * batch, start)
        if self._signals.received and self._team.size > 1:  # it could not raise in the model
            self._reached = start
        count = self._finish(piece, self._reached - start)
        self._list(piece, count, listed)
        return piece

    def _listed(self) -> int:
        """Return how many of the stream's first samples need rows, for the root or for a store."""
        job = self.job
        if not self._team.leads:
            return 0
        if not job.versions:
            return job.kept
        return MOST_SAMPLES if self._settings.keep else max(MOST_ROWS // len(job.models), job.kept)

    def _prepare(self, start: int) -> None:
        for place in range(len(self._steps), len(self._models)):
            model = self._models[place]
            failure, function = None, None
            try:
                function = self._functions.get(self.job.models[place])
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # some of UFL's errors are no Exception
                culprit = f"Building the model {self._names[place]!r}"
                failure = Fault(culprit, error, place, range(start, start + 1), fatal=True)
            self._agree(failure)
            self._steps.append((place, function, model.vectorized, self._readers[place].read))

    def _fill(self, piece: Slice, samples: range, batch: int, deadline: float) -> None:
        """Evaluate batch after batch, at least one, until the deadline. This is the hot path."""
        values, spent, together, draw = piece.values, self._spent, self._together, self._inputs.one
        stacked, leads, signals = self.job.batch > 1, self._team.leads, self._signals
        process, last = os.getpid(), samples.stop
        place, start, stop, now = -1, samples.start, samples.start + 1, perf_counter()
        try:
            self._signals.allow()
            while True:
                place, row = -1, start - piece.start
                stop = start + 1 if batch == 1 else min(start // batch * batch + batch, last)
                if stacked and stop - start in self._ambiguous:
                    stop = start + 1  # one sample on its own shows which axis is which
                given = self._inputs.many(start, stop) if stacked else draw(start)
                before, now = now, perf_counter()
                spent[-1] += now - before
                for place, function, vectorized, read in self._steps:
                    if together:
                        self._agree(None)
                    if function is None:
                        continue
                    if vectorized:
                        answer = function(given[place] if stacked else stack_one(given[place]))
                        into = values[row : stop - piece.start, place]
                    else:
                        answer, into = function(given[place]), values[row, place]
                    before, now = now, perf_counter()
                    spent[place] += now - before
                    if leads or answer is not None:
                        read(answer, into)
                    if together and not np.isfinite(into).all():  # only the leader's are kept
                        raise ValueError(f"it returned {describe(into)}")
                if together:
                    self._agree(None)
                if signals.received:  # a solver that was told to stop may have given anything
                    signals.check()
                self._reached = start = stop
                if stop == samples.stop or now > deadline:
                    return
        except (Fault, KeyboardInterrupt):
            raise
        except BaseException as error:
            if os.getpid() != process:  # a model's forked child must not carry on as a sampler
                code = error.code if isinstance(error, SystemExit) else 1
                os._exit(1 if isinstance(code, str) else code or 0)
            self._signals.check()  # libraries wrap the interrupt in errors of their own
            fatal = place < 0 or isinstance(error, SystemExit | Unavailable)
            culprit = f"The model {self._names[place]!r}" if place >= 0 else "The sampler"
            self._agree(Fault(culprit, error, max(place, 0), range(start, stop), fatal))
        finally:
            self._signals.allowed = False

    def _agree(self, fault: Fault | None) -> None:
        """Raise a fault on every rank of the team, wherever it happened."""
        if self._together:
            message = str(self._error(fault)) if fault else ""
            report = self._team.first_fault(fault and fault.portable(), message)
            fault = fault or (Fault(**report) if report else None)
        if fault:
            raise fault

    def _recover(self, fault: Fault, piece: Slice) -> None:
        """Skip what failed if that is allowed; else name the very sample, and raise."""
        samples, skip = fault.samples, self._settings.skip_failures
        if len(samples) == 1 and not fault.fatal:
            piece.causes[samples[0]] = fault.place, in_words(fault.cause)
        if fault.fatal or (len(samples) == 1 and not skip):
            raise fault
        failed = list(samples) if len(samples) == 1 else []
        for index in () if failed else samples:
            try:
                self._fill(piece, range(index, index + 1), 1, 0)
            except Fault as own:
                piece.causes[index] = own.place, in_words(own.cause)
                if not skip:
                    raise
                failed.append(index)
        if not failed:
            raise fault  # only the batch as a whole fails, as with a wrong shape
        piece.succeeded[np.subtract(failed, piece.start)] = False
        self._reached = samples.stop

    def _finish(self, piece: Slice, count: int) -> int:
        """Note the times, and return how many samples have finished. Those must be finite."""
        if count:
            spent = self._spent
            piece.timings[0 if self._warm else 2] = spent[:-1]
            piece.timings[1 if self._warm else 3] = count
            piece.timings[4] = spent[-1] * self._warm * np.divide(spent[:-1], sum(spent[:-1]) or 1)
            self._warm = True
        if not np.isfinite(piece.values[:count]).all():
            faulty = ~np.isfinite(piece.values[:count]).all(axis=2)
            piece.succeeded[:count] &= ~faulty.any(axis=1)
            listed = faulty[: max(self._listed() - piece.start, 0)]
            for row, place in np.argwhere(listed)[::-1].tolist():
                piece.causes[piece.start + row] = place, "it returned a value that is not finite"
            if not self._settings.skip_failures:
                row, place = np.argwhere(faulty)[0].tolist()
                cause = f"it returned {describe(piece.values[row, place])}"
                index, culprit = piece.start + row, f"The model {self._names[place]!r}"
                piece.error = self._error(Fault(culprit, cause, place, range(index, index + 1)))
                count = max(index // self.job.batch * self.job.batch - piece.start, 0)
        return count

    def _list(self, piece: Slice, count: int, listed: range) -> None:
        """Make the rows of the `listed` samples, and cut the slice to the finished ones."""
        causes = sorted(piece.causes.items())[: None if self._settings.skip_failures else 1]
        samples = listed[: max([count, *(sample + 1 - piece.start for sample, _ in causes)])]
        for place, inputs in enumerate(self._inputs.noted(samples) if samples else ()):
            numbers, values = (
                np.arange(samples.start, samples.stop),
                piece.values[: len(samples), place],
            )
            ran, failed, own = numbers < piece.start + count, np.zeros(len(samples), bool), []
            for sample, (culprit, cause) in (each for each in causes if each[0] in samples):
                row = sample - piece.start
                ran[row] = place == culprit or (place < culprit and np.isfinite(values[row]).all())
                if place == culprit:
                    failed[row], values[row] = True, np.nan
                    own.append((sample, without_passwords(cause)))
            rows = Rows(numbers, values, failed, inputs, own)
            piece.rows.append(rows if ran.all() else rows.take(ran))
        if self._settings.keep is True and self.job.versions and samples:
            try:
                drawn = self._inputs.whole(samples)
                piece.drawn = select(drawn, piece.rows[0].numbers - piece.start)
            except ValueError as error:
                count, piece.rows = 0, []
                piece.error = ModelError(f"The sampler's inputs cannot be kept: {error}.")
        piece.values, piece.succeeded = piece.values[:count], piece.succeeded[:count]

    def _error(self, fault: Fault) -> ModelError:
        try:
            shown = describe(self._inputs.one(fault.samples.start)[fault.place])
        except Exception:  # the sampler itself is at fault
            shown = "not available"
        purposes = {"pilot": "the pilot", "run": "the group"}
        purpose = purposes.get(self.job.stream.design.kind, "the adaptive run of")
        where = f"{purpose} {' + '.join(self._names)} (seed {self._settings.seed})"
        return fault.error(where, shown)
