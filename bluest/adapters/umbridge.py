"""A model on an UM-Bridge server, by version 1.0 of the protocol."""

import json
import re
import select
import threading
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from ..evaluation.external import External, Shapes, Unavailable
from ..support import checks
from ..support.errors import InputError, ModelError
from .results import as_outputs

PATIENCE = 30.0  # seconds for connecting, and for any answer but an evaluation's
PAUSES = (0.2, 1.0, 3.0)  # before each further attempt
NOT_JSON = re.compile(r'("(?:[^"\\]|\\.)*")|-?\b(nan|inf)\b')  # the Python server writes these


class UMBridge(External):
    """A model on an UM-Bridge server. Its input is split by the server's input sizes.

    The input is a number, a flat sequence, or a mapping whose values are taken in order. The
    server's output vectors are joined in order.

    Args:
        url: The server's address, such as "http://127.0.0.1:4242".
        name: The model's name on the server.
        config: A JSON object that is sent with every request, such as {"level": 1}.
    """

    def __init__(self, url: str, name: str, *, config: Mapping[str, Any] | None = None) -> None:
        try:
            self._address = urlsplit(url)
            valid = self._address.scheme in ("http", "https") and self._address.port != 0
            self._request = json.loads(json.dumps({"name": name, "config": dict(config or {})}))
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"UMBridge needs an address and a config of JSON: {error}.") from None
        if not (valid and self._address.hostname):
            raise InputError(f"An UM-Bridge address looks like http://127.0.0.1:4242, not {url!r}.")
        self._url, self._local = url, threading.local()
        self._sizes: tuple[list[int], list[int]] | None = None

    def __repr__(self) -> str:
        return f"UMBridge({self._url!r}, {self._request['name']!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = {**state, "_local": threading.local()}

    def _check(self, example: Any, shapes: Shapes) -> str:
        try:
            self._sizes = None
            self._split(example)
        except ModelError as error:
            raise InputError(f"{str(error)[:1].upper()}{str(error)[1:]}.") from None
        given, needed = sum(self._known_sizes()[1]), sum(int(np.prod(s)) for s in shapes.values())
        if given != needed:
            raise InputError(f"{self} gives {given} number(s), but {list(shapes)} need {needed}.")
        return ""

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        answer = self._ask("Evaluate", {**self._request, "input": self._split(given)}, timeout)
        try:
            return as_outputs([x for vector in answer["output"] for x in vector], shapes)
        except (KeyError, TypeError) as error:
            raise ModelError(
                f"the server's answer has no output vectors: {answer!r:.200}"
            ) from error
        except ValueError as error:
            raise ModelError(f"the server answered, but {error}") from None

    def _known_sizes(self) -> tuple[list[int], list[int]]:
        if self._sizes is None:
            try:
                info, name = self._ask("Info", None), self._request["name"]
                if info["protocolVersion"] != 1:
                    raise InputError(
                        f"{self._url} speaks the protocol {info['protocolVersion']}, not 1.0."
                    )
                checks.position(name, info["models"], f"model on {self._url}:")
                if not self._ask("ModelInfo", {"name": name})["support"].get("Evaluate"):
                    raise InputError(f"{self} does not support Evaluate.")
                inputs = self._ask("InputSizes", self._request)["inputSizes"]
                self._sizes = inputs, self._ask("OutputSizes", self._request)["outputSizes"]
            except (KeyError, TypeError) as error:
                raise InputError(
                    f"{self._url} is no UM-Bridge server: its answer lacks {error}."
                ) from None
        return self._sizes

    def _split(self, given: Any) -> list[list[float]]:
        parts = list(given.values()) if isinstance(given, Mapping) else given
        parts = parts if isinstance(parts, list | tuple) else [parts]
        flat, sizes = np.concatenate([np.ravel(part) for part in parts]), self._known_sizes()[0]
        if len(flat) != sum(sizes) or flat.dtype.kind not in "fiub":
            raise InputError(
                f"{self} takes {sum(sizes)} number(s) as {sizes}, but the input has {len(flat)}."
            )
        if not np.isfinite(flat).all():
            raise ModelError("its input is not finite, and cannot be sent")
        return [part.tolist() for part in np.split(flat.astype(float), np.cumsum(sizes)[:-1])]

    def _ask(self, what: str, body: Any, timeout: float | None = PATIENCE) -> Any:
        status, text = self._exchange(what, body, timeout)
        try:
            answer = json.loads(
                NOT_JSON.sub(lambda m: m[1] or {"nan": "NaN", "inf": "Infinity"}[m[2]], text)
            )
        except ValueError:
            answer = None
        if isinstance(answer, dict) and "error" in answer:
            kind = Unavailable if "ModelNotFound" in text else ModelError
            raise kind(f"the server {self._url} refused {what}: {answer['error']!s:.500}")
        if status != 200 or answer is None:
            kind = ModelError if status in (200, 500) else Unavailable
            said = f"the status {status} and the text {text.strip()[:200]!r}"
            raise kind(f"{self._url} answered {what} with {said}. See the server's own log")
        return answer

    def _exchange(self, what: str, body: Any, timeout: float | None) -> tuple[int, str]:
        """An evaluation is tried again only if it never left, as the server may be running it."""
        import http.client

        path, data = f"{self._address.path.rstrip('/')}/{what}", body and json.dumps(body).encode()
        for pause in (*PAUSES, None):
            sent, connection = False, self._connection()
            try:
                if connection.sock is None:
                    connection.connect()
                connection.sock.settimeout(timeout)
                sent = True
                connection.request(
                    "POST" if body else "GET", path, data, {"Content-Type": "application/json"}
                )
                response = connection.getresponse()
                return response.status, response.read().decode(errors="replace")
            except BaseException as error:
                connection.close()
                if not isinstance(error, OSError | http.client.HTTPException):
                    raise
                if sent and isinstance(error, TimeoutError):
                    raise ModelError(
                        f"it timed out: {self._url} took longer than the timeout of {timeout:g} s, "
                        "and may still be busy with this request"
                    ) from None
                if pause is None or (sent and what == "Evaluate"):
                    happened = "broke off the connection" if sent else "cannot be reached"
                    raise Unavailable(
                        f"the server {self._url} {happened} ({error}). Check that it is running"
                    ) from None
                time.sleep(pause)
        raise AssertionError

    def _connection(self) -> Any:
        import http.client

        if not hasattr(self._local, "connection"):
            secure = self._address.scheme == "https"
            kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
            self._local.connection = kind(
                self._address.hostname or "", self._address.port, timeout=PATIENCE
            )
        connection = self._local.connection
        if connection.sock and select.select([connection.sock], [], [], 0)[0]:
            connection.close()  # the server has closed it while it was idle
        return connection
