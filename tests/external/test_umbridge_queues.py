"""Servers that have few threads, or that answer slowly."""

import contextlib
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.external import umbridge

from helpers import hand_plan, numbers

ABOUT = {"protocolVersion": 1.0, "models": ["m"], "support": {"Evaluate": True}}


@contextlib.contextmanager
def echo(*, connections=99, evaluations=99, slow_above=1.0, sizes_after=0.0):
    """Yields its address and the requests that it got."""
    places, cores = threading.Semaphore(connections), threading.Semaphore(evaluations)
    over, seen = threading.Event(), []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def handle(self):
            with places, contextlib.suppress(OSError):
                super().handle()

        def do_POST(self):
            asked = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
            seen.append(asked)
            time.sleep(sizes_after * (self.path == "/InputSizes"))
            if "input" in asked:
                with cores:
                    over.wait(60 * (asked["input"][0][0] > slow_above))
            sizes = {"inputSizes": [1], "outputSizes": [1]}
            body = json.dumps({**ABOUT, **sizes, "output": asked.get("input")}).encode()
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

        do_GET = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            over.set()
            server.shutdown()


def run(function, timeout=None):
    problem = bluest.Problem(
        [bluest.Model(function, name="m", timeout=timeout)], st.uniform(), ["y"]
    )
    with ThreadPoolExecutor(3) as workers:
        plan = hand_plan([(["m"], 24, [1])])
        return numbers(bluest.run(problem, plan, seed=0, executor=workers, on_failure="skip"))


def test_workers_take_turns_at_a_server_with_one_connection():
    with echo(connections=1) as (url, _):
        assert run(bluest.UMBridge(url, "m"), 5) == run(float)


def test_only_the_slow_samples_are_skipped_if_the_server_has_room():
    with echo(slow_above=0.9) as (url, _):
        assert run(bluest.UMBridge(url, "m"), 0.6) == run(lambda x: np.nan if x > 0.9 else x)


def test_samples_in_a_queue_are_never_skipped():
    with (
        echo(slow_above=0.9, evaluations=1) as (url, _),
        pytest.raises(bluest.ModelError, match="wait in its queue"),
    ):
        run(bluest.UMBridge(url, "m"), 0.3)


def test_a_slow_description_is_waited_for(monkeypatch, caplog):
    monkeypatch.setattr(umbridge, "QUIET", 0.05)
    with echo(sizes_after=0.3) as (url, _):
        assert bluest.UMBridge(url, "m")(0.5) == [0.5]
    assert "to answer InputSizes" in caplog.text


def test_no_proxy_gets_the_requests(monkeypatch):
    with echo() as (url, _), echo() as (proxy, seen):
        monkeypatch.setenv("http_proxy", proxy)
        assert (bluest.UMBridge(url, "m")(0.5), seen) == ([0.5], [])


def test_a_config_may_hold_numpy_values_and_paths():
    config = {"n": np.int64(3), "on": np.True_, "more": {1: (np.arange(2), Path("a"))}}
    with echo() as (url, seen):
        bluest.UMBridge(url, "m", config=config)(0.5)
    assert json.dumps(seen[-1]["config"]) == '{"n": 3, "on": true, "more": {"1": [[0, 1], "a"]}}'
