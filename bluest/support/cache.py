"""A cache of meshes and compiled code that survives many cold ranks at once, and kills."""

import contextlib
import hashlib
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import fasteners
import platformdirs

from .errors import InputError

# A POSIX lock belongs to the process, so its threads need a lock of their own.
_thread_locks = defaultdict[str, threading.Lock](threading.Lock)


def root() -> Path:
    """Return the cache's folder."""
    return Path(os.environ.get("BLUEST_CACHE") or platformdirs.user_cache_dir("bluest")).absolute()


@contextlib.contextmanager
def writing() -> Iterator[None]:
    """Turn a failure to write or to lock the cache into an error that names the remedy."""
    try:
        yield
    except (OSError, threading.ThreadError) as error:  # the second is a lock's
        raise InputError(
            f"The cache {root()} cannot be used ({error}). Set BLUEST_CACHE to a folder that has "
            "room, on a file system with locks."
        ) from None


@contextlib.contextmanager
def locked(name: str) -> Iterator[Path]:
    """Yield a folder of the cache, for this thread alone. The lock ends when its process does."""
    folder = root() / name
    with _thread_locks[name], contextlib.ExitStack() as stack:
        with writing():
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(fasteners.InterProcessLock(folder / "lock"))
        yield folder


def _half_compiled(folder: Path) -> list[Path]:
    """Return the C files whose compiler is still running, or was killed."""
    return [source for source in folder.glob("*.c") if not source.with_suffix(".c.cached").exists()]


@contextlib.contextmanager
def compiling(name: str, key: str) -> Iterator[Path]:
    """Yield a compiler's folder, to one rank at a time until it holds the code that `key` names."""
    folder = root() / name
    digest = hashlib.sha256(f"{sys.version}{key}".encode()).hexdigest()[:24]
    mark = folder / f"{digest}.ready"

    def is_warm() -> bool:
        return mark.exists() and not _half_compiled(folder)

    if not is_warm():
        with locked(name):
            if not is_warm():
                for source in _half_compiled(folder):
                    source.unlink()
                yield folder
                mark.touch()
                return
    with _thread_locks[name]:
        yield folder


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """Return the cache's file of this name. One process makes it, whole or not at all."""
    path = root() / name
    if not path.exists():
        with locked(f"{name}.work") as folder:
            if not path.exists():
                make(folder / path.name)
                (folder / path.name).replace(path)
    return path
