"""How far a run is. The root writes it into the store, and any terminal may read it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from ..support import files
from ..support.display import Displayed, Printout, duration, error_shown, in_runs, rounded
from ..support.privacy import without_passwords
from ..values.estimate import Estimate
from .folder import is_in_use
from .reader import find_store

KILLED = "The run was killed, and may have saved a few runs more than these."


@dataclass(frozen=True, repr=False)
class Status(Displayed):
    """The mappings are by model, or by quantity. Times that are left count from `written`."""

    state: str  # "running", "stopped" or "finished"
    activity: str = ""  # the round that is under way, or why the run stopped
    written: float = 0.0
    evaluations: Mapping[str, int] = field(default_factory=dict)
    failures: Mapping[str, int] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    value: Mapping[str, float] = field(default_factory=dict)
    stderr: Mapping[str, float] = field(default_factory=dict)
    round_left: float | None = None
    all_left: float | None = None

    def save(self, path: files.PathLike) -> None:
        content = {**vars(self), "activity": without_passwords(self.activity)}
        files.write_document(path, "status", content)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "status") as content:
            return cls(**{key: content[key] for key in cls.__dataclass_fields__})

    def finished(self, result: Estimate) -> Self:
        numbers = {name: value for name, value in result.value.items() if isinstance(value, float)}
        errors = {name: result.stderr[name] for name in result.value}
        counts = {"evaluations": result.evaluations, "costs": result.costs} if result.costs else {}
        return replace(self, state="finished", value=numbers, stderr=errors, **counts)  # type: ignore[arg-type]

    def _tables(self) -> list[Printout]:
        age = max(time.time() - self.written, 0)
        notes = [f"These figures are {duration(age)} old."] * (age > 60 and self.state == "running")
        if cost := sum(self.costs.get(name, 0) * n for name, n in self.evaluations.items()):
            notes.append(f"All these runs cost {in_runs(cost, self.costs)}.")
        for seconds, what in ((self.round_left, "this round"), (self.all_left, "the whole run")):
            if self.state == "running" and seconds is not None:
                left = f"about {duration(seconds - age)}" if seconds > age else "it is overdue"
                notes.append(f"Time left for {what}: {left}.")
        title = {
            "running": f"Running: {self.activity or 'starting, or verifying the store'}",
            "stopped": f"Stopped: {self.activity} Run the study again to go on.",
            "finished": "Finished",
        }[self.state]
        runs = [[m, f"{n:,}", f"{self.failures.get(m, 0):,}"] for m, n in self.evaluations.items()]
        tables = [Printout(title, ["model", "runs", "failed and skipped"], runs, notes)]
        values = [
            [n, rounded(self.value[n], e), error_shown(e, self.value[n])]
            if n in self.value
            else [n, "a field", error_shown(e, 0)]
            for n, e in self.stderr.items()
        ]
        header = ["quantity", "estimate", "standard error"]
        when = "The result" if self.state == "finished" else "So far; early errors are rough"
        return tables + [Printout(when, header, values)] * bool(values)


def status_of(folder: files.PathLike) -> Status:
    path = find_store(folder)
    alive = is_in_use(path)  # first, since a run says that it has finished before it leaves
    found = Status("running")
    if (path / "status.json").exists():
        found = Status.load(path / "status.json")
    elif (path / "estimate.json").exists() and not alive:  # from a release that wrote no status
        result = Estimate.load(path / "estimate.json")
        found = replace(found.finished(result), failures=result.failures)
    if found.state != "running" and alive and is_in_use(path):
        return replace(found, state="running", activity="", round_left=None, all_left=None)
    if found.state == "running" and not (alive or is_in_use(path)):
        return replace(found, state="stopped", activity=KILLED)
    return found


def note_stop(folder: files.PathLike, cause: str) -> None:
    found = replace(status_of(folder), state="stopped", activity=cause)
    found.save(find_store(folder) / "status.json")
