"""A cache of meshes and compiled code that survives many cold ranks at once, and kills."""

import contextlib
import hashlib
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import fasteners

from .errors import InputError

_thread_locks = defaultdict[str, threading.Lock](threading.Lock)  # a file lock is the process's


def root() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bluest"
    return Path(os.environ.get("BLUEST_CACHE") or default).absolute()


@contextlib.contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except (OSError, threading.ThreadError) as error:  # the second is a lock's
        raise InputError(
            f"The cache {root()} cannot be used ({error}). Set BLUEST_CACHE to a folder that has "
            "room, on a file system with locks."
        ) from None


@contextlib.contextmanager
def locked(name: str) -> Iterator[Path]:
    """A folder of the cache, for this thread alone. The lock ends when its process does."""
    folder = root() / name
    with _thread_locks[name], contextlib.ExitStack() as stack:
        with writing():
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(fasteners.InterProcessLock(folder / "lock"))
        yield folder


def _half_compiled(folder: Path) -> list[Path]:
    return [source for source in folder.glob("*.c") if not source.with_suffix(".c.cached").exists()]


@contextlib.contextmanager
def compiling(name: str, *keys: str) -> Iterator[Path]:
    """A compiler's folder. Once it has all `keys` and nothing half done, no rank waits for it.

    Without keys, the ranks always take turns.
    """
    folder = root() / name
    digests = (hashlib.sha256(f"{sys.version}{key}".encode()).hexdigest()[:24] for key in keys)
    marks = [folder / f"{digest}.ready" for digest in digests]

    def is_warm() -> bool:
        return bool(marks) and all(map(Path.exists, marks)) and not _half_compiled(folder)

    if not is_warm():
        with locked(name):
            if not is_warm():
                for source in _half_compiled(folder):  # its compiler was killed
                    source.unlink()
                yield folder
                for mark in marks:
                    mark.touch()
                return
    with _thread_locks[name]:
        yield folder


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """The cache's file of this name. One process makes it; it appears whole or not at all."""
    path = root() / name
    if not path.exists():
        with locked(f"{name}.work") as folder:
            if not path.exists():
                make(folder / path.name)
                (folder / path.name).replace(path)
    return path


def is_inside(path: Any) -> bool:
    return path is not None and Path(path).absolute().is_relative_to(root())
