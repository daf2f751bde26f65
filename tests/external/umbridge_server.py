"""The umbridge package's own server, on a free port of the loopback address, which it prints."""

import os
import socket
import time

import umbridge
from aiohttp import web


class Beam(umbridge.Model):
    def get_input_sizes(self, config):
        return [1, 2]

    def get_output_sizes(self, config):
        return [1, 1]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        [a], [b, c] = parameters
        faults = {
            "raise": lambda: 1 / 0,
            "nan": lambda: float("nan"),
            "die": lambda: os._exit(1),
            "slow": lambda: time.sleep(1) or 0,
        }
        return [[faults[config["fault"]]() if "fault" in config else a * config["level"]], [b - c]]


if __name__ == "__main__":
    listening, run_app = socket.create_server(("127.0.0.1", 0)), web.run_app
    web.run_app = lambda app, **_: run_app(app, sock=listening, print=None)
    print(listening.getsockname()[1], flush=True)
    umbridge.serve_models([Beam("beam")])
