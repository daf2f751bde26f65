"""Keeps a store's status up to date."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..runs.runs import Runs
from ..store.status import Status
from ..support.errors import StoreError
from ..values.estimate import Estimate, Round

EVERY = 2.0  # seconds between two writes, at least


class Bulletin:
    def __init__(self, runs: Runs, workers: int, publish: Callable[[str, Status], None]) -> None:
        self._publish = publish
        self._runs, self._workers, self._status = runs, workers, Status("running")
        self._final: Callable[[], Mapping[str, int]] | None = None
        self._began, self._due = time.monotonic(), 0.0
        self.is_open = False  # until the store is known to be this problem's

    def note(self, latest: Round, final: Callable[[], Mapping[str, int]] | None) -> None:
        """`final` forecasts each model's runs. Only a slow run asks it."""
        finite = {name: error for name, error in latest.stderr.items() if np.isfinite(error)}
        values = {name: value for name, value in latest.value.items() if np.isfinite(value)}
        self._status, self._final = replace(self._status, value=values, stderr=finite), final

    def update(self, activity: str, round_left: float | None, *, anyway: bool = False) -> None:
        if self.is_open and (anyway or time.monotonic() >= self._due):
            self._write(replace(self._counted(round_left), activity=activity))

    def end(self, outcome: object) -> None:
        """With the result, or with the error that stopped the run."""
        if not self.is_open:
            return
        self._final = None
        status = replace(self._counted(None), state="finished")
        if isinstance(outcome, KeyboardInterrupt):
            status = replace(status, state="stopped", activity="Interrupted.")
        elif isinstance(outcome, BaseException):
            cause = (str(outcome).splitlines() or [type(outcome).__name__])[0].rstrip(".")
            cause = cause.encode(errors="replace").decode()
            status = replace(status, state="stopped", activity=f"{cause}. Deal with that first.")
        self._write(status.finished(outcome) if isinstance(outcome, Estimate) else status)

    def _counted(self, round_left: float | None) -> Status:
        names, failed = self._runs.problem.names, Counter[str]()
        done, seconds = dict.fromkeys(names, 0), dict[str, float]()
        for stream, tally in self._runs.tallies():
            finished, successes = tally.counts()
            members = [name for name in names if name in stream.models]
            for name, each in zip(members, tally.seconds()[0].tolist()):
                seconds[name] = each if finished > done[name] else seconds.get(name, 0.0)
                done[name], failed[name] = (
                    done[name] + finished,
                    failed[name] + finished - successes,
                )
        declared = zip(names, self._runs.problem.models)
        costs = {name: model.cost or seconds.get(name, 0.0) for name, model in declared}
        all_left = None
        if self._final and round_left is not None and time.monotonic() > self._began + EVERY:
            more = [
                (n - done[m], seconds.get(m, 0)) for m, n in self._final().items() if n > done[m]
            ]
            all_left = max(sum(max(n / self._workers, 1) * each for n, each in more), round_left)
        counts = {"evaluations": done, "failures": +failed, "costs": costs}
        return replace(self._status, round_left=round_left, all_left=all_left, **counts)  # type: ignore[arg-type]

    def _write(self, status: Status) -> None:
        with contextlib.suppress(StoreError):  # the journals will tell of a full disk
            self._publish("status", replace(status, written=time.time()))
        self._due = time.monotonic() + EVERY
