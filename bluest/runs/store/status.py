"""How far a run is. The root writes it into the store, and any terminal may read it."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ...results.estimate import Estimate, Round
from ...support import files
from ...support.display import Displayed, Printout, duration, error_shown, in_runs, rounded
from ...support.privacy import without_passwords
from ...support.schemas import JsonDocument
from .folder import is_in_use
from .reader import find_store

State = Literal["idle", "running", "stopped", "finished"]
KILLED = "The run was killed, and may have saved a few runs more than these."
NOT_BEGUN = "No estimate has finished on this store, and none is running."


@dataclass(repr=False)
class Status(Displayed, JsonDocument):
    """A run's progress, by model, and its estimates so far, by quantity.

    The seconds that are left count from the time `written`.
    """

    _format = "status"

    state: State
    activity: str = ""  # the round that is under way, or why the run stopped
    written: float = 0.0
    evaluations: Mapping[str, int] = field(default_factory=dict)
    failures: Mapping[str, int] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    value: Mapping[str, float] = field(default_factory=dict)
    stderr: Mapping[str, float] = field(default_factory=dict)
    round_left: float | None = None
    all_left: float | None = None

    def _content(self) -> dict[str, Any]:
        return {**vars(self), "activity": without_passwords(self.activity)}

    def show(self, latest: Round) -> None:
        """Take the estimates and their errors, as far as they are finite numbers."""
        self.value = _numbers(latest.value)
        self.stderr = _numbers(latest.stderr)

    def enter(self, state: State, activity: str = "") -> None:
        """Change the state, and forget the times that were left in the one before."""
        self.state = state
        self.activity = activity
        self.round_left = self.all_left = None

    def finish(self, result: Estimate) -> None:
        """Take the values, the errors and the counts of the finished estimate."""
        self.value = _numbers(result.value)
        self.stderr = {name: result.stderr[name] for name in result.value}
        if result.costs:
            self.evaluations = result.evaluations
            self.costs = result.costs

    def _tables(self) -> list[Printout]:
        title = {
            "idle": NOT_BEGUN,
            "running": f"Running: {self.activity or 'starting, or verifying the store'}",
            "stopped": f"Stopped: {self.activity} Run the study again to go on.",
            "finished": "Finished",
        }[self.state]
        runs = [[m, f"{n:,}", f"{self.failures.get(m, 0):,}"] for m, n in self.evaluations.items()]
        tables = [
            Printout(title, ["model", "runs", "failed and skipped"], runs, list(self._notes()))
        ]
        rows = []
        for name, error in self.stderr.items():
            value = rounded(self.value[name], error) if name in self.value else "a field"
            rows.append([name, value, error_shown(error, self.value.get(name, 0))])
        if rows:
            when = "The result" if self.state == "finished" else "So far; early errors are rough"
            tables.append(Printout(when, ["quantity", "estimate", "standard error"], rows))
        return tables

    def _notes(self) -> Iterator[str]:
        age = max(time.time() - self.written, 0)
        if self.state == "running" and self.written and age > 60:
            yield f"These figures are {duration(age)} old."
        if cost := sum(self.costs.get(name, 0) * n for name, n in self.evaluations.items()):
            yield f"All these runs cost {in_runs(cost, self.costs)}."
        for seconds, what in ((self.round_left, "this round"), (self.all_left, "the whole run")):
            if seconds is not None:
                left = f"about {duration(seconds - age)}" if seconds > age else "it is overdue"
                yield f"Time left for {what}: {left}."


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    return {k: x for k, x in values.items() if isinstance(x, float) and math.isfinite(x)}


def status_of(folder: files.PathLike) -> Status:
    """Return the status of the store in this folder, allowing for a run that was killed."""
    path = find_store(folder)
    alive = is_in_use(path)  # first, since a run says that it has finished before it leaves
    found = Status("idle")
    if (path / "status.json").exists():
        found = Status.load(path / "status.json")
    elif (path / "estimate.json").exists():  # the first releases wrote no status
        result = Estimate.load(path / "estimate.json")
        found = Status("finished", failures=result.failures)
        found.finish(result)
    if found.state != "running" and alive and is_in_use(path):
        found.enter("running")
    elif found.state == "running" and not (alive or is_in_use(path)):
        found.enter("stopped", KILLED)
    return found


def note_stop(folder: files.PathLike, cause: str) -> None:
    """Record in a store's status that its run has stopped, and why."""
    found = status_of(folder)
    found.enter("stopped", cause)
    found.save(find_store(folder) / "status.json")
