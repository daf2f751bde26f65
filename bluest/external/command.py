"""An executable as a model."""

import contextlib
import itertools
import json
import os
import select
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..execution.children import children, exit_in_words
from ..execution.external import External, Shapes, Unavailable
from ..support import checks
from ..support import files as text_files
from ..support.errors import InputError, ModelError
from ..support.files import PathLike
from ..support.fingerprint import Parts, file_digest, is_setting
from ..support.privacy import names_a_secret, without_passwords
from .case import Case, inside
from .placeholders import names_any
from .programs import line_end_advice, own_programs, portable, resolved, search_path
from .readers import Reader
from .results import as_outputs, parse
from .templates import Template, entries_of, fill, names_in

LOGS = ("stdout.log", "stderr.log")
LOG_LINES = 15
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
        if not arguments or not isinstance(templates, Mapping | None):
            raise InputError("A Command needs a program, and templates that map names to files.")
        self._case = Case(templates or {}, files, folder)
        self._results = results if callable(results) else inside(results or LOGS[0])
        if not isinstance(read, Mapping | None):
            raise InputError("read must map each output to its file, and a pattern or a column.")
        usual = LOGS[0] if callable(self._results) else self._results
        self._read_at = dict(read or {})
        self._readers = {name: Reader(name, each, usual) for name, each in self._read_at.items()}
        self._written = written = {*LOGS, usual, *(each.file for each in self._readers.values())}
        placed = [
            *self._case.templates,
            *(Path(os.path.abspath(path)).name for path in files),
            *written,
        ]
        if twice := [name for name in placed if placed.count(name) > 1]:
            raise InputError(
                f"{twice[0]!r} is more than one of the templates, files, logs and results."
            )
        self._values, self._keep = dict(values or {}), keep
        self._environment = {name: str(value) for name, value in (environment or {}).items()}
        program, *rest = map(str, arguments)
        words = [fill(program, self._values, "the program's name"), *rest]
        self._words, self._arguments = words, self._located(words)
        self._unsolved: list[Any] = []  # what `results` reads from the copied files alone

    def __repr__(self) -> str:
        return f"Command({_hidden(self._arguments)})"

    def _located(self, words: list[str]) -> list[str]:
        self._case.require_files()
        return resolved(words, self._case, self._environment, self._written)

    def _check(self, example: Any, shapes: Shapes) -> None:
        self._case.require_files()
        self._filled(example)
        for output in self._readers:
            checks.position(output, list(shapes), "output in read:")
        self._unsolved.clear()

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
                yield f"its template {name}", Template(path).text.replace("\r\n", "\n")
        scripts = [(path.name, path) for path in own_programs(self._arguments)]
        for place, path in (*scripts, *self._case.copied_files()):
            with contextlib.suppress(OSError):
                if _is_for_the_solver(path):
                    yield f"its file {place}", file_digest(path)

    def _unused(self, example: Any) -> set[str]:
        entries = entries_of(example)
        texts = [*self._arguments, *(Template(path).text for path in self._case.templates.values())]
        known = {**entries, **self._values}
        texts += self._variables_to_fill(known).values()
        used = set[str]().union(*(names_in(text, known) for text in texts))
        if hasattr(example, "keys") or "input" not in entries or len(entries) == 1:
            return entries.keys() - used
        return set() if "input" in used else entries.keys() - used - {"input"}

    def _variables_to_fill(self, entries: Mapping[str, Any]) -> dict[str, str]:
        """Other variables stay as they are, since they may hold the solver's own templates."""
        braced = {name: text for name, text in self._environment.items() if "{{" in text}
        return {name: text for name, text in braced.items() if names_any(text, tuple(entries))}

    def _filled(self, given: Any) -> tuple[list[str], dict[str, str], dict[str, bytes]]:
        """The arguments, the model's own variables and the templates' contents."""
        entries = entries_of(given)
        if twice := entries.keys() & self._values.keys():
            raise InputError(f"{min(twice)!r} is both in the input and among the values.")
        entries.update(self._values)
        arguments = [fill(argument, entries, "the command") for argument in self._arguments]
        environment = dict(self._environment)
        for name, text in self._variables_to_fill(entries).items():
            environment[name] = fill(text, entries, f"the environment variable {name}")
        templates = self._case.templates.items()
        contents = {name: Template(path).filled(entries) for name, path in templates}
        return arguments, environment, contents

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        arguments, environment, contents = self._filled(given)
        folder, kept = self._case.new_folder(contents), self._keep
        for name in filter(self._case.original, self._written):
            (folder / name).unlink(missing_ok=True)  # it came with a copied folder
        try:
            status = self._run(arguments, environment, folder, timeout)
            if status is None:
                raise ValueError(f"it timed out: it took longer than its timeout of {timeout:g} s")
            if status:
                raise ValueError(f"it {exit_in_words(status)}")
            try:
                return self._outputs(folder, shapes)
            except Exception as error:
                cause = (
                    error if type(error) is ValueError else f"reading its results gave {error!r}"
                )
                raise ValueError(f"it {exit_in_words(0)}, but {cause}") from error
        except ValueError as error:
            kept, secrets = True, self._secrets(arguments)
            said = without_passwords(str(error), secrets)
            logs = without_passwords("".join(_end_of(folder / log) for log in LOGS), secrets)
            failure = ModelError(
                f"{said.rstrip()}.\nCommand: {shlex.join(_hidden(arguments))}\nFolder: {folder}"
                f"{logs}{line_end_advice(arguments, folder)}"
            )
            raise failure from (error if said == str(error) else None)
        finally:
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _secrets(self, arguments: Sequence[str]) -> dict[str, str]:
        """Return by name the values that no error may quote, though the solver may print them."""
        flags = [pair for pair in itertools.pairwise(arguments) if pair[0].startswith("-")]
        named = [*os.environ.items(), *self._environment.items(), *flags]
        own = self._environment.items()
        long = {name: value for name, value in own if len(value) >= SHORTEST_HIDDEN}
        return long | {name: value for name, value in named if names_a_secret(name)}

    def _run(
        self, arguments: list[str], environment: dict[str, str], folder: Path, timeout: float | None
    ) -> int | None:
        """The exit status, or None if the time ran out."""
        variables, tag = children.environment()
        variables = {**variables, "PWD": str(folder), **environment}
        if "PATH" in variables:
            variables["PATH"] = search_path(variables["PATH"], self._case, folder)
        with (folder / LOGS[0]).open("wb") as output, (folder / LOGS[1]).open("wb") as errors:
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
                    f"{arguments[0]} could not be started: {error.strerror}"
                ) from None
        try:
            children.add(process.pid, tag)
            return _wait(process, timeout)
        finally:
            (children.release if process.returncode == 0 else children.end)(process.pid)
            process.wait()

    def _outputs(self, folder: Path, shapes: Shapes | None) -> Any:
        if not self._readers:
            return self._fresh_outputs(folder, shapes)
        found = {
            name: read(folder, (shapes or {}).get(name)) for name, read in self._readers.items()
        }
        others = {name: shape for name, shape in (shapes or {}).items() if name not in found}
        return as_outputs(
            {**found, **(self._fresh_outputs(folder, others) if others else {})}, shapes
        )

    def _read(self, folder: Path, shapes: Shapes | None) -> Any:
        if callable(self._results):
            return as_outputs(self._results(folder), shapes)
        path = folder / self._results
        if not path.is_file():
            raise ValueError(f"it wrote no {self._results}")
        text = text_files.decode_leniently(text_files.read_bytes(path))
        return as_outputs(parse(text, shapes), shapes)

    def _fresh_outputs(self, folder: Path, shapes: Shapes | None) -> Any:
        """We cannot see which files a function reads. So a value that it also finds in a folder
        where nothing ran must still be there once the old files are gone."""
        outputs = self._read(folder, shapes)
        if not (callable(self._results) and self._case.copies):
            return outputs
        suspects = _equal_parts(outputs, self._read_unsolved(shapes))
        if suspects:
            with self._case.without_untouched_copies(folder):
                confirmed = _equal_parts(outputs, self._try_to_read(folder, shapes))
            if suspects - confirmed:
                raise ValueError(
                    "its `results` function read an old result, which came with the copied files "
                    "and which the solver did not write again. Take old results out of your case"
                )
        return outputs

    def _read_unsolved(self, shapes: Shapes | None) -> Any:
        if not self._unsolved:
            folder = self._case.new_folder({})
            for log in LOGS:
                (folder / log).touch()
            self._unsolved = [self._try_to_read(folder, shapes)]
            shutil.rmtree(folder, ignore_errors=True)
        return self._unsolved[0]

    def _try_to_read(self, folder: Path, shapes: Shapes | None) -> Any:
        with contextlib.suppress(Exception):
            return self._read(folder, shapes)
        return None


