"""Keeps a store's status up to date."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Mapping

from ...results.estimate import Estimate, Round
from ...runs.runs import Runs
from ...runs.store.status import Status
from ...support.errors import StoreError

EVERY = 2.0  # seconds between two writes, at least


class StatusWriter:
    """Writes what `bluest status` shows, on the root."""

    def __init__(self, runs: Runs, workers: int, publish: Callable[[str, Status], None]) -> None:
        self._publish = publish
        self._runs = runs
        self._workers = workers
        self._status = Status("running")
        self._forecast: Callable[[], Mapping[str, int]] | None = None
        self._began = time.monotonic()
        self._due = 0.0
        self.is_open = False  # until the store is known to be this problem's

    def note(self, latest: Round, forecast: Callable[[], Mapping[str, int]] | None) -> None:
        """Take the estimates so far. `forecast` gives each model's runs at the end."""
        self._status.show(latest)
        self._forecast = forecast

    def update(self, activity: str, round_left: float | None, *, anyway: bool = False) -> None:
        """Write the status of a running round if that is due, or `anyway`."""
        now = time.monotonic()
        status = self._status
        if not self.is_open or (now < self._due and not anyway):
            return
        seconds = self._count()
        status.enter("running", activity)
        status.round_left = round_left
        # A forecast takes time, so only a slow run gets one.
        if self._forecast and round_left is not None and now > self._began + EVERY:
            missing = Counter(self._forecast()) - Counter(status.evaluations)
            waits = (max(runs / self._workers, 1) * seconds[name] for name, runs in missing.items())
            status.all_left = max(sum(waits), round_left)
        self._write()

    def end(self, outcome: object) -> None:
        """Record the result, or the error that stopped the run."""
        if not self.is_open:
            return
        self._count()
        self._status.enter("finished")
        if isinstance(outcome, Estimate):
            self._status.finish(outcome)
        elif isinstance(outcome, KeyboardInterrupt):
            self._status.enter("stopped", "Interrupted.")
        elif isinstance(outcome, BaseException):
            cause = (str(outcome).splitlines() or [type(outcome).__name__])[0].rstrip(".")
            cause = cause.encode(errors="replace").decode()
            self._status.enter("stopped", f"{cause}. Deal with that first.")
        self._write()

    def _count(self) -> dict[str, float]:
        """Put each model's runs and its cost into the status, and return the time of one run."""
        names = self._runs.problem.names
        done = dict.fromkeys(names, 0)
        failed = Counter[str]()
        seconds = dict.fromkeys(names, 0.0)
        for stream, tally in self._runs.tallies():
            finished, successes = tally.counts()
            members = [name for name in names if name in stream.models]
            for name, each in zip(members, tally.seconds()[0].tolist()):
                if finished > done[name]:
                    seconds[name] = each
                done[name] += finished
                failed[name] += finished - successes
        declared = zip(names, self._runs.problem.models)
        self._status.costs = {name: model.cost or seconds[name] for name, model in declared}
        self._status.evaluations = done
        self._status.failures = +failed  # without the zeros
        return seconds

    def _write(self) -> None:
        self._status.written = time.time()
        with contextlib.suppress(StoreError):  # the journals will tell of a full disk
            self._publish("status", self._status)
        self._due = time.monotonic() + EVERY
