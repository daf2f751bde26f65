"""An executable as a model."""

import contextlib
import itertools
import json
import os
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..execution.children import children, exit_in_words
from ..execution.external import External, Shapes, Unavailable
from ..support import checks
from ..support.errors import InputError, ModelError
from ..support.files import PathLike
from ..support.fingerprint import Parts, file_digest, is_setting
from ..support.privacy import names_a_secret, without_passwords
from .case import Case, inside
from .programs import own_programs, portable, resolved, search_path
from .readers import Reader
from .results import SHOWN_LENGTH, as_outputs, last_lines, parse, written_text
from .templates import Placeholders, read_template

STDOUT = "stdout.log"
STDERR = "stderr.log"
SHORTEST_HIDDEN = 8  # characters of an environment variable's value, if its name tells nothing


class Command(External):
    """Runs a program in a new folder for each input, with no shell, and reads its results.

    In an argument, a template or an environment variable, `{{ name }}` stands for that entry of the
    input. Relative paths start from the present working directory.

    Args:
        arguments: The program, and then its arguments.
        templates: By the name of a file to write in the folder, the template to fill in.
        files: Files and folders to copy into the folder as they are.
        results: The file in the folder that holds the outputs; by default the standard output. It
            may also be a function that takes the folder's `Path` and returns the outputs.
        read: By output, where to find it in any file: `{"file": …, "pattern": …}` takes the group
            of the last match, and `{"file": …, "column": …}` the last row. The file is by default
            that of `results`, from which the other outputs are read as usual.
        values: Fixed values for further placeholders, such as this model's mesh size.
        environment: Further environment variables for the program.
        folder: Where the folders are made; by default in the system's temporary folder.
        keep: Whether to keep a folder after a success. It is always kept after a failure.
    """

    def __init__(
        self,
        arguments: Sequence[Any],
        *,
        templates: Mapping[str, PathLike] | None = None,
        files: Sequence[PathLike] = (),
        results: PathLike | Callable[[Path], Any] | None = None,
        read: Mapping[str, Mapping[str, Any]] | None = None,
        values: Mapping[str, Any] | None = None,
        environment: Mapping[str, Any] | None = None,
        folder: PathLike | None = None,
        keep: bool = False,
    ) -> None:
        for what, given in (("A Command's arguments", arguments), ("files", files)):
            if isinstance(given, str) or not isinstance(given, Sequence):
                raise InputError(f"{what} must be a list with an entry for each, not {given!r}.")
        if not arguments or not all(isinstance(each, Mapping | None) for each in (templates, read)):
            raise InputError("A Command needs a program, and its templates and read are mappings.")
        self._case = Case(templates or {}, files, folder)
        self._results = results if callable(results) else inside(results or STDOUT)
        usual = STDOUT if callable(self._results) else self._results
        self._read_at = dict(read or {})
        self._readers = {name: Reader(name, each, usual) for name, each in self._read_at.items()}
        self._written = {STDOUT, STDERR, usual, *(each.file for each in self._readers.values())}
        copied = [os.path.basename(os.path.abspath(path)) for path in files]
        placed = [*self._case.templates, *copied, *self._written]
        for name in placed:
            if placed.count(name) > 1:
                raise InputError(
                    f"{name!r} is more than one of the templates, files, logs and results."
                )
        self._values = dict(values or {})
        self._keep = keep
        self._environment = {name: str(value) for name, value in (environment or {}).items()}
        program, *rest = map(str, arguments)
        self._words = [Placeholders({}, self._values).fill(program, "the program's name"), *rest]
        self._arguments = self._located()
        self._unsolved: dict[str, Any] | None = None  # what `results` reads where nothing has run

    def __repr__(self) -> str:
        return f"Command({_hidden(self._arguments)})"

    def _located(self) -> list[str]:
        self._case.require_files()
        return resolved(self._words, self._case, self._environment, self._written)

    def _check(self, example: Any, shapes: Shapes) -> None:
        self._case.require_files()
        self._filled(Placeholders(example, self._values))
        for output in self._readers:
            checks.position(output, list(shapes), "output in read:")
        self._unsolved = None

    def _digest_parts(self) -> Parts:
        yield "its function", "a command"
        yield "its command", portable(_hidden(self._words))
        yield "its list of templates", frozenset(self._case.templates)
        yield "its results", self._results
        yield "its readers", json.dumps(self._read_at, sort_keys=True, default=str)
        yield from self._values.items()
        variables = filter(is_setting, self._environment)
        yield "its environment", frozenset((name, self._environment[name]) for name in variables)
        for name, path in self._case.templates.items():
            with contextlib.suppress(InputError):
                yield f"its template {name}", read_template(path)[0].replace("\r\n", "\n")
        for place, path in (*own_programs(self._arguments), *self._case.copied_files()):
            with contextlib.suppress(OSError):
                if _is_for_the_solver(path):
                    yield f"its file {place}", file_digest(path)

    def _unused(self, example: Any) -> set[str]:
        placeholders = Placeholders(example, self._values)
        self._filled(placeholders)
        return placeholders.unused

    def _filled(
        self, placeholders: Placeholders
    ) -> tuple[list[str], dict[str, str], dict[str, bytes]]:
        """Return the arguments, the model's own variables and the templates' contents."""
        arguments = [placeholders.fill(argument, "the command") for argument in self._arguments]
        environment = {  # a variable may hold a template of the solver's own
            name: placeholders.fill(text, f"the environment variable {name}", check_names=False)
            for name, text in self._environment.items()
        }
        contents = {}
        for name, path in self._case.templates.items():
            text, encoding = read_template(path)
            contents[name] = placeholders.fill(text, str(path)).encode(encoding, "surrogateescape")
        return arguments, environment, contents

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        arguments, environment, contents = self._filled(Placeholders(given, self._values))
        folder = self._case.new_folder(contents)
        for name in filter(self._case.original, self._written):
            (folder / name).unlink(missing_ok=True)  # it came with a copied folder
        keep = self._keep
        try:
            self._run(arguments, environment, folder, timeout)
            return self._outputs(folder, shapes)
        except ValueError as error:
            keep = True
            secrets = self._secrets(arguments)
            cause = without_passwords(str(error), secrets)
            logs = without_passwords(_end_of(folder / STDOUT) + _end_of(folder / STDERR), secrets)
            command = shlex.join(_hidden(arguments))
            failure = ModelError(f"{cause.rstrip()}.\nCommand: {command}\nFolder: {folder}{logs}")
            raise failure from (error if cause == str(error) else None)
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _secrets(self, arguments: Sequence[str]) -> dict[str, str]:
        """Return by name the values that no error may quote, though the solver may print them."""
        flags = [pair for pair in itertools.pairwise(arguments) if pair[0].startswith("-")]
        own = self._environment.items()
        long = {name: value for name, value in own if len(value) >= SHORTEST_HIDDEN}
        named = [*os.environ.items(), *own, *flags]
        return long | {name: value for name, value in named if names_a_secret(name)}

    def _run(
        self, arguments: list[str], environment: dict[str, str], folder: Path, timeout: float | None
    ) -> None:
        """Run the program in the folder, and raise a ValueError unless it succeeds in time."""
        variables, tag = children.environment()
        variables = {**variables, "PWD": str(folder), **environment}
        if "PATH" in variables:
            variables["PATH"] = search_path(variables["PATH"], self._case, folder)
        with (folder / STDOUT).open("wb") as output, (folder / STDERR).open("wb") as errors:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env=variables,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise Unavailable(
                    f"{arguments[0]} could not be started: {error.strerror}. A script must have "
                    "Unix line ends, and the interpreter after its #! must exist"
                ) from None
        try:
            children.add(process.pid, tag)
            # Popen's own wait with a limit polls, which would add up to 50 ms to each run.
            waiter = threading.Thread(target=process.wait, daemon=True)
            waiter.start()
            waiter.join(timeout and min(timeout, threading.TIMEOUT_MAX))
            if process.returncode is None:
                raise ValueError(f"it timed out: it took longer than its timeout of {timeout:g} s")
            if process.returncode:
                raise ValueError(f"it {exit_in_words(process.returncode)}")
        finally:
            if process.returncode == 0:
                children.release(process.pid)
            else:
                children.end(process.pid)
            process.wait()

    def _outputs(self, folder: Path, shapes: Shapes | None) -> Any:
        """Return the outputs that `read` names, and the others from `results`."""
        try:
            if not self._readers:
                return self._fresh_results(folder, shapes)
            known = shapes or {}
            found = {name: read(folder, known.get(name)) for name, read in self._readers.items()}
            if others := {name: shape for name, shape in known.items() if name not in found}:
                found |= self._fresh_results(folder, others)
            return as_outputs(found, shapes)
        except Exception as error:
            cause = error if type(error) is ValueError else f"reading its results gave {error!r}"
            raise ValueError(f"it ended with the exit status 0, but {cause}") from error

    def _read_results(self, folder: Path, shapes: Shapes | None) -> Any:
        if callable(self._results):
            return as_outputs(self._results(folder), shapes)
        return as_outputs(parse(written_text(folder, self._results), shapes), shapes)

    def _fresh_results(self, folder: Path, shapes: Shapes | None) -> Any:
        """Read the results, and refuse an old one that came with the copied files.

        We cannot see which files a function reads. So a value that it also finds in a folder
        where nothing has run must still be there once the old files are gone.
        """
        outputs = self._read_results(folder, shapes)
        if not (callable(self._results) and self._case.copies):
            return outputs
        if self._unsolved is None:
            self._unsolved = self._read_and_remove(self._case.new_folder({}), shapes)
        if suspects := _equal_outputs(outputs, self._unsolved):
            fresh = self._read_and_remove(self._case.without_old_files(folder), shapes)
            if suspects - _equal_outputs(outputs, fresh):
                raise ValueError(
                    "its `results` function read an old result, which came with the copied files "
                    "and which the solver did not write again. Take old results out of your case"
                )
        return outputs

    def _read_and_remove(self, folder: Path, shapes: Shapes | None) -> dict[str, Any]:
        """Return by name the outputs that can be read in a scratch folder, and remove it."""
        try:
            (folder / STDOUT).touch()
            (folder / STDERR).touch()
            return _by_name(self._read_results(folder, shapes))
        except Exception:
            return {}
        finally:
            shutil.rmtree(folder, ignore_errors=True)


