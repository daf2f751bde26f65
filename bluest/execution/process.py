"""What sampling changes about its process while it lasts: its signals and its folder."""

import contextlib
import os
import signal
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

from .children import children

STOPS = (signal.SIGINT, signal.SIGTERM)

_replaced: list[dict[signal.Signals, Any]] = []  # the handlers that were there before ours
_forking = threading.local()
_folders = weakref.WeakKeyDictionary[Any, str]()


def _restore(handlers: dict[signal.Signals, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _before_fork() -> None:
    # Python forgets a signal that reaches a new child early, so it waits until the child is ready.
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOPS) if _replaced else None


def _after_fork() -> None:
    if _forking.mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    """A model's own child processes must die of SIGTERM, or its Pool would never close."""
    while _replaced:
        _restore(_replaced.pop())
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


@contextlib.contextmanager
def own_folder(models: Sequence[Any]) -> Iterator[None]:
    """Models may change the working directory. They find it as they left it, and so do we."""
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


class Signals:
    """Notes SIGINT and SIGTERM. They raise only inside a model, never halfway through a save.

    In a team they never raise, since one rank would leave the others in a collective call.
    """

    def __init__(self, *, may_raise: bool = True) -> None:
        self.received = False
        self.allowed = False
        self._may_raise, self._installed = may_raise, False

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        _replaced.append({number: signal.signal(number, self._handle) for number in STOPS})
        self._installed = True
        try:
            yield
        finally:
            self._installed = False
            if _replaced:  # a forked child has put them back already
                _restore(_replaced.pop())

    def renew(self) -> None:
        """Take the signals back from a library that has set handlers of its own as it loaded."""
        for number in STOPS if self._installed else ():
            signal.signal(number, self._handle)

    def _handle(self, *_: Any) -> None:
        self.received = True
        children.end_all()  # they have sessions of their own, which no terminal's signal reaches
        if self.allowed:
            self.check()

    def check(self) -> None:
        if self.received and self._may_raise:
            self.allowed = False
            raise KeyboardInterrupt

    def allow(self) -> None:
        self.allowed = True
        if self.received:
            self.check()

    __enter__ = allow

    def __exit__(self, *_: Any) -> None:
        self.allowed = False
        self.check()