class AbsentCommand(Command):
    """A command whose program or files may be missing, for a call that only reads a store."""

    def _located(self, words: list[str]) -> list[str]:
        with contextlib.suppress(InputError):
            return super()._located(words)
        return words


def _is_for_the_solver(path: Path) -> bool:
    """A copied folder may also hold the study itself, with its request, its logs and its output."""
    is_output = any((path.parent / name).exists() for name in ("store.json", "run.json"))
    is_request = path.name == "study.toml" or path == Path(sys.argv[0]).absolute()
    return not (is_output or is_request or path.name.endswith((".pyc", ".log", ".swp", "~")))


def _hidden(arguments: Sequence[str]) -> list[str]:
    """Return a command's words without its passwords, such as the word after --token."""
    return [
        "***" if before.startswith("-") and names_a_secret(before) else without_passwords(word)
        for before, word in itertools.pairwise(["", *arguments])
    ]


def _equal_parts(ours: Any, theirs: Any) -> set[Any]:
    """The outputs that have the same value in two answers."""
    if theirs is None:
        return set()
    if not (isinstance(ours, Mapping) and isinstance(theirs, Mapping)):
        ours, theirs = {"": ours}, {"": theirs}
    return {name for name in ours if name in theirs and np.array_equal(ours[name], theirs[name])}


def _wait(process: subprocess.Popen[bytes], timeout: float | None) -> int | None:
    if timeout is not None:
        # Popen's own wait with a limit polls, which would add up to 50 ms.
        with contextlib.suppress(AttributeError, OSError), open(os.pidfd_open(process.pid)) as end:
            (poll := select.poll()).register(end)
            timeout = None if poll.poll(min(1000 * timeout, 2e9)) else 0
    with contextlib.suppress(subprocess.TimeoutExpired):
        return process.wait(timeout)
    return None


def _end_of(log: Path) -> str:
    with contextlib.suppress(OSError), log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4000, 0))
        if lines := file.read().decode(errors="replace").strip().splitlines()[-LOG_LINES:]:
            return "\n  ".join([f"\nThe end of {log.name}:", *lines])
    return ""
