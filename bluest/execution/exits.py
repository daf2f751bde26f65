"""Keeps a model that ends the process, as Fortran's STOP does, from passing for success."""

import contextlib
import ctypes
import os
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

MESSAGE = (
    b"bluest.ModelError: A model ended the process before the sampling was finished. A store keeps "
    b"the samples that were saved. Make the model raise an error instead.\n"
)


@contextlib.contextmanager
def exits_as_failures() -> Iterator[None]:
    """C's exit() and os._exit() give a message and the status 1, in this process only."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    leave, watched = os._exit, {os.getpid()}

    def fail(_: Any = None) -> None:
        if os.getpid() in watched:
            os.write(2, MESSAGE)
            leave(1)

    def guarded(status: int) -> NoReturn:
        fail()
        leave(status)

    library = ctypes.CDLL(None) if os.name == "posix" else None
    register = getattr(library, "__cxa_atexit", None)
    finalize = getattr(library, "__cxa_finalize", None)
    handler, owner = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(fail), ctypes.c_int()
    if register and finalize:
        register(handler, None, ctypes.byref(owner))
    os._exit = guarded
    try:
        yield
    finally:
        watched.clear()
        os._exit = leave
        if register and finalize:  # removes the handler, which must not outlive the interpreter
            finalize(ctypes.byref(owner))
