"""The estimate with its measured error, and how it is combined from the groups' samples."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from . import checks, files
from .display import Displayed, Table, amount, warning_notes
from .errors import InputError, ModelError
from .plan import Plan
from .statistics import Statistics
from .unseen import alike, blind_weight, event_size

FEWEST_TO_MEASURE = 10


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Estimate(Displayed):
    """Means by output, with standard errors measured on the run's own samples.

    A field's mean is an array, and its `stderr` is the root mean square of the error's norm.
    `samples` and `failures` are by group. `unmeasured` names the groups that had too few samples
    for their share of the error to be trusted. Where a model never varied or two never disagreed,
    `unseen` is how far one missed event would move the mean; the interval allows for it. `reused`
    samples came from the store, and `checked` stored ones were evaluated again to verify it.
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
        """Student-t intervals (Welch–Satterthwaite) of the outputs that are numbers."""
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
        mean = {output: np.asarray(value).tolist() for output, value in self.mean.items()}
        content = {**vars(self), "mean": mean, "conditional": self.conditional}
        files.write_document(path, "estimate", content)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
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


@dataclass(frozen=True)
class Measured:
    """One group's successful samples: by output, the models' means and their covariance."""

    samples: int
    failures: int
    means: Mapping[str, np.ndarray]
    covariances: Mapping[str, np.ndarray]


def sample_variances(plan: Plan, measured: Sequence[Measured]) -> np.ndarray:
    """Outputs × groups: the variance of one weighted sample; predicted where there is only one."""
    variances = np.zeros((len(plan.outputs), len(plan.groups)))
    for k, (group, found) in enumerate(zip(plan.groups, measured)):
        for s, output in enumerate(plan.outputs):
            weights = np.array(group.weights.get(output, ()))
            if found.samples > 1 and weights.any():
                terms = np.outer(weights, weights) * found.covariances[output]
                variances[s, k] = max(math.fsum(terms.flat), 0.0)
            elif weights.any():
                at_most = plan.stderr[output] ** 2 * group.samples
                variances[s, k] = group.variance.get(output, at_most)
    return variances


def combine(
    plan: Plan, measured: Sequence[Measured], seed: int | None, pilot: Statistics | None = None
) -> Estimate:
    for group, found in zip(plan.groups, measured):
        if not found.samples:
            raise ModelError(f"All {found.failures} samples of the group {group.name} failed.")
    counts = np.array([found.samples for found in measured])
    shares = dict(zip(plan.outputs, sample_variances(plan, measured) / counts))
    names = [group.name for group in plan.groups]
    unmeasured = {name: n for name, n in zip(names, counts) if n < FEWEST_TO_MEASURE}
    failures = {name: found.failures for name, found in zip(names, measured) if found.failures}
    warnings = []
    if unmeasured:
        listed = "; ".join(f"{name} has {count}" for name, count in unmeasured.items())
        lone = " A lone sample's share comes from the pilot." if 1 in counts else ""
        warnings.append(
            f"Too few samples to measure the error well ({listed}), so the error bars may be too "
            f"narrow.{lone} A tighter tolerance or a larger budget gives more."
        )
    if failures:
        warnings.append(
            f"{sum(failures.values())} failed samples were skipped. Each group's mean is "
            "conditional on success, which biases the estimate by more than the error bars show."
        )
    unseen = {s: size for s in plan.outputs if (size := _unseen(plan, measured, s, pilot))}
    if unseen:
        warnings.append(
            f"In {', '.join(map(repr, unseen))}, a model varied or two models disagreed "
            "seldom or never, so a rare event may have been missed. The standard error leaves "
            "that out, and the interval is widened by a guess at its size. If the output can have "
            "such events, use a larger pilot, or ask for more samples with a Limit."
        )
    return Estimate(
        unseen=unseen,
        mean={output: _mean(plan, measured, output) for output in plan.outputs},
        stderr={output: math.sqrt(math.fsum(share)) for output, share in shares.items()},
        predicted_stderr=dict(plan.stderr),
        cost=plan.cost,
        seed=seed,
        degrees_of_freedom={output: _freedom(share, counts) for output, share in shares.items()},
        samples=dict(zip(names, counts.tolist())),
        failures=failures,
        unmeasured=tuple(unmeasured),
        warnings=tuple(warnings),
    )


def _unseen(
    plan: Plan, measured: Sequence[Measured], output: str, pilot: Statistics | None
) -> float:
    """How far one event that no sample showed would move the estimate."""
    seen = [
        (found.samples, float(abs(found.means[output][i]).max()), found.covariances[output][i, i])
        for group, found in zip(plan.groups, measured)
        for i, weight in enumerate(group.weights.get(output, ()))
        if weight
    ]
    samples, mean, variance = max(seen, key=lambda entry: (entry[2] > 0, entry[0]))
    (size, few), shifts = event_size(mean, variance, samples), []
    for group, found in zip(plan.groups, measured):
        weights, count = group.weights.get(output, ()), found.samples
        weight, who = blind_weight(
            weights, found.means[output], found.covariances[output], count, few
        )
        if count == 1 and not who and any(weights) and group.variance.get(output) == 0:
            weight, who = max((abs(w), [i]) for i, w in enumerate(weights))
        if who and pilot:  # a pilot that saw nothing either is evidence too
            matrix = pilot.covariance[pilot.outputs.index(output)]
            i, *other = (pilot.models.index(group.models[k]) for k in who)
            if alike(matrix, i, *other) if other else matrix[i, i] == 0:
                count += pilot.samples or 0
        shifts.append(weight * size / count)
    return math.hypot(*shifts)


def _mean(plan: Plan, measured: Sequence[Measured], output: str) -> Any:
    # The weights' sums are known, so each model can be centred: a large mean then costs no digits.
    centres: dict[str, Any] = {}
    total = 0.0
    for group, found in zip(plan.groups, measured):
        for model, weight, mean in zip(
            group.models, group.weights.get(output, ()), found.means[output]
        ):
            if weight:
                total = total + weight * (mean - centres.setdefault(model, mean))
    total = total + centres[plan.high_fidelity]
    return total if np.ndim(total) else float(total)


def _freedom(shares: np.ndarray, counts: np.ndarray) -> float:
    if not shares.any():
        return float(max(counts.sum() - 1, 1))
    return 1 / math.fsum((shares / math.fsum(shares)) ** 2 / np.maximum(counts - 1, 1))
