"""How a failure is put into words that can travel between ranks."""

import reprlib
import sysconfig
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError, ModelError

LIBRARIES = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
MOST_SHOWN = 20  # entries of a value


@dataclass(eq=False)
class Fault(Exception):
    """A failure at one `place` in a group. It is `fatal` if no policy may skip it."""

    culprit: str
    cause: BaseException | str
    place: int
    samples: range
    fatal: bool = False

    def portable(self) -> dict[str, Any]:
        """Return the arguments for an equal fault on another rank."""
        return vars(replace(self, cause=in_words(self.cause)))


def in_words(cause: BaseException | str) -> str:
    """Describe an error, with the line of the user's code at which it was raised."""
    if isinstance(cause, str | ModelError | InputError):
        return str(cause)
    frames = traceback.extract_tb(cause.__traceback__)
    theirs = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    if frames[-1] not in theirs and type(cause) is ValueError:  # one of our own checks
        return str(cause)
    # The user's own last line says more than one deep inside a library.
    own = [frame for frame in theirs if not frame.filename.startswith(LIBRARIES)]
    frame = (own or frames)[-1]
    return f"{type(cause).__name__}: {cause} (at {Path(frame.filename).name}, line {frame.lineno})"


def describe(value: Any) -> str:
    """Show an input or an answer briefly, but with all the digits of its numbers."""
    brief = reprlib.Repr()
    brief.maxother = 600
    brief.maxdict = brief.maxlist = brief.maxtuple = MOST_SHOWN
    with np.printoptions(threshold=MOST_SHOWN, floatmode="unique"):
        if isinstance(value, dict):
            return brief.repr({name: _plain(entry) for name, entry in value.items()})
        return brief.repr(_plain(value))


def _plain(value: Any) -> Any:
    """Drop NumPy's type names from a value that is small enough to be shown whole."""
    is_small = isinstance(value, np.ndarray | np.generic) and value.size <= MOST_SHOWN
    return value.tolist() if is_small else value
