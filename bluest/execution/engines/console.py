"""What every command line shares: one message for bad input, exit status 2, no traceback."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from ...support.errors import BluestError, BluestWarning, InputError
from ...support.files import WRITING
from ...support.launchers import launched_rank
from .leaving import leave


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")

    def print_help(self, file: Any = None) -> None:
        if not launched_rank():
            super().print_help(file)


def run_command(command: Callable[[], object]) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        # Results print their own warnings.
        with warnings.catch_warnings(action="ignore", category=BluestWarning):
            command()
    except KeyboardInterrupt as interruption:
        return leave(str(interruption) or "Interrupted.", 130)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except BluestError as error:
        return leave(f"error: {error}", 2)
    except OSError as error:
        if error.filename is None:
            raise
        action = "cannot write " if WRITING in getattr(error, "__notes__", ()) else ""
        return leave(f"error: {action}{error.filename}: {error.strerror}.", 2)
    return 0
