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


@dataclass(eq=False)
class Fault(Exception):
    """A failure at one `place` in a group. It is `fatal` if no policy may skip it."""

    culprit: str
    cause: BaseException | str
    place: int
    samples: range
    fatal: bool = False

    def portable(self) -> dict[str, Any]:
        """Arguments for an equal fault on another rank."""
        return vars(replace(self, cause=in_words(self.cause)))

    def error(self, where: str, shown_input: str) -> ModelError:
        first, last = self.samples[0], self.samples[-1]
        which = f"sample {first}" if first == last else f"samples {first} to {last}"
        error = ModelError(
            f"{self.culprit} failed on {which} of {where}: {in_words(self.cause)}\n"
            f"Input: {shown_input}"
        )
        error.__cause__ = None if isinstance(self.cause, str) else self.cause
        return error


def in_words(cause: BaseException | str) -> str:
    if isinstance(cause, str | ModelError | InputError):
        return str(cause)
    frames = traceback.extract_tb(cause.__traceback__)
    theirs = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    if frames[-1] not in theirs and type(cause) is ValueError:
        return str(cause)
    # The user's own last line says more than one deep inside a library.
    own = [frame for frame in theirs if not frame.filename.startswith(LIBRARIES)]
    frame = (own or frames)[-1]
    return f"{type(cause).__name__}: {cause} (at {Path(frame.filename).name}, line {frame.lineno})"


def describe(value: Any) -> str:
    brief = reprlib.Repr()
    brief.maxother, brief.maxdict, brief.maxlist, brief.maxtuple = 600, 20, 20, 20
    with np.printoptions(threshold=20, floatmode="unique"):
        if isinstance(value, dict):
            return brief.repr({name: _plain(entry) for name, entry in value.items()})
        return brief.repr(_plain(value))


def _plain(value: Any) -> Any:
    """Without NumPy's type names, where it is small enough to be shown whole."""
    small = isinstance(value, np.ndarray | np.generic) and value.size <= 20
    return value.tolist() if small else value
