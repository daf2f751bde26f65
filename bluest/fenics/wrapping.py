"""Wraps a library's method, so that the calling thread's `Watch` sees each call."""

import ctypes
import functools
import gc
import threading
from collections.abc import Callable
from typing import Any

thread = threading.local()


def wrap(owner: Any, name: str, observer: Callable[..., Any]) -> None:
    usual = getattr(owner, name)

    @functools.wraps(usual)
    def wrapper(*args: Any, **named: Any) -> Any:
        watch = getattr(thread, "watch", None)
        return observer(watch, usual, *args, **named) if watch else usual(*args, **named)

    try:
        setattr(owner, name, wrapper)
    except TypeError:  # some builds of petsc4py seal their classes
        gc.get_referents(owner.__dict__)[0][name] = wrapper
        ctypes.pythonapi.PyType_Modified(ctypes.py_object(owner))
