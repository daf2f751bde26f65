"""Evaluates a group's models on a short run of samples, and turns every fault into a message."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from ..problem import Problem
from ..runs.blocks import MOST_SAMPLES
from ..runs.columns import join, select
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
SLICE = 0.03  # seconds between looks at the messages
PURPOSES = {
    "pilot": "the pilot",
    "run": "the group",
    "calibration": "the calibration's run of",
    "design": "the design's run of",
}


@dataclass(frozen=True)
class Settings:
    seed: int
    skip_failures: bool = False
    keep: bool | str = False


@dataclass
class Slice:
    """The finished samples from `start` to before `stop`, and what stopped them, if anything."""

    start: int
    stop: int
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
    """Evaluates the samples of one stream. Its `job` may be replaced by a later one of those."""

    def __init__(
        self,
        problem: Problem,
        job: Job,
        settings: Settings,
        team: Team,
        signals: Signals,
        functions: Functions,
    ) -> None:
        self.job = job
        self._settings = settings
        self._team = team
        self._signals = signals
        self._functions = functions
        # We chose a targeted run's input, and it may be far from usual.
        self._skips = settings.skip_failures or job.stream.design.kind == TARGETED
        self._layout = layout = Layout(problem)
        self._models = [problem.models[place] for place in job.models]
        self._names = job.stream.models
        self._inputs = Draws(problem, settings.seed, job.stream)
        axes: dict[str, Any] = {}
        self._readers = [OutputReader(layout, model.outputs, axes) for model in self._models]
        self._ambiguous = {n for reader in self._readers for n in reader.ambiguous_lengths}
        self._steps: list[tuple[int, Any, bool, Callable[[Any, np.ndarray], None]]] = []
        self._is_warm = False
        self._together = team.size > 1 and any(model.parallel for model in self._models)
        numbers = len(job.models) * max(layout.width, len(job.models) * len(layout.order))
        self._longest = min(MOST_NUMBERS // numbers, LONGEST_SLICE)

    def evaluate(self, start: int, stop: int) -> Slice:
        """Evaluate whole batches from `start`, until `stop`, a failure or the end of a SLICE."""
        batch = self.job.batch
        batches = 1  # a team's ranks have different clocks, and first calls are timed apart
        if self._is_warm and not self._together:
            batches = max(self._longest // batch, 1)
        stop = min(stop, (start // batch + batches) * batch)
        if self._together and self._team.leads:
            self._team.broadcast((self.job, start, stop))
        models = len(self._models)
        values = np.zeros((stop - start, models, self._layout.width))
        piece = Slice(start, start, values, np.ones(len(values), bool), np.zeros((5, models)))
        self._spent = [0.0] * (models + 1)  # seconds by model, and then to draw
        listed = range(start, min(stop, self._samples_with_rows()))
        self._inputs.note(bool(listed))
        try:
            began = perf_counter()
            self._build_models(start)
            piece.preparing = perf_counter() - began
            deadline = perf_counter() + SLICE
            while piece.stop == start or (piece.stop < stop and perf_counter() < deadline):
                self._fill_or_recover(piece, range(piece.stop, stop), batch, deadline)
        except Fault as fault:
            self._stop_at(piece, fault.samples[0], self._error(fault))
        except KeyboardInterrupt:
            self._stop_at(piece, piece.stop, Interrupted())
        if self._signals.received and self._team.size > 1:  # it could not raise in the model
            piece.stop = start
        self._note_times(piece)
        self._check_finite(piece, len(listed))
        self._make_rows(piece, listed)
        piece.values = piece.values[: piece.stop - start]
        piece.succeeded = piece.succeeded[: piece.stop - start]
        return piece

    def _stop_at(self, piece: Slice, sample: int, error: BaseException) -> None:
        """End the slice with an error, before the batch of this sample."""
        piece.error = error
        piece.stop = max(sample - sample % self.job.batch, piece.start)

    def _samples_with_rows(self) -> int:
        """Return how many of the stream's first samples need rows, for the root or for a store."""
        job = self.job
        if not self._team.leads:
            return 0
        if not job.versions:
            return job.kept
        return MOST_SAMPLES if self._settings.keep else max(MOST_ROWS // len(job.models), job.kept)

    def _build_models(self, start: int) -> None:
        """Make the steps of the hot path, unless an earlier slice has."""
        for place in range(len(self._steps), len(self._models)):
            failure = function = None
            try:
                function = self._functions.get(self.job.models[place])
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # some of UFL's errors are no Exception
                culprit = f"Building the model {self._names[place]!r}"
                failure = Fault(culprit, error, place, range(start, start + 1), fatal=True)
            self._raise_together(failure)
            vectorized = self._models[place].vectorized
            self._steps.append((place, function, vectorized, self._readers[place].read))

    def _fill(self, piece: Slice, samples: range, batch: int, deadline: float) -> None:
        """Evaluate batch after batch, at least one, until the deadline. This is the hot path."""
        values = piece.values
        spent = self._spent
        together = self._together
        signals = self._signals
        draw = self._inputs.one
        stacked = self.job.batch > 1
        process = os.getpid()
        place = -1  # stands for the sampler
        start = samples.start
        stop = start + 1
        now = perf_counter()
        try:
            signals.allow()
            while True:
                place = -1
                row = start - piece.start
                stop = start + 1 if batch == 1 else min(start - start % batch + batch, samples.stop)
                if stacked and stop - start in self._ambiguous:
                    stop = start + 1  # one sample on its own shows which axis is which
                given = self._inputs.many(range(start, stop)) if stacked else draw(start)
                before, now = now, perf_counter()
                spent[-1] += now - before
                for place, function, vectorized, read in self._steps:
                    if together:
                        self._raise_together(None)
                    if function is None:
                        continue
                    own = given[place]
                    if vectorized:
                        answer = function(own if stacked else join([own], np.array))
                        into = values[row : stop - piece.start, place]
                    else:
                        answer = function(own)
                        into = values[row, place]
                    before, now = now, perf_counter()
                    spent[place] += now - before
                    if answer is not None or self._team.leads:
                        read(answer, into)
                    if together and not np.isfinite(into).all():  # only the leader's are kept
                        raise ValueError(f"it returned {describe(into)}")
                if together:
                    self._raise_together(None)
                if signals.received:  # a solver that was told to stop may have given anything
                    signals.check()
                piece.stop = start = stop
                if stop == samples.stop or now > deadline:
                    return
        except (Fault, KeyboardInterrupt):
            raise
        except BaseException as error:
            if os.getpid() != process:  # a model's forked child must not carry on as a sampler
                code = error.code if isinstance(error, SystemExit) else 1
                os._exit(1 if isinstance(code, str) else code or 0)
            signals.check()  # libraries wrap the interrupt in errors of their own
            fatal = place < 0 or isinstance(error, SystemExit | Unavailable)
            culprit = f"The model {self._names[place]!r}" if place >= 0 else "The sampler"
            self._raise_together(Fault(culprit, error, max(place, 0), range(start, stop), fatal))
        finally:
            signals.allowed = False

    def _raise_together(self, fault: Fault | None) -> None:
        """Raise a fault on every rank of the team, wherever it happened."""
        if self._together:
            message = str(self._error(fault)) if fault else ""
            first = self._team.first_fault(fault and fault.portable(), message)
            if first and not fault:
                raise Fault(**first)
        if fault:
            raise fault

    def _fill_or_recover(self, piece: Slice, samples: range, batch: int, deadline: float) -> None:
        """Fill the slice. Skip a failed sample if that is allowed, and otherwise name it."""
        try:
            return self._fill(piece, samples, batch, deadline)
        except Fault as error:
            fault = error
        if fault.fatal:
            raise fault
        if len(fault.samples) == 1:
            piece.causes[fault.samples.start] = fault.place, in_words(fault.cause)
            if not self._skips:
                raise fault
            piece.succeeded[fault.samples.start - piece.start] = False
        else:
            for sample in fault.samples:
                self._fill_or_recover(piece, range(sample, sample + 1), 1, 0)
            if piece.causes.keys().isdisjoint(fault.samples):
                raise fault  # only the batch as a whole fails, as with a wrong shape
        piece.stop = fault.samples.stop

    def _note_times(self, piece: Slice) -> None:
        count = piece.stop - piece.start
        if not count:
            return
        *by_model, drawing = self._spent
        if self._is_warm:
            piece.timings[0] = by_model
            piece.timings[1] = count
            piece.timings[4] = drawing * np.divide(by_model, sum(by_model) or 1)
        else:
            piece.timings[2] = by_model
            piece.timings[3] = count
        self._is_warm = True

    def _check_finite(self, piece: Slice, listed: int) -> None:
        """Fail the samples that are not finite. The first `listed` of the slice need a cause."""
        finite = np.isfinite(piece.values[: piece.stop - piece.start])
        if finite.all():
            return
        faulty = ~finite.all(axis=2)
        piece.succeeded[: len(faulty)] &= ~faulty.any(axis=1)
        for row, place in np.argwhere(faulty[:listed])[::-1].tolist():
            piece.causes[piece.start + row] = place, "it returned a value that is not finite"
        if not self._skips:
            row, place = np.argwhere(faulty)[0].tolist()
            sample = piece.start + row
            culprit = f"The model {self._names[place]!r}"
            cause = f"it returned {describe(piece.values[row, place])}"
            fault = Fault(culprit, cause, place, range(sample, sample + 1))
            self._stop_at(piece, sample, self._error(fault))

    def _make_rows(self, piece: Slice, listed: range) -> None:
        """Make the rows of the `listed` samples that have finished or failed."""
        causes = sorted(each for each in piece.causes.items() if each[0] in listed)
        if not self._skips:
            causes = causes[:1]
        stop = max([piece.stop, *(sample + 1 for sample, _ in causes)])
        samples = listed[: stop - piece.start]
        if not samples:
            return
        numbers = np.arange(samples.start, samples.stop)
        for place, inputs in enumerate(self._inputs.noted(samples)):
            values = piece.values[: len(samples), place]
            ran = numbers < piece.stop
            failed = np.zeros(len(samples), bool)
            own_causes = []
            for sample, (culprit, cause) in causes:
                row = sample - piece.start
                ran[row] = place == culprit or (place < culprit and np.isfinite(values[row]).all())
                if place == culprit:
                    failed[row] = True
                    values[row] = np.nan
                    own_causes.append((sample, without_passwords(cause)))
            rows = Rows(numbers, values, failed, inputs, own_causes)
            piece.rows.append(rows if ran.all() else rows.take(ran))
        if self._settings.keep is True and self.job.versions:
            try:
                drawn = self._inputs.whole(samples)
                piece.drawn = select(drawn, piece.rows[0].numbers - piece.start)
            except ValueError as error:
                piece.rows = []
                self._stop_at(
                    piece, 0, ModelError(f"The sampler's inputs cannot be kept: {error}.")
                )

    def _error(self, fault: Fault) -> ModelError:
        """Return the error that names a fault's samples, and the first one's input."""
        try:
            shown = describe(self._inputs.one(fault.samples.start)[fault.place])
        except Exception:  # the sampler itself is at fault
            shown = "not available"
        first, last = fault.samples[0], fault.samples[-1]
        which = f"sample {first}" if first == last else f"samples {first} to {last}"
        purpose = PURPOSES.get(self.job.stream.design.kind, "the adaptive run of")
        error = ModelError(
            f"{fault.culprit} failed on {which} of {purpose} {' + '.join(self._names)} "
            f"(seed {self._settings.seed}): {in_words(fault.cause)}\nInput: {shown}"
        )
        if isinstance(fault.cause, BaseException):
            error.__cause__ = fault.cause
        return error
