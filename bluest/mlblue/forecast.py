"""What an estimate is expected to take."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..support.display import Displayed, Printout, about, duration, in_runs, warning_notes
from .plan import Plan
from .statistics import Statistics


@dataclass(frozen=True, repr=False, kw_only=True)
class Forecast(Displayed):
    """What an estimate is expected to take in all, with the stored runs included.

    Args:
        evaluations: By model, the number of runs.
        costs: By model, the cost of one run.
        seconds: The time of all those runs, one after another. For a fixed plan it is the wall
            time of those that are still missing. It is None if the models were not timed.
        spent: The part of the cost that an adaptive estimate has paid already.
        cost_unit: "s" if the costs are measured times, and otherwise empty.
        warnings: What needs care.
        plan: The fixed plan, if there is one.
        statistics: The statistics that this plan was made from.
    """

    evaluations: Mapping[str, int]
    costs: Mapping[str, float]
    seconds: float | None = None
    spent: float = 0.0
    cost_unit: str = ""
    warnings: tuple[str, ...] = ()
    plan: Plan | None = None
    statistics: Statistics | None = None

    @property
    def cost(self) -> float:
        """The cost of all `evaluations`."""
        return sum(count * self.costs[name] for name, count in self.evaluations.items())

    def _tables(self) -> list[Printout]:
        if self.plan:
            return self.plan._tables()
        rows = [[name, about(count)] for name, count in self.evaluations.items()]
        notes = [
            f"About {in_runs(self.cost, self.costs, self.cost_unit, rough=True)} in all, of which "
            f"the store holds {self.spent / self.cost:.0%}. Allow for a factor of two or three.",
            f"One after another, all these runs take about {duration(self.seconds or 0)}.",
            *warning_notes(self.warnings),
        ]
        return [Printout("Forecast", ["model", "runs"], rows, notes)]
