"""The estimate with its measured error."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from ..support import checks, files
from ..support.display import Displayed, Table, in_runs, rounded, warning_notes
from ..support.errors import InputError


class Round(NamedTuple):
    """The state after one round: the cost so far, and the estimates and their errors by name."""

    cost: float
    value: Mapping[str, float]  # fields are left out
    stderr: Mapping[str, float]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Estimate(Displayed):
    """The result of a run, with errors that are measured on its own samples.

    Args:
        mean: By output, a number, or an array of a field's shape.
        stderr: By output, the standard error. For a field it is that of the error's norm.
        predicted_stderr: By output, the standard error that the plan predicted.
        cost: Of a plan's samples, without its pilot; or of all that an adaptive estimate ran.
        seed: The seed that repeats the run.
        degrees_of_freedom: By output, those of Student's distribution in `interval`.
        samples: By group, the number of successful samples.
        failures: By group, the number of failed samples that were skipped.
        unmeasured: The groups with too few samples for their share of the error to be trusted.
        warnings: What needs care.
        unseen: By output, how far one missed rare event would move the mean. It is given where a
            model hardly varied or two hardly disagreed, and `interval` allows for it.
        reused: How many samples came from the store.
        checked: How many stored samples were evaluated again to verify it. No cost counts them.
        evaluations: By model, how often it was evaluated, pilot included.
        costs: By model, the cost of one evaluation, with the high-fidelity model first.
        pilot_cost: The pilot's cost, or None if it is not known.
        monte_carlo_cost: What plain Monte Carlo would cost for the same largest normalised error.
        history: The `cost`, `value` and `stderr` after each round of an adaptive estimate.
        points: "random" or "sobol".
        stopped_by: What ended an adaptive estimate: "tolerance", "budget" or "max_samples".
    """

    mean: Mapping[str, Any]
    stderr: Mapping[str, float]
    predicted_stderr: Mapping[str, float]
    cost: float
    seed: int | None
    degrees_of_freedom: Mapping[str, float] = field(default_factory=dict)
    samples: Mapping[str, int] = field(default_factory=dict)
    failures: Mapping[str, int] = field(default_factory=dict)
    unmeasured: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unseen: Mapping[str, float] = field(default_factory=dict)
    reused: int = 0
    checked: int = 0
    evaluations: Mapping[str, int] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    pilot_cost: float | None = None
    monte_carlo_cost: float | None = None
    history: tuple[Round, ...] = ()
    points: str = "random"
    stopped_by: str | None = None

    @property
    def value(self) -> Mapping[str, Any]:
        """The estimates by name."""
        return self.mean

    @property
    def total_cost(self) -> float:
        """The cost of all `evaluations`, with the pilot where it is known."""
        return self.cost + (self.pilot_cost or 0)

    @property
    def conditional(self) -> bool:
        """Whether failed samples were skipped, so that the means are conditional on success."""
        return bool(self.failures)

    def interval(self, confidence: float = 0.95) -> dict[str, tuple[float, float]]:
        """By output, (low, high) at this `confidence`, from Student's t. Fields have none."""
        if not 0 < checks.number(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}.")
        intervals = {}
        for output, mean in self.mean.items():
            if np.ndim(mean) == 0:
                freedom = self.degrees_of_freedom.get(output, 1e12)
                half = float(stdtrit(freedom, (1 + confidence) / 2)) * self.stderr[output]
                half = math.hypot(half, math.log(1 - confidence) * self.unseen.get(output, 0))
                intervals[output] = (mean - half, mean + half)
        return intervals

    def save(self, path: files.PathLike) -> None:
        """Write a JSON file at `path`."""
        mean = {output: np.asarray(value).tolist() for output, value in self.mean.items()}
        content = {**vars(self), "mean": mean, "conditional": self.conditional}
        content.update(
            total_cost=self.total_cost, history=[each._asdict() for each in self.history]
        )
        files.write_document(path, "estimate", content)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read the JSON file at `path`."""
        with files.read_document(path, "estimate") as content:
            mean = {
                output: np.array(v, float) if isinstance(v, list) else checks.number(v, "A mean")
                for output, v in content["mean"].items()
            }
            stderr, predicted = (
                {output: checks.number(content[key][output], key) for output in mean}
                for key in ("stderr", "predicted_stderr")
            )
            return cls(
                mean=mean,
                stderr=stderr,
                predicted_stderr=predicted,
                cost=checks.positive(content["cost"], "cost"),
                seed=content["seed"],
                degrees_of_freedom=dict(content.get("degrees_of_freedom") or {}),
                samples=dict(content.get("samples") or {}),
                failures=dict(content.get("failures") or {}),
                unmeasured=tuple(content.get("unmeasured") or ()),
                warnings=tuple(content.get("warnings") or ()),
                unseen=dict(content.get("unseen") or {}),
                reused=checks.whole(content.get("reused") or 0, "reused"),
                checked=checks.whole(content.get("checked") or 0, "checked"),
                evaluations=dict(content.get("evaluations") or _evaluations(content)),
                costs={
                    m: checks.positive(c, "A cost") for m, c in (content.get("costs") or {}).items()
                },
                history=tuple(
                    Round(r["cost"], r["value"], r["stderr"]) for r in content.get("history") or ()
                ),
                points=content.get("points") or "random",
                stopped_by=content.get("stopped_by"),
                pilot_cost=_optional(content, "pilot_cost"),
                monte_carlo_cost=_optional(content, "monte_carlo_cost"),
            )

    def _tables(self) -> list[Table]:
        intervals, planned, rows = self.interval(), not self.history, []
        for output, mean in self.mean.items():
            stderr = self.stderr[output]
            shown, span = f"array {np.shape(mean)}", ""
            if output in intervals:
                shown, low, high = (rounded(x, stderr) for x in (mean, *intervals[output]))
                span = f"[{low}, {high}]"
            predicted = [f"{self.predicted_stderr[output]:.3g}"] * planned
            rows.append([output, shown, f"{stderr:.3g}", span, *predicted])
        header = [
            "output",
            "mean",
            "standard error",
            "95% interval",
            *["predicted error"] * planned,
        ]
        title = "Estimate" if self.seed is None else f"Estimate with seed {self.seed}"
        if self.history:
            points = self.points.replace("sobol", "Sobol")
            title += f", from {len(self.history)} rounds of {points} points"
        return [Table(title, header, rows, [*self._bill(), *warning_notes(self.warnings)])]

    def _bill(self) -> list[str]:
        line = f"Total cost: {in_runs(self.total_cost, self.costs)}"
        if self.pilot_cost is None:
            line += ", leaving out any pilot"
        elif self.pilot_cost:
            line += f", of which the pilot is {self.pilot_cost / self.total_cost:.0%}"
        if self.stopped_by:
            line += f". The {self.stopped_by} ended the run"
        lines = [f"{line}."]
        helped = sum(map(bool, self.evaluations.values())) > 1 or self.points != "random"
        if self.monte_carlo_cost and self.pilot_cost is not None and helped:
            lines.append(
                f"Plain Monte Carlo would cost {in_runs(self.monte_carlo_cost, self.costs)}, "
                f"{self.monte_carlo_cost / self.total_cost:,.1f} times as much."
            )
        if self.reused or self.checked:
            lines.append(
                f"Stored samples: {self.reused:,} reused, and {self.checked:,} run again as a "
                "check, which the cost leaves out."
            )
        return lines


def _optional(content: Mapping[str, Any], key: str) -> float | None:
    return None if content.get(key) is None else checks.number(content[key], key)


def _evaluations(content: Mapping[str, Any]) -> Counter[str]:
    """For a file that has only its groups' samples."""
    totals = Counter[str]()
    for key in ("samples", "failures"):
        for group, count in (content.get(key) or {}).items():
            totals.update(dict.fromkeys(group.split(" + "), count))
    return totals
