"""What all figures share: their panels, and users' names shown as they are written."""

import contextlib
import functools
import io
import math
import warnings
from collections.abc import Collection
from typing import Any

from matplotlib import colormaps, font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..support.errors import InputError, warn
from ..support.privacy import shareable

MOST_PANELS = 12


class Canvas(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def with_axes(width: float, height: float) -> tuple[Figure, Any]:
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
    if not isinstance(given, kind):
        raise InputError(f"This figure draws what {call} gives, not {type(given).__name__}.")


def literal(name: str) -> str:
    """Keep matplotlib from reading a name as mathematics, and an absolute path out of it."""
    return shareable(name).replace("$", r"\$")


def entry(name: str) -> str:
    """Return a name for a legend. The space keeps one that starts with an underscore in it."""
    return " " + literal(name)


def colours(models: Collection[str]) -> dict[str, Any]:
    palette = colormaps["tab10" if len(models) <= 10 else "tab20"]
    return {model: palette(k % palette.N) for k, model in enumerate(models)}


def add_legend(figure: Figure, place: Any = "outside right upper", columns: int = 1) -> None:
    """Add one legend outside the panels, in which an entry that several have stands once."""
    entries = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels()):
            entries[label] = handle
    figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)


def png(figure: Figure, caption: str = "", dpi: int = 130) -> bytes:
    """Letters that its font lacks, such as Chinese ones, come from any other installed font."""
    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    fonts = sorted({font for font in map(_font_for, letters) if font} - {"DejaVu Sans"})
    for text in texts if fonts else ():
        text.set_fontfamily([*text.get_fontfamily(), *fonts])
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not supp"
        )
        metadata = {"Software": "bluest", "Description": shareable(caption)}
        figure.savefig(buffer, format="png", dpi=dpi, metadata=metadata)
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
