"""What all figures share: their panels, and users' names shown as they are written."""

import contextlib
import functools
import io
import math
import warnings
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..support.errors import InputError, warn
from ..support.privacy import shareable

MOST_PANELS = 12


class Canvas(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def with_panels(count: int, height: float = 3) -> tuple[Figure, list[Any]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = Canvas(figsize=(3.3 * columns + 2, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def require(given: Any, kind: type, call: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"This figure draws what {call} gives, not {type(given).__name__}.")


def literal(name: str) -> str:
    """Keeps matplotlib from reading a name as mathematics, and an absolute path out of it."""
    return shareable(name).replace("$", r"\$")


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
    """The default font if it has this letter."""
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
