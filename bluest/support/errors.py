"""Everything that bluest raises or warns with."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

from .privacy import without_passwords

OVERFLOW = "The outputs are so large that their squares overflow. Rescale them."


class BluestError(Exception):
    """The base of bluest's errors. If one stops a call, `store` is the folder to resume from."""

    store: Path | None = None

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_passwords(a) if isinstance(a, str) else a for a in args))


class InputError(BluestError, ValueError):
    """An argument or a file is not valid."""


class InfeasibleError(BluestError):
    """No plan can keep the requested limits."""


class SolverError(BluestError):
    """The optimiser broke down, so there is no plan to trust."""


class ModelError(BluestError):
    """A model or the sampler failed on one sample."""


class StoreError(BluestError):
    """A store belongs to another study, is in use, or cannot be written."""


class Interrupted(KeyboardInterrupt):
    """SIGINT or SIGTERM stopped the sampling; `except Exception` does not swallow it."""

    store: Path | None = None


class BluestWarning(UserWarning):
    """Something was repaired, or a result needs care."""


def warn(messages: Iterable[str]) -> None:
    """Issue warnings that point at the user's line."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("bluest."):
        frame = frame.f_back
        level += 1
    for message in messages:
        warnings.warn(message, BluestWarning, stacklevel=level)
