"""The `bluest` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..execution.engines.console import Parser, run_command
from . import planning, studies, tables


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the program's, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["run"]:  # all that follows the file is left to the study, so it comes first
        words[1:] = sorted(words[1:], key=_is_option)

    def command() -> None:
        options = _parser().parse_args(words)
        options.action(options)

    return run_command(command)


def _is_option(word: str) -> bool:
    return word.startswith("-") or not word.endswith(".toml")


def _parser() -> Parser:
    parser = Parser(prog="bluest", description="Multilevel best linear unbiased estimators.")
    parser.add_argument("--version", action="version", version=f"bluest {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        added.set_defaults(action=action)
        return added

    for module in (planning, tables, studies):
        module.add_commands(command)
    return parser
