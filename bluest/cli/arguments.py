"""What the commands share: lists of numbers, and the --output option."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..support.errors import InputError

# Takes a command's name, its action and its summary.
AddCommand = Callable[[str, Callable[[argparse.Namespace], None], str], argparse.ArgumentParser]


def numbers(text: str) -> float | list[float] | dict[str, float]:
    """Read an option's value such as 1e-3, or 1e-3,2e-3, or drag=1e-3,lift=2e-3."""
    parts = [part.rpartition("=") for part in text.split(",")]
    keys = [name.strip() for name, _, _ in parts]
    try:
        values = [float(value) for _, _, value in parts]
    except ValueError:
        values = []
    if values and not any(keys):
        return values if len(values) > 1 else values[0]
    if not values or not all(keys) or len(set(keys)) < len(keys):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, nor NAME=NUMBER,NAME=NUMBER")
    return dict(zip(keys, values))


def names(text: str) -> list[str]:
    """Read an option's value such as drag,lift."""
    return text.split(",")


def by_model(text: str) -> dict[str, float]:
    """Read an option's value such as fine=10,coarse=200."""
    if not isinstance(found := numbers(text), dict):
        raise argparse.ArgumentTypeError(f"{text!r} is not MODEL=N")
    return found


def protect(output: Path | None, *inputs: str) -> None:
    """Refuse an output file that is also one of the inputs."""
    if output and any(output.resolve() == Path(path).resolve() for path in inputs):
        raise InputError(f"--output {output} would overwrite an input. Choose another name.")


def deliver(result: Any, output: Path | None) -> None:
    """Print a result, and save it if there is an output file."""
    if output:
        result.save(output)
    print(result)
