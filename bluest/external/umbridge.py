"""A model on an UM-Bridge server, by version 1.0 of the protocol."""

import base64
import contextlib
import json
import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from typing import Any
from urllib.parse import SplitResult, unquote, unquote_to_bytes, urlsplit

import numpy as np

from ..execution.external import External, Shapes, Unavailable
from ..support import checks
from ..support.errors import InputError, ModelError
from ..support.fingerprint import Parts
from ..support.privacy import without_passwords
from .results import as_outputs

QUIET = 30.0  # seconds after which we say that we are still waiting for a model's description
RETRIES = 4  # further attempts to connect, within about four seconds
LONGEST_TIMEOUT = 1e8  # seconds; a longer one would overflow a socket's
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
        self._name = name
        try:
            self._config = json.loads(json.dumps(dict(config or {}), default=_plain))
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"UMBridge needs a config of JSON: {error}.") from None
        address = _parsed(url)
        login, _, host = address.netloc.rpartition("@")
        self._url = f"{address.scheme}://{host}{address.path}"
        # Some servers give a thread to each open connection, so an idle one would block others.
        self._headers = {"Connection": "close", "Content-Type": "application/json"}
        self._secrets = {}
        if login:
            user, _, password = login.partition(":")
            encoded = base64.b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
            self._headers["Authorization"] = f"Basic {encoded}"
            self._secrets = {"login": encoded, "password": unquote(password or user)}
        # The quickest evaluation so far, as its seconds and its input. It tests for a queue.
        self._quickest: tuple[float, Any] = math.inf, None
        self._sizes: tuple[list[int], list[int]] | None = None

    def __repr__(self) -> str:
        return f"UMBridge({self._url!r}, {self._name!r})"

    def _digest_parts(self) -> Parts:
        """Yield all but the address, since a cluster gives a server another one each time."""
        yield "its function", "a server"
        yield "its name on the server", self._name
        yield "its config", json.dumps(sorted(self._config))
        yield from self._config.items()

    def _expect_timeouts(self, example: Callable[[], Any]) -> None:
        if self._quickest[1] is None:
            self._quickest = math.inf, self._split(example())

    def _check(self, example: Any, shapes: Shapes) -> None:
        self._sizes = None
        try:
            self._quickest = math.inf, self._split(example)
        except ModelError as error:
            raise InputError(f"{self} failed: {error}.") from None
        given = sum(self._known_sizes()[1])
        needed = sum(map(math.prod, shapes.values()))
        if given != needed:
            raise InputError(f"{self} gives {given} number(s), but {list(shapes)} need {needed}.")

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        vectors = self._split(given)
        timeout = timeout and min(timeout, LONGEST_TIMEOUT)
        request = self._send("Evaluate", timeout, input=vectors)
        began = time.monotonic()
        if timeout and not wait([request], timeout).done:
            self._blame_for_delay(request, timeout)
        answer = self._read("Evaluate", request)
        seconds = time.monotonic() - began
        if seconds < self._quickest[0]:
            self._quickest = seconds, vectors
        try:
            return as_outputs([x for vector in answer["output"] for x in vector], shapes)
        except (KeyError, TypeError) as error:
            said = without_passwords(repr(answer), self._secrets)
            raise ModelError(f"the server's answer has no output vectors: {said:.200}") from error
        except ValueError as error:
            cause = without_passwords(str(error), self._secrets)
            raise ModelError(f"the server answered, but {cause}") from None

    def _blame_for_delay(self, late: Future[Any], timeout: float) -> None:
        """Fail a late sample only if the server meanwhile answers a quick one as usual."""
        cause = (
            f"it timed out: {self._url} took longer than the timeout of {timeout:g} s, "
            "and may still be busy with this request"
        )
        seconds, vectors = self._quickest
        control = self._send("Evaluate", timeout, input=vectors)
        if not wait([control], min(2 * seconds + timeout / 2, timeout)).done:
            raise Unavailable(
                f"{cause}. Other requests wait in its queue too, so a slow sample cannot be told "
                "from a healthy one, and none is skipped. Check that the server is running. Let it "
                "run more requests at once, use fewer workers, or raise the timeout"
            )
        control.result()
        if not late.done():  # otherwise it may only have waited its turn
            raise ModelError(cause)

    def _known_sizes(self) -> tuple[list[int], list[int]]:
        """Return the sizes of the input vectors and of the output vectors."""
        if self._sizes is None:
            try:
                info = self._ask("Info")
                if info["protocolVersion"] != 1:
                    raise InputError(f"{self._url} does not speak version 1.0 of the protocol.")
                checks.position(self._name, info["models"], f"model on {self._url}:")
                inputs = self._ask("InputSizes")["inputSizes"]
                self._sizes = inputs, self._ask("OutputSizes")["outputSizes"]
            except (KeyError, TypeError) as error:
                raise InputError(
                    f"{self._url} is no UM-Bridge server: its answer lacks {error}."
                ) from None
        return self._sizes

    def _split(self, given: Any) -> list[list[float]]:
        """Put an input's numbers in a row, and cut that into the vectors that the server takes."""
        parts = list(given.values()) if isinstance(given, Mapping) else given
        parts = parts if isinstance(parts, list | tuple) else [parts]
        flat = np.concatenate([np.ravel(part) for part in parts])
        sizes = self._known_sizes()[0]
        if len(flat) != sum(sizes) or flat.dtype.kind not in "fiub":
            raise InputError(
                f"{self} takes {sum(sizes)} number(s) as {sizes}, but the input has {len(flat)}."
            )
        if not np.isfinite(flat).all():
            raise ModelError("its input is not finite, and cannot be sent")
        return [part.tolist() for part in np.split(flat.astype(float), np.cumsum(sizes)[:-1])]

    def _ask(self, what: str) -> Any:
        """Wait for a description without a limit, since a load balancer queues a job for it."""
        request = self._send(what, None)
        if not wait([request], QUIET).done:
            logger.warning("Still waiting for %s to answer %s.", self._url, what)
        return self._read(what, request)

    def _send(self, what: str, timeout: float | None, **more: Any) -> Future[Any]:
        """Start a request in a thread, since its answer may still be wanted after the `timeout`."""
        import ssl

        import requests

        session = requests.Session()
        session.trust_env = False  # a site's proxy must get neither the inputs nor the password
        system = ssl.get_default_verify_paths()
        # A request that has left is never sent again, as the server may be running it.
        retry = requests.adapters.Retry(RETRIES, read=False, other=0, backoff_factor=0.3)
        session.mount(
            urlsplit(self._url).scheme + "://", requests.adapters.HTTPAdapter(max_retries=retry)
        )
        body = json.dumps({"name": self._name, "config": self._config, **more})
        response = Future[Any]()

        def exchange() -> None:
            try:
                with session:
                    answer = session.request(
                        "GET" if what == "Info" else "POST",
                        f"{self._url.rstrip('/')}/{what}",
                        data=None if what == "Info" else body,
                        headers=self._headers,
                        timeout=timeout and 3 * timeout,  # by then we have stopped waiting
                        allow_redirects=False,
                        verify=system.cafile or system.capath or True,
                    )
                response.set_result(answer)
            except Exception as error:
                cause = f"the server {self._url} cannot be reached, or broke off the connection"
                response.set_exception(Unavailable(f"{cause} ({error}). Check that it is running"))

        threading.Thread(target=exchange, name="bluest request", daemon=True).start()
        return response

    def _read(self, what: str, request: Future[Any]) -> Any:
        """Wait for a request, and return the JSON that it was answered with."""
        response = request.result()
        text = response.content.decode(errors="replace")
        try:
            answer = json.loads(
                NOT_JSON.sub(lambda m: m[1] or {"nan": "NaN", "inf": "Infinity"}[m[2]], text)
            )
        except ValueError:
            answer = None
        if isinstance(answer, dict) and "error" in answer:
            kind = (
                Unavailable if re.search("ModelNotFound|UnsupportedFeature", text) else ModelError
            )
            said = without_passwords(str(answer["error"]), self._secrets)
            raise kind(f"the server {self._url} refused {what}: {said:.500}")
        if response.status_code != 200 or answer is None:
            kind = ModelError if response.status_code in (200, 500) else Unavailable
            said = without_passwords(text, self._secrets).strip()
            raise kind(
                f"{self._url} answered {what} with the status {response.status_code} and the text "
                f"{said[:200]!r}. See the server's own log"
            )
        return answer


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
    """Return one of NumPy's numbers or arrays, or a path, as a type that JSON has."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else os.fspath(value)
