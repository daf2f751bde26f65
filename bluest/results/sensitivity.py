"""Which inputs matter: the Sobol' indices of each output, with their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from ..support import checks
from ..support.display import Displayed, Printout, blind_spot, warning_notes
from ..support.schemas import JsonDocument, ReadAs

WIDE = 0.2  # an interval this wide cannot rank its input
KINDS = ("first", "total")
SHOWN = 8  # inputs of each output, in print


class ByInput(dict[str, Any]):
    """An input without a name is found by its number too."""

    def __missing__(self, key: Any) -> Any:
        if str(key) not in self:
            raise KeyError(f"There is no input {key!r}; the inputs are {list(self)}.")
        return self[str(key)]


Indices = Annotated[Mapping[str, float], ReadAs(dict[str, float], ByInput)]
Interval = tuple[float, float]
Intervals = Annotated[Mapping[str, Interval], ReadAs(dict[str, Interval], ByInput)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity(Displayed, JsonDocument):
    """The result of `sensitivity`. An index is a share of an output's variance, from 0 to 1.

    A report shows the `sensitivity.json` that you save in its folder.

    Args:
        first: By output and input, the share that the input causes alone.
        total: By output and input, the share that it has any part in.
        intervals: By "first" or "total", output and input, the 95% interval.
        unexplained: By output, the share that the fitted polynomial misses.
        finest: The name of the model that the indices are about.
        runs: By model, how many runs were used.
        warnings: What needs care.
    """

    _format = "sensitivity"

    first: Mapping[str, Indices]
    total: Mapping[str, Indices]
    intervals: Mapping[str, Mapping[str, Intervals]]
    unexplained: Mapping[str, float]
    finest: str
    runs: Mapping[str, int]
    warnings: tuple[str, ...] = ()

    def interval(self, kind: str = "total") -> Mapping[str, Mapping[str, Interval]]:
        """Return the 95% intervals of the "first" or the "total" indices, by output and input."""
        checks.position(kind, KINDS, "kind of index")
        return self.intervals[kind]

    def ranking(self, output: str) -> list[str]:
        """Return the inputs by their total index for this `output`, with the largest first."""
        checks.position(output, list(self.total), "output")
        return sorted(self.total[output], key=lambda name: -self.total[output][name])

    def _tables(self, most: int = SHOWN) -> list[Printout]:
        rows = []
        for output, unexplained in self.unexplained.items():
            for place, name in enumerate(self.ranking(output)[:most]):
                cells = [cell for kind in KINDS for cell in self._cells(kind, output, name)]
                rows.append([output, name, *cells, "" if place else f"{unexplained:.1%}"])
        header = ["output", "input", "first order", "95% interval", "total", "95% interval"]
        finest_runs = self.runs[self.finest]
        title = f"Sobol' indices of {self.finest}, from {finest_runs:,} of its runs"
        if len(self.runs) > 1:
            title += f" and {sum(self.runs.values()) - finest_runs:,} of other models"
        notes = []
        if (inputs := max(map(len, self.total.values()))) > most:
            notes.append(f"These are the leading {most} of {inputs} inputs.")
        by_output = (own for kind in self.intervals.values() for own in kind.values())
        if any(high - low > WIDE for own in by_output for low, high in own.values()):
            notes.append(
                "Do not rank inputs whose intervals overlap. More runs narrow them, unless the "
                "output jumps or depends on very many numbers."
            )
        notes += warning_notes(self.warnings)
        details = blind_spot(finest_runs, self.finest)
        return [Printout(title, [*header, "unexplained"], rows, notes, details)]

    def _cells(self, kind: str, output: str, name: str) -> list[str]:
        low, high = self.intervals[kind][output][name]
        return [f"{getattr(self, kind)[output][name]:.3f}", f"[{low:.3f}, {high:.3f}]"]
