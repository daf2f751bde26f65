"""What every command line shares: one message for bad input, exit status 2, no traceback."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from .errors import BluestError, BluestWarning, InputError

RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def _speaks() -> bool:
    """Whether this is the one process that reports. It must work when MPI itself does not."""
    return next((os.environ[name] for name in RANK_VARIABLES if name in os.environ), "0") == "0"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")

    def print_help(self, file: Any = None) -> None:
        if _speaks():
            super().print_help(file)


def run_command(command: Callable[[], object]) -> int:
    """Run a command, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        # Results print their own warnings.
        with warnings.catch_warnings(action="ignore", category=BluestWarning):
            command()
    except KeyboardInterrupt as interruption:
        message, status = str(interruption) or "Interrupted.", 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except BluestError as error:
        message, status = f"error: {error}", 2
    except OSError as error:
        message, status = f"error: cannot write {error.filename}: {error.strerror}.", 2
        if error.filename is None:
            raise
    else:
        return 0
    if _speaks():
        print(message, file=sys.stderr, flush=True)
    return status
