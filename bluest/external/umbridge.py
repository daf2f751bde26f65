"""A model on an UM-Bridge server, by version 1.0 of the protocol."""

import base64
import contextlib
import json
import logging
import os
import re
import time
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import SplitResult, unquote, unquote_to_bytes, urlsplit

import numpy as np

from ..execution.external import External, Shapes, Unavailable
from ..support import checks
from ..support.errors import InputError, ModelError
from ..support.fingerprint import Parts
from ..support.privacy import without_passwords
from . import exchange
from .exchange import BrokenOff, Exchange
from .results import as_outputs

QUIET = 30.0  # seconds after which we say that we are still waiting for a model's description
NOT_JSON = re.compile(r'("(?:[^"\\]|\\.)*")|-?\b(nan|inf)\b')  # the Python server writes these
logger = logging.getLogger(__name__)


class UMBridge(External):
    """A model on an UM-Bridge server. Its input is split by the server's input sizes.

    The input is a number, a flat sequence, or a mapping whose values are taken in order. The
    server's output vectors are joined in order.

    Args:
        url: The server's address, such as "http://127.0.0.1:4242". A user and a password in it are
            sent as HTTP basic authentication, and are never shown or stored.
        name: The model's name on the server.
        config: A JSON object that is sent with every request, such as {"level": 1}.
    """

    def __init__(self, url: str, name: str, *, config: Mapping[str, Any] | None = None) -> None:
        try:
            request = {"name": name, "config": _plain(dict(config or {}))}
            self._request = json.loads(json.dumps(request))
        except (TypeError, ValueError, AttributeError, RecursionError) as error:
            raise InputError(f"UMBridge needs a config of JSON: {error}.") from None
        address = _parsed(url)
        login, _, host = address.netloc.rpartition("@")
        self._url = f"{address.scheme}://{host}{address.path}"
        user, _, password = login.partition(":")
        encoded = base64.b64encode(unquote_to_bytes(f"{user}:{password}")).decode() if login else ""
        self._headers = {"Authorization": f"Basic {encoded}"} if login else {}
        self._secrets = {"login": encoded, "password": unquote(password or user)}
        # The quickest evaluation so far, as its seconds and its input. It tests for a queue.
        self._quickest: tuple[float, list[list[float]]] | None = None
        self._sizes: tuple[list[int], list[int]] | None = None

    def __repr__(self) -> str:
        return f"UMBridge({self._url!r}, {self._request['name']!r})"

    def _digest_parts(self) -> Parts:
        """The address is left out, since a cluster gives the same server another one each time."""
        config = self._request["config"]
        yield "its function", "a server"
        yield "its name on the server", self._request["name"]
        yield "its config", json.dumps(sorted(config))
        yield from config.items()

    def _expect_timeouts(self, example: Callable[[], Any]) -> None:
        if self._quickest is None:
            self._quickest = float("inf"), self._split(example())

    def _check(self, example: Any, shapes: Shapes) -> None:
        try:
            self._sizes, self._quickest = None, None
            self._split(example)
        except ModelError as error:
            raise InputError(f"{str(error)[:1].upper()}{str(error)[1:]}.") from None
        given, needed = sum(self._known_sizes()[1]), sum(int(np.prod(s)) for s in shapes.values())
        if given != needed:
            raise InputError(f"{self} gives {given} number(s), but {list(shapes)} need {needed}.")

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        answer = self._read("Evaluate", *self._run(self._split(given), timeout))
        try:
            return as_outputs([x for vector in answer["output"] for x in vector], shapes)
        except (KeyError, TypeError) as error:
            said = self._quoted(repr(answer))
            raise ModelError(f"the server's answer has no output vectors: {said:.200}") from error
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

    def _run(self, vectors: list[list[float]], timeout: float | None) -> tuple[int, str]:
        """An evaluation that has left is never sent again, as the server may be running it."""
        with self._send(vectors) as request:
            began = time.monotonic()
            if timeout is not None and not request.is_over(timeout):
                self._judge_delay(request, timeout)
            status, text = request.answer()
        seconds = time.monotonic() - began
        if status == 200 and (self._quickest is None or seconds < self._quickest[0]):
            self._quickest = seconds, vectors
        return status, text

    def _send(self, vectors: list[list[float]]) -> Exchange:
        return Exchange(self._url, "Evaluate", {**self._request, "input": vectors}, self._headers)

    def _judge_delay(self, late: Exchange, timeout: float) -> None:
        """A late sample is to blame only if the server meanwhile answers a quick one as usual."""
        cause = (
            f"it timed out: {self._url} took longer than the timeout of {timeout:g} s, "
            "and may still be busy with this request"
        )
        if self._quickest:
            seconds, vectors = self._quickest
            with self._send(vectors) as control:
                if control.is_over(min(2 * seconds + timeout / 2, timeout)):
                    control.answer()
                    if late.is_over(0):  # it may only have waited its turn
                        return
                    raise ModelError(cause)
        raise Unavailable(
            f"{cause}. Other requests wait in its queue too, so a slow sample cannot be told from "
            "a healthy one, and none is skipped. Let the server run more requests at once, use "
            "fewer workers, or raise the timeout"
        )

    def _ask(self, what: str, body: Any) -> Any:
        """Without a time limit, since a load balancer queues a batch job even for the sizes."""
        pauses = list(exchange.PAUSES)
        while True:
            try:
                with Exchange(self._url, what, body, self._headers) as request:
                    if not request.is_over(QUIET):
                        logger.warning("Still waiting for %s to answer %s.", self._url, what)
                    return self._read(what, *request.answer())
            except BrokenOff:
                if not pauses:
                    raise
                time.sleep(pauses.pop(0))

    def _read(self, what: str, status: int, text: str) -> Any:
        try:
            answer = json.loads(
                NOT_JSON.sub(lambda m: m[1] or {"nan": "NaN", "inf": "Infinity"}[m[2]], text)
            )
        except ValueError:
            answer = None
        if isinstance(answer, dict) and "error" in answer:
            kind = Unavailable if "ModelNotFound" in text else ModelError
            raise kind(
                f"the server {self._url} refused {what}: {self._quoted(answer['error']):.500}"
            )
        if status != 200 or answer is None:
            kind = ModelError if status in (200, 500) else Unavailable
            said = f"the status {status} and the text {self._quoted(text).strip()[:200]!r}"
            raise kind(f"{self._url} answered {what} with {said}. See the server's own log")
        return answer

    def _quoted(self, said: object) -> str:
        """Return what the server said, without the password, which it may have echoed."""
        return without_passwords(str(said), self._secrets)


def _parsed(url: str) -> SplitResult:
    """Split an address. No error quotes it, since a password may be anywhere in a malformed one."""
    with contextlib.suppress(TypeError, ValueError, AttributeError):
        address = urlsplit(url)
        has_server = address.scheme in ("http", "https") and address.hostname and address.port != 0
        if has_server and url.count("@") == address.netloc.count("@"):
            return address
    raise InputError(
        "An UM-Bridge address looks like http://127.0.0.1:4242, and may have user:password@ before "
        "the host. In a password, write /?#[] as %2F%3F%23%5B%5D. In a path, write @ as %40."
    )


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, and paths, as the types that JSON has."""
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
