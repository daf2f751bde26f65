"""The estimate with its measured error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from ..support import checks, files
from ..support.display import Displayed, Table, amount, warning_notes
from ..support.errors import InputError


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Estimate(Displayed):
    """The result of a run, with errors that are measured on its own samples.

    Args:
        mean: By output, a number, or an array of a field's shape.
        stderr: By output, the standard error. For a field it is that of the error's norm.
        predicted_stderr: By output, the standard error that the plan predicted.
        cost: Of the samples that make up the estimate.
        seed: The seed that repeats the run.
        degrees_of_freedom: By output, those of Student's distribution in `interval`.
        samples: By group, the number of successful samples.
        failures: By group, the number of failed samples that were skipped.
        unmeasured: The groups with too few samples for their share of the error to be trusted.
        warnings: What needs care.
        unseen: By output, how far one missed rare event would move the mean. It is given where a
            model hardly varied or two hardly disagreed, and `interval` allows for it.
        reused: How many samples came from the store.
        checked: How many stored samples were evaluated again to verify it.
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
            )

    def _tables(self) -> list[Table]:
        intervals = self.interval()
        rows = []
        for output, mean in self.mean.items():
            stderr = self.stderr[output]
            shown, span = f"array {np.shape(mean)}", ""
            if output in intervals:
                shown, low, high = (_rounded(x, stderr) for x in (mean, *intervals[output]))
                span = f"[{low}, {high}]"
            predicted = self.predicted_stderr[output]
            rows.append([output, shown, f"{stderr:.3g}", span, f"{predicted:.3g}"])
        seed = "" if self.seed is None else f", seed {self.seed}"
        header = ["output", "mean", "standard error", "95% interval", "predicted error"]
        title = f"Estimate: cost {amount(self.cost)}{seed}"
        notes = warning_notes(self.warnings)
        if self.reused or self.checked:
            notes.insert(
                0,
                f"Stored samples: {self.reused:,} reused, {self.checked:,} run again as a check.",
            )
        return [Table(title, header, rows, notes)]


def _rounded(value: float, stderr: float) -> str:
    """As many digits as the error supports."""
    digits = 10 if not value or not stderr else math.ceil(math.log10(abs(value) / stderr)) + 2
    return f"{value:.{min(max(digits, 3), 16)}g}"
