"""Which inputs matter: the Sobol' indices of each output, with their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..support import checks, files
from ..support.display import Displayed, Printout, blind_spot, warning_notes

WIDE = 0.2  # an interval this wide cannot rank its input
KINDS = ("first", "total")
SHOWN = 8  # inputs of each output, in print


class ByInput(dict[str, Any]):
    """An input without a name is found by its number too."""

    def __missing__(self, key: Any) -> Any:
        if str(key) not in self:
            raise KeyError(f"There is no input {key!r}; the inputs are {list(self)}.")
        return self[str(key)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity(Displayed):
    """The result of `sensitivity`. An index is a share of an output's variance, from 0 to 1.

    Args:
        first: By output and input, the share that the input causes alone.
        total: By output and input, the share that it has any part in.
        intervals: By "first" or "total", output and input, the 95% interval.
        unexplained: By output, the share that the fitted polynomial misses.
        finest: The name of the model that the indices are about.
        runs: By model, how many runs were used.
        warnings: What needs care.
    """

    first: Mapping[str, Mapping[str, float]]
    total: Mapping[str, Mapping[str, float]]
    intervals: Mapping[str, Mapping[str, Mapping[str, tuple[float, float]]]]
    unexplained: Mapping[str, float]
    finest: str
    runs: Mapping[str, int]
    warnings: tuple[str, ...] = ()

    def interval(self, kind: str = "total") -> Mapping[str, Mapping[str, tuple[float, float]]]:
        """By output and input, the 95% interval of the indices of this `kind`: first or total."""
        return self.intervals[KINDS[checks.position(kind, KINDS, "kind of index")]]

    def ranking(self, output: str) -> list[str]:
        """The inputs by their total index for this `output`, with the largest first."""
        checks.position(output, list(self.total), "output")
        return sorted(self.total[output], key=lambda name: -self.total[output][name])

    def save(self, path: files.PathLike) -> None:
        """Write a JSON file at `path`. A report shows the `sensitivity.json` in its folder."""
        files.write_document(path, "sensitivity", vars(self))

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read the JSON file at `path`."""

        def nested(content: Any, convert: Any) -> dict[str, ByInput]:
            return {o: ByInput(zip(v, map(convert, v.values()))) for o, v in content.items()}

        with files.read_document(path, "sensitivity") as content:
            return cls(
                first=nested(content["first"], float),
                total=nested(content["total"], float),
                intervals={kind: nested(content["intervals"][kind], tuple) for kind in KINDS},
                unexplained=dict(content["unexplained"]),
                finest=content["finest"],
                runs=dict(content["runs"]),
                warnings=tuple(content["warnings"]),
            )

    def _tables(self, most: int = SHOWN) -> list[Printout]:
        rows = []
        for output, unexplained in self.unexplained.items():
            for place, name in enumerate(self.ranking(output)[:most]):
                cells = [cell for kind in KINDS for cell in self._cells(kind, output, name)]
                rows.append([output, name, *cells, "" if place else f"{unexplained:.1%}"])
        header = ["output", "input", "first order", "95% interval", "total", "95% interval"]
        title = f"Sobol' indices of {self.finest}, from {self.runs[self.finest]:,} of its runs"
        if len(self.runs) > 1:
            title += f" and {sum(self.runs.values()) - self.runs[self.finest]:,} of other models"
        inputs = len(next(iter(self.total.values())))
        notes = [f"These are the leading {most} of {inputs} inputs."] if inputs > most else []
        each = (own for kind in self.intervals.values() for own in kind.values())
        if any(high - low > WIDE for own in each for low, high in own.values()):
            notes.append(
                "Do not rank inputs whose intervals overlap. More runs narrow them, unless the "
                "output jumps or depends on very many numbers."
            )
        notes += blind_spot(self.runs[self.finest], self.finest)
        return [
            Printout(title, [*header, "unexplained"], rows, notes + warning_notes(self.warnings))
        ]

    def _cells(self, kind: str, output: str, name: str) -> list[str]:
        low, high = self.intervals[kind][output][name]
        return [f"{getattr(self, kind)[output][name]:.3f}", f"[{low:.3f}, {high:.3f}]"]
