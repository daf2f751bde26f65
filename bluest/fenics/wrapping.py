"""Wraps a library's method, so that the calling thread's `Watch` sees each call.

PETSc's options and monitors cannot do this. A solver of the user's own making need not read any
option, and a monitor must be set on an object that we never get to see.
"""

import ctypes
import functools
import gc
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

current_watch: ContextVar[Any] = ContextVar("current_watch", default=None)


def wrap(owner: Any, name: str, observer: Callable[..., Any]) -> None:
    """Let `observer(watch, method, *arguments)` stand in for a method in a watched thread."""
    usual = getattr(owner, name)

    @functools.wraps(usual)
    def wrapper(*args: Any, **named: Any) -> Any:
        if watch := current_watch.get():
            return observer(watch, usual, *args, **named)
        return usual(*args, **named)

    try:
        setattr(owner, name, wrapper)
    except TypeError:  # mpi4py seals its classes, and so do some builds of petsc4py
        gc.get_referents(owner.__dict__)[0][name] = wrapper
        ctypes.pythonapi.PyType_Modified(ctypes.py_object(owner))
