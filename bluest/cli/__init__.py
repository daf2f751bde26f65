"""The `bluest` command."""

import argparse
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..support.console import Parser, run_command
from . import planning, studies, tables


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        options = _parser().parse_args(arguments)
        options.action(options)

    return run_command(command)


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
