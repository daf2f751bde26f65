"""Several plans at once: the methods side by side, and the Pareto frontier."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support import checks
from ...support.display import Displayed, Printout, amount, in_runs, warning_notes
from ...support.errors import BluestWarning, InfeasibleError, InputError
from ...support.schemas import JsonDocument
from ..plan import METHODS, Plan
from ..statistics import Statistics, pilot_size
from .allocate import allocate


def normalized_error(plan: Plan, std: Mapping[str, float]) -> float:
    """Return the largest standard error, in high-fidelity standard deviations (equation 40)."""
    return max((plan.stderr[output] / std[output] for output in std if std[output]), default=0.0)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed, JsonDocument, Mapping[str, Plan]):
    """Maps each method to its plan. `infeasible` says why a method has none."""

    _format = "comparison"

    plans: Mapping[str, Plan]
    infeasible: Mapping[str, str]
    std: Mapping[str, float]
    pilot_cost: float | None = None

    def __getitem__(self, method: str) -> Plan:
        return self.plans[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self.plans)

    def __len__(self) -> int:
        return len(self.plans)

    def _tables(self) -> list[Printout]:
        best = self["mlblue"]
        names = [METHODS[method] for method in self]
        least = normalized_error(best, self.std) or 1.0
        rows = []
        for name, plan in zip(names, self.values()):
            error = normalized_error(plan, self.std)
            cost_ratio = f"{plan.cost / best.cost:.4g}"
            variance_ratio = f"{(error / least) ** 2:.4g}"
            rows.append([name, amount(plan.cost), cost_ratio, f"{error:.3g}", variance_ratio])
        header = ["method", "cost", "cost ÷ MLBLUE", "normalised error", "variance ÷ MLBLUE"]
        notes = [f"{METHODS[method]}: {reason}" for method, reason in self.infeasible.items()]
        notes.append("These are the plans' costs, without the pilot.")
        if self.pilot_cost and "mc" in self:
            total = best.cost + self.pilot_cost
            ratio = (normalized_error(self["mc"], self.std) / least) ** 2 * self["mc"].cost / total
            notes.append(
                f"With it, MLBLUE costs {in_runs(total, best.costs)}, and plain Monte Carlo "
                f"{ratio:,.1f} times as much for the same error."
            )
        notes += warning_notes(best.warnings)
        counts = [plan.evaluations for plan in self.values()]
        evaluations = [[m, *(amount(count[m]) for count in counts)] for m in best.costs]
        return [
            Printout("The methods side by side", header, rows, notes),
            Printout("Evaluations of each model", ["model", *names], evaluations),
        ]


def compare(statistics: Statistics, **request: Any) -> Comparison:
    """Plan by all four methods. The result maps "mlblue", "mlmc", "mfmc" and "mc" to their plans.

    Args:
        statistics: The models' covariances and costs.
        **request: Arguments of `allocate`. `groups`, `max_group_size` and `solver` apply to MLBLUE
            alone, since the other methods' groups are part of their definition.
    """
    if "method" in request:
        raise InputError("compare plans by every method, so it takes no method.")
    plans = {"mlblue": allocate(statistics, **request)}
    infeasible = {}
    shared = {k: v for k, v in request.items() if k not in ("groups", "max_group_size", "solver")}
    with warnings.catch_warnings(action="ignore", category=BluestWarning):  # said once already
        for method in list(METHODS)[1:]:
            try:
                plans[method] = allocate(statistics, method=method, **shared)
            except InfeasibleError as error:
                infeasible[method] = str(error)
    pilot_cost = (pilot_size(statistics) or 0) * float(statistics.costs.sum())
    return Comparison(plans, infeasible, statistics.std, pilot_cost or None)


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Displayed, JsonDocument):
    """One plan for each tau, with its cost and its normalised error."""

    _format = "frontier"

    taus: Sequence[float]
    plans: Sequence[Plan]
    errors: Sequence[float]

    @property
    def costs(self) -> list[float]:
        return [plan.cost for plan in self.plans]

    def _content(self) -> dict[str, Any]:
        return {**vars(self), "costs": self.costs}

    def _tables(self) -> list[Printout]:
        rows = [
            [f"{tau:.3g}", amount(plan.cost), f"{error:.3g}", f"{plan.gap:.1e}"]
            for tau, plan, error in zip(self.taus, self.plans, self.errors)
        ]
        notes = warning_notes(self.plans[0].warnings)
        return [
            Printout("Pareto frontier", ["tau", "cost", "normalised error", "gap"], rows, notes)
        ]


def pareto(statistics: Statistics, taus: Iterable[float] | None = None, **request: Any) -> Frontier:
    """Trace cost against error. The result has the lists `taus`, `costs`, `errors` and `plans`.

    Args:
        statistics: The models' covariances and costs.
        taus: The values of `tau` to plan for. By default they fall by decades, from where one
            sample is best to a cost of about 1e5 high-fidelity samples.
        **request: Arguments of `allocate`, with no goal.
    """
    if taus is None:
        unit = 1.0  # of the objective, which without scales is relative to these variances
        if request.get("scales") is not None:
            scales = checks.positive_each(request["scales"], statistics.outputs, "scales", "output")
            unit = (statistics.covariance[:, 0, 0] / scales).max() or 1.0
        taus = unit / statistics.costs[0] * 10.0 ** np.arange(0, -11, -1)
    checked = [checks.positive(tau, "tau") for tau in taus]
    if not checked:
        raise InputError("taus is empty; leave it out for the default range.")
    plans = [allocate(statistics, tau=tau, **request) for tau in checked]
    return Frontier(checked, plans, [normalized_error(plan, statistics.std) for plan in plans])
