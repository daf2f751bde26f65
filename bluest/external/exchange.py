"""One HTTP request on a connection of its own, whose answer can be waited for more than once."""

import contextlib
import json
import socket
import threading
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from ..execution.external import Unavailable

PAUSES = (0.2, 1.0, 3.0)  # before each further attempt to connect
# Some servers give a thread to each open connection, so an idle one would keep other workers out.
HEADERS = {"Content-Type": "application/json", "Connection": "close"}


class BrokenOff(Unavailable):
    """The request had left, so the server may have begun to work on it."""


class Exchange:
    def __init__(self, url: str, what: str, body: Any, headers: Mapping[str, str]) -> None:
        self._url, self._outcome, self._headers = url, list[Any](), {**HEADERS, **headers}
        self._connection = _connect(url)
        self._socket = self._connection.sock
        path = f"{urlsplit(url).path.rstrip('/')}/{what}"
        # A socket's own timeout starts again with each byte, and cannot be resumed.
        self._thread = threading.Thread(
            target=self._exchange, args=(path, body), name="bluest request", daemon=True
        )
        self._thread.start()

    def _exchange(self, path: str, body: Any) -> None:
        try:
            data = json.dumps(body).encode() if body else None
            self._connection.request("POST" if body else "GET", path, data, self._headers)
            with self._connection.getresponse() as response:
                self._outcome.append((response.status, response.read().decode(errors="replace")))
        except Exception as error:
            self._outcome.append(error)
        finally:
            self._connection.close()

    def is_over(self, within: float | None) -> bool:
        self._thread.join(None if within is None else min(within, threading.TIMEOUT_MAX))
        return bool(self._outcome)

    def answer(self) -> tuple[int, str]:
        """Wait for the status and the text."""
        self._thread.join()
        [outcome] = self._outcome
        if isinstance(outcome, Exception):
            raise BrokenOff(
                f"the server {self._url} broke off the connection ({outcome}). "
                "Check that it is running"
            )
        return outcome

    def __enter__(self) -> "Exchange":
        return self

    def __exit__(self, *_: Any) -> None:
        if not self._outcome:
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)


def _connect(url: str) -> Any:
    import http.client

    address, pauses = urlsplit(url), list(PAUSES)
    kind = http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
    while True:
        connection = kind(address.hostname or "", address.port, timeout=None)
        try:
            connection.connect()
            return connection
        except OSError as error:
            connection.close()
            if not pauses:
                raise Unavailable(
                    f"the server {url} cannot be reached ({error}). Check that it is running"
                ) from None
            time.sleep(pauses.pop(0))
