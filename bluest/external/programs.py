"""Finds the program and the scripts of a command, as a shell in the sample's folder would.

What is not in that folder is then looked for from the present working directory.
"""

import contextlib
import os
import re
import shlex
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from ..support.errors import InputError
from .case import Case

SCRIPTS = (".py", ".sh", ".awk", ".R", ".jl", ".m", ".pl", ".edp")
PYTHON = r"^(.*/)?python[\d.]*$"
OUTPUT_FLAGS = ("-o", "-out", "--out", "-output", "--output")


def resolved(
    arguments: Sequence[str], case: Case, environment: Mapping[str, str], written: Collection[str]
) -> list[str]:
    """The command as it is run in a sample's folder. `written` names files that it will write."""
    program, original = _program(arguments[0], case, environment)
    command = [*_interpreter(original, case), program]
    for before, argument in zip(arguments, arguments[1:]):
        is_output = before in OUTPUT_FLAGS or os.path.normpath(argument) in written
        command.append(_argument(argument, case, is_output))
    return command


def _program(name: str, case: Case, environment: Mapping[str, str]) -> tuple[str, Path]:
    """How to call the program from the sample's folder, and the user's file that it is."""
    candidates = list(_candidates(name, case, environment))
    for called, original in candidates:
        if original.is_file() and os.access(original, os.X_OK):
            return called, original
    for _, original in candidates:
        if original.is_file():
            remedy = f"chmod +x {shlex.quote(str(original))}"
            raise InputError(f"The program {name} is not executable. Allow it with: {remedy}")
    advice = " Give each argument as an entry of its own." if " " in name else ""
    raise InputError(f"The program {name!r} was not found, here or on the PATH.{advice}")


def _candidates(
    name: str, case: Case, environment: Mapping[str, str]
) -> Iterator[tuple[str, Path]]:
    folders = [] if "/" in name else os.get_exec_path({**os.environ, **environment})
    on_path = [os.path.join(folder, name) for folder in folders]
    for path in (name, *on_path):
        original = case.original(path)
        if original:
            yield os.path.join(".", os.path.normpath(path)), original
        elif os.path.isabs(path):
            yield _from_here(path, case)
    for path in (*on_path, name):
        yield _from_here(path, case)


def _from_here(path: str, case: Case) -> tuple[str, Path]:
    copy, whole = case.copy_of(path), os.path.abspath(path)
    return os.path.join(".", copy) if copy else whole, Path(whole)


def _argument(argument: str, case: Case, is_output: bool) -> str:
    """A path into the user's case means the copy, and a script that is not copied is found here."""
    flag, equals, value = argument.partition("=")
    if equals and os.path.isabs(value):
        return f"{flag}={_argument(value, case, is_output=True)}"
    if os.path.isabs(argument):
        return _from_here(argument, case)[0] if case.copy_of(argument) else argument
    if is_output or case.original(argument):
        return argument
    runnable = argument.endswith(SCRIPTS) or ("/" in argument and os.access(argument, os.X_OK))
    return _from_here(argument, case)[0] if runnable and os.path.isfile(argument) else argument


def portable(words: Sequence[str]) -> list[str]:
    """Return a command's words without the folders of its files, and with one name for Python."""
    names = [os.path.basename(words[0])]
    for word in words[1:]:
        is_file = os.path.isabs(word) and Path(word).suffix and not os.path.isdir(word)
        names.append(os.path.basename(word) if is_file else word)
    return [re.sub(PYTHON, "python", name) for name in names]


def own_programs(arguments: Sequence[str]) -> Iterator[Path]:
    """Yield the scripts and programs that are not copied. Those on the PATH are the machine's."""
    for path in map(Path, filter(os.path.isabs, arguments)):
        is_installed = shutil.which(path.name) or re.match(PYTHON, path.name)
        if path.suffix in SCRIPTS or (os.access(path, os.X_OK) and not is_installed):
            yield path


def search_path(path: str, case: Case, folder: Path) -> str:
    """A PATH that leads to the sample's copies, for the programs that a script starts itself."""
    places = []
    for place in path.split(os.pathsep):
        copy = case.copy_of(place) if os.path.isabs(place) else None
        places.append(str(folder / copy) if copy else place)
    return os.pathsep.join(places)


def _interpreter(program: Path, case: Case) -> list[str]:
    """A shell runs a text file without `#!` itself. A `#!` that cannot work is reported."""
    line = _first_line(program)
    if not line.startswith(b"#!"):
        return ["/bin/sh"] if line and line.isascii() and b"\0" not in line else []
    if line.endswith(b"\r\n") and program not in case.templates.values():
        raise InputError(_windows_line_ends(program))
    interpreter = os.fsdecode([*line[2:].split(), b""][0])
    if os.path.isabs(interpreter) and "{{" not in interpreter and not os.path.exists(interpreter):
        raise InputError(f"The script {program} asks for {interpreter}, which does not exist.")
    return []


def line_end_advice(arguments: Sequence[str], folder: Path) -> str:
    """After a failure: a shell that reads Windows line ends gives errors that point elsewhere."""
    for argument in arguments:
        with contextlib.suppress(OSError, ValueError):
            path = folder / argument
            line = _first_line(path) if path.is_file() else b""
            if line.endswith(b"\r\n") and (path.suffix == ".sh" or line.startswith(b"#!")):
                return "\n" + _windows_line_ends(argument)
    return ""


def _windows_line_ends(script: Path | str) -> str:
    return (
        f"The script {script} has Windows line ends, which a shell cannot read. Save it with Unix "
        "line ends, as dos2unix does."
    )


def _first_line(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.readline(256)
    return b""
