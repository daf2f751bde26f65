"""Tables that print in a terminal and render in a notebook or a report."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

DIGITS = 12  # that a solver and our sums keep, at best


@dataclass(frozen=True)
class Printout:
    """A table of text, with a title above it.

    The `notes` below it are what a user should act on. The `details` are not printed, and appear
    only in a report or a notebook.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    details: Sequence[str] = ()

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows)]
        rule = ["-" * width for width in widths]
        lines = [
            "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip()
            for first, *others in [self.header, rule, *self.rows]
        ]
        return "\n".join([self.title, *lines, *self.notes])

    def html(self) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in row) + "</tr>"

        body = "".join(cells("td", row) for row in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in [*self.notes, *self.details])
        # The classes keep a notebook's MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b></p>'
            f"<table><thead>{cells('th', self.header)}</thead><tbody>{body}</tbody></table>"
            f"{notes}</div>"
        )


class Displayed:
    """Gives a result its printed and its notebook form."""

    def _tables(self) -> list[Printout]:
        raise NotImplementedError

    @property
    def notes(self) -> list[str]:
        """All that a report says below its tables. Only what you should act on is printed."""
        return [note for table in self._tables() for note in [*table.notes, *table.details]]

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


def amount(value: float) -> str:
    """Format a cost or a count."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:,.5g}"


def in_runs(cost: float, costs: Mapping[str, float], unit: str = "", *, rough: bool = False) -> str:
    """Format a cost, with what it is in runs of the first of the models that have `costs`."""
    shown = about if rough else amount
    text = f"{shown(cost)} {unit}".strip()
    first = next(iter(costs), "")
    if costs.get(first):
        text += f" (worth {shown(round(cost / costs[first], 1))} runs of {first})"
    return text


def rounded(value: float, stderr: float) -> str:
    """Format a value with as many digits as its error supports."""
    if math.inf in (abs(value), stderr):
        return f"{value:.3g}"
    digits = 10 if not value or not stderr else math.ceil(math.log10(abs(value) / stderr)) + 2
    return f"{value:.{min(max(digits, 3), DIGITS)}g}"


def error_shown(error: float, value: Any) -> str:
    """Format an error to two digits, or as the least that the value's rounding allows."""
    least = 10.0**-DIGITS * float(np.max(np.abs(value)))
    return f"below {10 ** math.ceil(math.log10(least)):.0e}" if 0 < error < least else about(error)


def about(value: float) -> str:
    """Format a number to two digits."""
    return f"{float(f'{value:.2g}'):,.0f}" if 10 <= abs(value) < 1e7 else f"{value:.2g}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{about(seconds / length)} {unit}"
    return f"{seconds:.0f} s"


def blind_spot(runs: int, model: str) -> list[str]:
    """Return a note that n runs which show no event leave it a chance of up to about 3/n."""
    if not runs:
        return []
    shown = np.format_float_positional(
        100 * (1 - 0.05 ** (1 / runs)), 2, fractional=False, trim="-"
    )
    samples = "1 sample" if runs == 1 else f"{runs:,} samples"
    return [f"{samples} of {model} can miss an effect on up to {shown}% of the inputs."]


def stored_notes(count: int) -> list[str]:
    """Return the note on so many runs that earlier calls had paid for, if there are any."""
    return [f"It also used {count:,} stored runs, which the cost leaves out."] if count else []


def warning_notes(warnings: Sequence[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]
