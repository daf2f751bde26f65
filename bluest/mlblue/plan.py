"""A linear unbiased estimator: groups of models, their counts and their weights."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..support import checks
from ..support.display import Displayed, Printout, amount, in_runs, warning_notes
from ..support.errors import InputError
from ..support.frozen import settle
from ..support.schemas import JsonDocument
from .statistics import Statistics

METHODS = {"mlblue": "MLBLUE", "mlmc": "MLMC", "mfmc": "MFMC", "mc": "Monte Carlo"}
LARGEST_BIAS = 1e-9


@dataclass(frozen=True)
class Group:
    """Models that are evaluated together, on the same input.

    Args:
        models: Their names.
        samples: How many inputs they are evaluated on.
        weights: By output, one number for each model.
        variance: By output, the predicted variance of one weighted sample.
    """

    models: tuple[str, ...]
    samples: float  # an int if it is whole
    weights: Mapping[str, tuple[float, ...]]
    variance: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settle(self, models=checks.names(self.models, "a group's models"))
        if checks.positive(self.samples, f"samples of the group {self.name}").is_integer():
            settle(self, samples=int(self.samples))
        weights = {}
        for output, given in self.weights.items():
            label = f"A weight of the group {self.name}"
            weights[output] = tuple(checks.number(weight, label) for weight in given)
            if len(given) != len(self.models):
                raise InputError(f"The group {self.name} has {len(given)} weights of {output!r}.")
        settle(self, weights=weights)

    @property
    def name(self) -> str:
        return " + ".join(self.models)


@dataclass(frozen=True, repr=False, kw_only=True)
class Plan(Displayed, JsonDocument):
    """An estimator: the sum, over the groups, of the weights times the group's sample means.

    Args:
        method: "mlblue", "mlmc", "mfmc" or "mc".
        groups: Each `Group`, with its count and its weights.
        cost: Of all its samples.
        stderr: By output, the standard error that the statistics predict.
        gap: A bound on how far the plan's objective is above the optimum, as a fraction.
        costs: By model, the cost of one evaluation.
        warnings: What needs care.
    """

    _format = "plan"

    method: str
    groups: tuple[Group, ...]
    cost: float
    stderr: Mapping[str, float]
    gap: float
    costs: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        settle(
            self,
            groups=tuple(self.groups),
            cost=checks.positive(self.cost, "cost"),
            stderr={s: checks.number(v, f"stderr of {s!r}") for s, v in self.stderr.items()},
            costs={m: checks.positive(c, f"The cost of {m!r}") for m, c in self.costs.items()},
            warnings=tuple(self.warnings),
        )
        checks.names(self.stderr, "the outputs in stderr")
        checks.names([" + ".join(sorted(group.models)) for group in self.groups], "groups")
        for group in self.groups:
            for output in group.weights:
                checks.position(output, self.outputs, "output in weights:")
        if len({self._target(output) for output in self.outputs}) > 1:
            raise InputError("The plan's outputs disagree on which model is the high-fidelity one.")

    def _target(self, output: str) -> str:
        """Return the one model whose weights sum to 1, provided that the others' sum to 0."""
        terms = defaultdict(list)
        for group in self.groups:
            for model, weight in zip(group.models, group.weights.get(output, ())):
                terms[model].append(weight)
        totals = {
            model: math.fsum(weights)
            for model, weights in terms.items()
            if abs(math.fsum(weights)) > LARGEST_BIAS * max(map(abs, weights))
        }
        if len(totals) != 1 or abs(sum(totals.values()) - 1) > LARGEST_BIAS:
            raise InputError(
                f"The plan is biased: the weights of {output!r} must sum to 1 on the high-fidelity "
                f"model and to 0 on every other, but their sums are {totals}."
            )
        return next(iter(totals))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.stderr)

    @property
    def high_fidelity(self) -> str:
        """The model whose mean the plan estimates."""
        return self._target(self.outputs[0])

    @property
    def evaluations(self) -> dict[str, int | float]:
        """How often each model is evaluated."""
        totals: dict[str, int | float] = dict.fromkeys(self.costs, 0)
        for group in self.groups:
            for model in group.models:
                totals[model] = totals.get(model, 0) + group.samples
        return totals

    def variance(self, statistics: Statistics) -> dict[str, float]:
        """Return the exact variance of this estimator if `statistics` were the truth."""
        totals = dict.fromkeys(self.outputs, 0.0)
        for group in self.groups:
            for output, weights in group.weights.items():
                share = sample_variance(statistics, output, group.models, weights)
                totals[output] += share / group.samples
        return totals

    def _content(self) -> dict[str, Any]:
        return asdict(self)

    def _tables(self) -> list[Printout]:
        def share(group: Group) -> str:
            if not self.costs.keys() >= set(group.models):
                return ""
            return f"{cost_of([group], self.costs) / self.cost:.1%}"

        errors = ", ".join(f"{output} {stderr:.3g}" for output, stderr in self.stderr.items())
        finest = {m: c for m, c in self.costs.items() if m == self.high_fidelity}
        cost = in_runs(self.cost, finest)
        method = METHODS.get(self.method, self.method)
        return [
            Printout(
                f"{method} plan: cost {cost}, gap to the optimum ≤ {self.gap:.1e}",
                ["group", "samples", "share of cost"],
                [[group.name, amount(group.samples), share(group)] for group in self.groups],
                [f"Predicted standard error: {errors}", *warning_notes(self.warnings)],
            )
        ]


def sample_variance(
    statistics: Statistics, output: str, models: Sequence[str], weights: Sequence[float]
) -> float:
    """Return the variance of the weighted sum of one sample of these models."""
    used = {model: weight for model, weight in zip(models, weights) if weight}
    rows = [checks.position(model, statistics.models, "model") for model in used]
    matrix = statistics.covariance[checks.position(output, statistics.outputs, "output")]
    block = matrix[np.ix_(rows, rows)]
    if np.isnan(block).any():
        raise InputError(f"The statistics lack a covariance of {output!r} in {' + '.join(used)}.")
    # Nearly equal models cancel, so use the extra digits where the platform has them.
    vector = np.array(list(used.values()), dtype=np.longdouble)
    return max(float(vector @ block @ vector), 0.0)


def cost_of(groups: Sequence[Group], costs: Mapping[str, float]) -> float:
    """Return the cost of all these groups' samples."""
    return math.fsum(group.samples * costs[model] for group in groups for model in group.models)


def predicted_error(groups: Sequence[Group], output: str) -> float:
    """Return the standard error that these groups' variances predict."""
    return math.sqrt(sum(group.variance[output] / group.samples for group in groups))


def require_whole(plan: Plan) -> None:
    if any(not isinstance(group.samples, int) for group in plan.groups):
        raise InputError("The plan has fractional counts. Allocate it without integer=False.")
