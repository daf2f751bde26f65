"""A cache of meshes and compiled code that survives many cold ranks at once, and kills."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import fasteners


def _root() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bluest"
    return Path(os.environ.get("BLUEST_CACHE") or default)


@contextlib.contextmanager
def locked(name: str) -> Iterator[Path]:
    """A folder of the cache, for this process alone. The lock ends when its process does."""
    folder = _root() / name
    folder.mkdir(parents=True, exist_ok=True)
    with fasteners.InterProcessLock(folder / "lock"):
        yield folder


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """The cache's file of this name. One process makes it; it appears whole or not at all."""
    path = _root() / name
    if not path.exists():
        with locked(f"{name}.work") as folder:
            if not path.exists():
                make(folder / path.name)
                (folder / path.name).replace(path)
    return path


def compile_forms(*forms: Any) -> list[Any]:
    """`dolfinx.fem.form` of each of the UFL `forms`, safe when all ranks start cold.

    On its own, DOLFINx waits only 10 s for another rank's compiler, and for ever refuses a form
    whose compilation was killed.
    """
    from dolfinx import fem

    comm = forms[0].ufl_domain().ufl_cargo().comm
    with contextlib.ExitStack() as stack:
        folder = None
        if comm.rank == 0:
            folder = stack.enter_context(locked("forms"))
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        options = {"cache_dir": comm.bcast(folder)}
        return [fem.form(form, jit_options=options) for form in forms]
