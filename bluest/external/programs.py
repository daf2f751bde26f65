"""Finds the program and the scripts of a command, as a shell in the sample's folder would.

What is not in that folder is then looked for from the present working directory.
"""

import contextlib
import functools
import itertools
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from ..support.errors import InputError
from .case import Case

SCRIPTS = (".py", ".sh", ".awk", ".R", ".jl", ".m", ".pl", ".edp")
PYTHON = r"^(.*/)?python[\d.]*$"
OUTPUT_FLAGS = ("-o", "-out", "--out", "-output", "--output")
PLAIN_SCRIPT = re.compile(rb"(?!#!)[\t\r -~]*(?:\n|\Z)")  # a first line of text, without #!

# Each sample asks for every folder on the PATH, which takes longer than a quick solver does.
_seen_from_folder = functools.lru_cache(maxsize=1024)(Case.seen_from_folder)


def resolved(
    words: Sequence[str], case: Case, environment: Mapping[str, str], written: Collection[str]
) -> list[str]:
    """Return the command as it is run in a sample's folder. It will write the files `written`."""
    command = _program(words[0], case, environment)
    for before, argument in itertools.pairwise(words):
        is_output = before in OUTPUT_FLAGS or os.path.normpath(argument) in written
        command.append(_argument(argument, case, is_output))
    return command


def _program(name: str, case: Case, environment: Mapping[str, str]) -> list[str]:
    """Return the words that start a program from the sample's folder."""
    folders = [] if "/" in name else os.get_exec_path({**os.environ, **environment})
    on_path = [os.path.join(folder, name) for folder in folders]
    from_folder = [path for path in (name, *on_path) if case.original(path) or os.path.isabs(path)]
    for path in (*from_folder, *on_path, name):
        original = case.original(path) or Path(path)
        if original.is_file() and os.access(original, os.X_OK):
            called = case.seen_from_folder(os.path.abspath(original))
            if case.original(path):
                called = f"./{os.path.normpath(path)}"
            with contextlib.suppress(OSError), original.open("rb") as file:
                if PLAIN_SCRIPT.match(file.read(256)):
                    return ["/bin/sh", called]
            return [called]
    raise InputError(
        f"The program {name!r} was not found, here or on the PATH, or is not executable. Give "
        "each argument as an entry of its own, and allow a script with chmod +x."
    )


def _argument(argument: str, case: Case, is_output: bool) -> str:
    """Turn a path into the user's case into the copy's, and find a script that is not copied."""
    flag, _, value = argument.partition("=")
    if os.path.isabs(value):
        return f"{flag}={case.seen_from_folder(value)}"
    if os.path.isabs(argument):
        return case.seen_from_folder(argument)
    if is_output or case.original(argument) or not os.path.isfile(argument):
        return argument
    if argument.endswith(SCRIPTS) or ("/" in argument and os.access(argument, os.X_OK)):
        return case.seen_from_folder(os.path.abspath(argument))
    return argument


def search_path(path: str, case: Case, folder: Path) -> str:
    """Return a PATH that leads to the sample's copies, for the programs that a script starts."""
    return os.pathsep.join(
        str(folder / _seen_from_folder(case, place)) if os.path.isabs(place) else place
        for place in path.split(os.pathsep)
    )


def portable(words: Sequence[str]) -> list[str]:
    """Return a command's words without the folders of its files, and with one name for Python."""
    names = [os.path.basename(words[0])]
    for word in words[1:]:
        is_file = os.path.isabs(word) and Path(word).suffix and not os.path.isdir(word)
        names.append(os.path.basename(word) if is_file else word)
    return [re.sub(PYTHON, "python", name) for name in names]


def own_programs(arguments: Sequence[str]) -> Iterator[tuple[str, Path]]:
    """Yield by name the scripts and programs that are neither copied nor installed on the PATH."""
    for path in map(Path, filter(os.path.isabs, arguments)):
        is_installed = shutil.which(path.name) or re.match(PYTHON, path.name)
        if path.suffix in SCRIPTS or (os.access(path, os.X_OK) and not is_installed):
            yield path.name, path
