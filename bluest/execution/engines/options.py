"""The options that `pilot`, `run` and `estimate` share."""

import inspect
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypeVar

from ...support import checks, files
from ...support.errors import InputError
from ...support.frozen import settle

F = TypeVar("F", bound=Callable[..., Any])
DESCRIPTION = """
    seed: Fixes the result. By default it is the store's, or a fresh one that the result records.
    store: A folder that finished work is saved to, and resumed from. By default, solves that have
        taken over a second are saved in a new folder under `runs/`, which is removed if the call
        succeeds within a minute. False saves nothing.
    comm: The mpi4py communicator whose ranks take part; by default all ranks.
    executor: A `concurrent.futures` executor to sample on, in place of MPI.
    team_size: The number of ranks that evaluate a `parallel` model together.
    on_failure: "raise" stops at a failed sample. "skip" counts the failures and gives a mean
        that is conditional on success.
    keep: True keeps every input and output in the store, and "outputs" keeps only the outputs.
    trust_changes: The models, or "sampler", that have changed in a way which leaves their stored
        results right. Their runs are verified, and the store then knows them as they are now.
    progress: Whether to show progress on standard error.
"""


@dataclass(frozen=True, kw_only=True)
class Options:
    seed: int | None = None
    store: files.PathLike | Literal[False] | None = None
    comm: Any = None
    executor: Executor | None = None
    team_size: int = 1
    on_failure: str = "raise"
    keep: bool | str = False
    trust_changes: Sequence[str] = ()
    progress: bool = True

    def __post_init__(self) -> None:
        if self.seed is not None:
            settle(self, seed=checks.whole(self.seed, "seed"))
        settle(self, trust_changes=trusted_names(self.trust_changes))
        checks.position(self.on_failure, ["raise", "skip"], "on_failure")
        if not isinstance(self.keep, bool) and self.keep != "outputs":
            raise InputError(f"keep must be True, False or 'outputs', not {self.keep!r}.")
        if self.store is not False and not isinstance(self.store, str | os.PathLike | None):
            raise InputError(f"store must be a folder or False, not {checks.shown(self.store)}.")
        if self.store == "":
            raise InputError("store is empty. Name a folder, or give False to save nothing.")
        if self.keep and not self.store:
            raise InputError("keep needs a store to keep the samples in.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures one, not {self.executor!r}.")

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        """Return these options, and refuse a name that is none."""
        for name in given:
            checks.position(name, NAMES, "argument")
        return cls(**given)


def trusted_names(given: Any) -> tuple[str, ...]:
    """Return the names in an argument `trust_changes`, which may be a single one."""
    if not given:
        return ()
    return checks.names([given] if isinstance(given, str) else given, "trust_changes")


NAMES = [field.name for field in fields(Options)]


def takes_options(function: F) -> F:
    """Show the options in the signature and the help of a function that ends in `**options`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    shared = inspect.signature(Options).parameters.values()
    parameters = [*own, *shared]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + DESCRIPTION
    return function
