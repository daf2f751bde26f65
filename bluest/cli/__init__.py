"""The `bluest` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..execution.engines.console import Parser, run_command
from . import planning, studies, tables


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        options = _parser().parse_args(
            _file_first(sys.argv[1:] if arguments is None else arguments)
        )
        options.action(options)

    return run_command(command)


def _file_first(words: Sequence[str]) -> list[str]:
    """All that follows a study's file is left to the study, so its options may not precede it."""
    if list(words[:1]) != ["run"]:
        return list(words)
    return [
        "run",
        *sorted(words[1:], key=lambda word: not word.endswith(".toml") or word.startswith("-")),
    ]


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
