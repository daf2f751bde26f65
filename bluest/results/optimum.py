"""The result of the search for a design."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from ..support.display import Displayed, Printout, about, rounded, stored_notes, warning_notes
from ..support.schemas import JsonDocument, ReadAs, Value
from .estimate import Estimate


class Visit(NamedTuple):
    """One round's design, with the cost by the round's end and the objective as predicted."""

    cost: float
    design: Mapping[str, float]
    objective: float
    confirming: bool


class CrossSection(NamedTuple):
    """The surrogates' objective and limited quantities along one design variable."""

    values: Value
    objective: Value
    limited: Mapping[str, Value]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Optimum(Displayed, JsonDocument):
    """The result of `optimize`.

    Args:
        design: The value of each design variable.
        feasible: Whether each limit lies outside its quantity's 95% interval, on the safe side.
        objective: Its value at this design.
        objective_stderr: The standard error of that value.
        estimate: The quantities at this design, from runs of the finest model that were made after
            it was chosen. Its costs and counts are those of the whole search.
        problem: The problem with this design put in. It is not saved.
        warnings: What needs care.
        formula: The objective as it was given.
        maximized: Whether that was to be large.
        ranges: By design variable, its lowest and its highest value.
        at_most: The upper limits, by name.
        at_least: The lower limits, by name.
        stored: How many stored and imported runs were used too. No cost counts them.
        path: The `cost`, the `design` and the `objective` of each round.
        sections: By design variable, the objective and the limits around this design.
        runs: By model, the runs that `problem` learns from. They are not saved.
        store: The folder that holds the runs, or None if there is none. It is not saved.
    """

    _format = "optimum"

    design: Mapping[str, float]
    feasible: bool
    objective: float
    objective_stderr: float
    estimate: Annotated[Estimate, ReadAs(dict, Estimate._from_content)]
    problem: Any = None
    warnings: tuple[str, ...]
    formula: str
    maximized: bool
    ranges: Mapping[str, tuple[float, float]]
    at_most: Mapping[str, float]
    at_least: Mapping[str, float]
    stored: int
    path: tuple[Visit, ...]
    sections: Mapping[str, CrossSection]
    runs: Mapping[str, Any] = field(default_factory=dict)
    store: Path | None = None

    @property
    def total_cost(self) -> float:
        """The cost of all runs for this question, with those that confirmed the design."""
        return self.estimate.total_cost

    @property
    def seed(self) -> int | None:
        """The seed that repeats the run."""
        return self.estimate.seed

    def _content(self) -> dict[str, Any]:
        content = {k: x for k, x in vars(self).items() if k not in ("problem", "runs", "store")}
        return content | {
            "estimate": self.estimate._content(),
            "path": [each._asdict() for each in self.path],
            "sections": {name: each._asdict() for name, each in self.sections.items()},
        }

    def _tables(self) -> list[Printout]:
        rows = [
            [name, f"{value:.5g}", "{:g} to {:g}".format(*self.ranges[name])]
            for name, value in self.design.items()
        ]
        value = f"{self.objective:.5g}"
        if self.objective_stderr:
            value = (
                f"{rounded(self.objective, self.objective_stderr)} ± {about(self.objective_stderr)}"
            )
        notes = [f"There, {self.formula} is {value}."]
        limits = [f"{name} ≤ {value:.12g}" for name, value in self.at_most.items()]
        limits += [f"{name} ≥ {value:.12g}" for name, value in self.at_least.items()]
        if not self.feasible:
            notes.append("This design is not confirmed to be safe.")
        elif limits:
            notes.append(f"It keeps {' and '.join(limits)}, with 95% confidence.")
        details = []
        if any(each._has_tail for each in self.estimate.quantities.values()):
            details.append("These runs can miss a separate way to fail that none of them hints at.")
        title = f"Design of the {'greatest' if self.maximized else 'least'} {self.formula}"
        [measured] = replace(self.estimate, warnings=())._tables()
        more = stored_notes(self.stored) + warning_notes(self.warnings)
        return [
            Printout(title, ["variable", "value", "range"], rows, notes, details),
            replace(
                measured, title=f"{measured.title}, at that design", notes=[*measured.notes, *more]
            ),
        ]