class AbsentCommand(Command):
    """A command whose program or files may be missing, for a call that only reads a store."""

    def _located(self) -> list[str]:
        with contextlib.suppress(InputError):
            return super()._located()
        return self._words


def _is_for_the_solver(path: Path) -> bool:
    """Tell a solver's file from the request, logs and output of a study in a copied folder."""
    is_output = any((path.parent / name).exists() for name in ("store.json", "run.json"))
    is_request = path.name == "study.toml" or path == Path(sys.argv[0]).absolute()
    return not (is_output or is_request or path.name.endswith((".pyc", ".log", ".swp", "~")))


def _hidden(arguments: Sequence[str]) -> list[str]:
    """Return a command's words without its passwords, such as the word after --token."""
    return [
        "***" if before.startswith("-") and names_a_secret(before) else without_passwords(word)
        for before, word in itertools.pairwise(["", *arguments])
    ]


def _by_name(outputs: Any) -> dict[str, Any]:
    return outputs if isinstance(outputs, dict) else {"": outputs}


def _equal_outputs(outputs: Any, others: dict[str, Any]) -> set[str]:
    """Return the names of the outputs that have the same value among the others."""
    named = _by_name(outputs)
    return {name for name in named.keys() & others if np.array_equal(named[name], others[name])}


def _end_of(log: Path) -> str:
    """Return the last lines of a log under a heading, or nothing if it is empty."""
    with contextlib.suppress(OSError), log.open("rb") as file:
        file.seek(max(log.stat().st_size - SHOWN_LENGTH, 0))
        if end := last_lines(file.read().decode(errors="replace")):
            return f"\nThe end of {log.name}:\n  {end}"
    return ""
