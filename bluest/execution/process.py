"""What sampling changes about its process while it lasts: its signals, its exits and its folder."""

import contextlib
import ctypes
import os
import signal
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from .children import children

STOPS = (signal.SIGINT, signal.SIGTERM)
EXITED = (
    b"bluest.ModelError: A model ended the process before the sampling was finished. A store keeps "
    b"the samples that were saved. Make the model raise an error instead.\n"
)

_replaced: list[dict[signal.Signals, Any]] = []  # the handlers that were there before ours
_forking = threading.local()
_folders = weakref.WeakKeyDictionary[Any, str]()  # where each model has left off


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class Signals:
    """Notes SIGINT and SIGTERM. They raise only while `allowed`, so never halfway through a save.

    In a team they never raise, since one rank would leave the others in a collective call. As a
    context manager, it allows them.
    """

    def __init__(self, *, may_raise: bool = True) -> None:
        self.received = False
        self.allowed = False
        self._may_raise = may_raise
        self._installed = False

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Handle the signals for a while. Only the main thread can do that."""
        _replaced.append({number: signal.signal(number, self._handle) for number in STOPS})
        self._installed = True
        try:
            yield
        finally:
            self._installed = False
            if _replaced:  # a forked child has put them back already
                _restore_handlers()

    def renew(self) -> None:
        """Take the signals back from a library that has set handlers of its own as it loaded."""
        if self._installed:
            for number in STOPS:
                signal.signal(number, self._handle)

    def _handle(self, *_: Any) -> None:
        self.received = True
        children.end_all()  # they have sessions of their own, which no terminal's signal reaches
        if self.allowed:
            self.check()

    def check(self) -> None:
        """Raise KeyboardInterrupt if a signal has come."""
        if self.received and self._may_raise:
            self.allowed = False
            raise KeyboardInterrupt

    def allow(self) -> None:
        self.allowed = True
        self.check()

    __enter__ = allow

    def __exit__(self, *_: Any) -> None:
        self.allowed = False
        self.check()


def _restore_handlers() -> None:
    for number, handler in _replaced.pop().items():
        signal.signal(number, handler or signal.SIG_DFL)  # None is one that C code has set


def _block_signals() -> None:
    """Hold signals back until a new child is ready, since Python forgets those that come early."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOPS if _replaced else ())


def _unblock_signals() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _reset_child() -> None:
    """Let a model's own child processes die of SIGTERM, or its Pool would never close."""
    while _replaced:
        _restore_handlers()
    _unblock_signals()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_block_signals, after_in_parent=_unblock_signals, after_in_child=_reset_child
    )


@contextlib.contextmanager
def exits_as_failures() -> Iterator[None]:
    """Give a message and the status 1 if a model ends this process, as Fortran's STOP does."""
    usual_exit = os._exit
    watched = {os.getpid()}

    def fail(_: Any = None) -> None:
        if os.getpid() in watched:
            os.write(2, EXITED)
            usual_exit(1)

    def guarded_exit(status: int) -> NoReturn:
        fail()
        usual_exit(status)

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(AttributeError, TypeError):  # not every C library has these
            library = ctypes.CDLL(None)
            handler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(fail)
            owner = ctypes.byref(ctypes.c_int())
            # This removes the handler, which must not outlive the interpreter.
            stack.callback(library["__cxa_finalize"], owner)
            library["__cxa_atexit"](handler, None, owner)
        os._exit = guarded_exit
        try:
            yield
        finally:
            watched.clear()
            os._exit = usual_exit


@contextlib.contextmanager
def own_folder(models: Sequence[Any]) -> Iterator[None]:
    """Let the models find the working directory as they left it, and put ours back afterwards."""
    home = os.getcwd()
    with contextlib.suppress(OSError):  # it was a scratch folder, and is gone
        os.chdir(next((_folders[model] for model in models if model in _folders), home))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            folder = os.getcwd()
            for model in models:
                _folders.pop(model, None)
                if folder != home:
                    _folders[model] = folder
        os.chdir(home)
