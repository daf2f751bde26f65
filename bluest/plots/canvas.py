"""What all figures share: their panels, and users' names shown as they are written."""

import contextlib
import functools
import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..support.errors import InputError, warn
from ..support.privacy import shareable

MOST_PANELS = 12


class Canvas(Figure):
    """A figure that Jupyter shows, as it does a plain one only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return encoded(self)


def with_axes(width: float = 8, height: float = 3.8) -> tuple[Figure, Any]:
    """Return a figure of this size in inches, and its one panel."""
    figure = Canvas(figsize=(width, height), layout="constrained")
    return figure, figure.subplots()


def with_panels(count: int, height: float = 3) -> tuple[Figure, list[Any]]:
    """Return a figure with so many panels, or with `MOST_PANELS` if that is fewer."""
    count = min(count, MOST_PANELS)
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = Canvas(figsize=(3.3 * columns + 2, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def require(given: Any, kind: type, call: str) -> None:
    """Refuse to draw anything but this kind of result, and name the `call` that gives one."""
    if not isinstance(given, kind):
        raise InputError(f"This figure draws what {call} gives, not {type(given).__name__}.")


def literal(name: str) -> str:
    """Keep matplotlib from reading a name as mathematics, and an absolute path out of it."""
    return shareable(name).replace("$", r"\$")


def entry(name: str) -> str:
    """Return a name for a legend. The space keeps one that starts with an underscore in it."""
    return " " + literal(name)


def name_bars(axes: Any, names: Sequence[str]) -> None:
    """Label the horizontal bars at 0, 1, … with these names, from the top down."""
    axes.set_yticks(range(len(names)), map(literal, names))
    axes.invert_yaxis()


def add_legend(figure: Figure, place: Any = "outside right upper", columns: int = 1) -> None:
    """Add one legend outside the panels, in which an entry that several have stands once."""
    entries = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels()):
            entries[label] = handle
    figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)


def encoded(figure: Figure, caption: str = "", form: str = "png") -> bytes:
    """Return a figure as a file with our mark in it. A PNG file also holds its caption.

    Letters that its font lacks, such as Chinese ones, come from any other installed font.
    """
    for text in figure.findobj(Text):
        fonts = {_font_for(letter) for letter in text.get_text() if not letter.isascii()}
        text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, fonts))])
    metadata = {"Creator": "bluest"}
    if form == "png":
        metadata = {"Software": "bluest", "Description": shareable(caption)}
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format=form, dpi=130, metadata=metadata)
    return buffer.getvalue()


@functools.cache
def _font_for(letter: str) -> str | None:
    """Return a font that has this letter, and the default one if possible."""
    fonts = [f for f in font_manager.fontManager.ttflist if "Last" not in f.name]  # only boxes
    for font in sorted(fonts, key=lambda f: (f.name != "DejaVu Sans", f.name)):
        with contextlib.suppress(OSError, RuntimeError):
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    _say_that_letters_are_missing()
    return None


@functools.cache
def _say_that_letters_are_missing() -> None:
    warn(["No installed font has some letters of your names, so figures show boxes for them."])
