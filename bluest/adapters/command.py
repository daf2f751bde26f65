"""An executable as a model."""

import contextlib
import hashlib
import os
import select
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..evaluation.children import children, exit_in_words
from ..evaluation.external import External, Shapes, Unavailable
from ..support import files as text_files
from ..support.errors import InputError, ModelError
from ..support.files import PathLike
from .results import as_outputs, parse
from .templates import Template, entries_of, fill

LOGS = ("stdout.log", "stderr.log")
SCRIPTS = (".py", ".sh", ".awk", ".R", ".jl", ".m", ".pl", ".edp")
LOG_LINES = 15


class Command(External):
    """Runs a program in a new folder for each input, with no shell, and reads its results.

    In an argument or a template, `{{ name }}` stands for that entry of the input. Relative paths
    start from the present working directory.

    Args:
        arguments: The program, and then its arguments.
        templates: By the name of a file to write in the folder, the template to fill in.
        files: Files and folders to copy into the folder as they are.
        results: The file in the folder that holds the outputs; by default the standard output. It
            may also be a function that takes the folder's `Path` and returns the outputs.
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
        self._sources = {_inside(name): _existing(path) for name, path in (templates or {}).items()}
        self._files = {Path(os.path.abspath(path)).name: _existing(path) for path in files}
        self._results = results if callable(results) else _inside(results or LOGS[0])
        placed = [*self._sources, *(Path(path).name for path in files), *LOGS]
        if results and not callable(results) and self._results not in LOGS:
            placed.append(str(self._results))
        if twice := [name for name in placed if placed.count(name) > 1]:
            raise InputError(
                f"{twice[0]!r} is more than one of the templates, files, logs and results."
            )
        program, *rest = map(str, arguments)
        self._arguments = [_program(program, placed), *(_script(each, placed) for each in rest)]
        self._values, self._keep = dict(values or {}), keep
        self._environment = {name: str(value) for name, value in (environment or {}).items()}
        self._folder = None if folder is None else Path(folder).absolute()

    def __repr__(self) -> str:
        return f"Command({self._arguments})"

    def _check(self, example: Any, shapes: Shapes) -> str:
        self._filled(example)
        digest = hashlib.sha256()
        named = [
            Path(each) for each in self._arguments if os.path.isabs(each) and os.path.isfile(each)
        ]
        for source in map(_existing, [*self._sources.values(), *self._files.values(), *named]):
            for path in filter(Path.is_file, sorted([source, *source.rglob("*")])):
                with contextlib.suppress(PermissionError), path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:16]

    def _filled(self, given: Any) -> tuple[list[str], dict[str, bytes]]:
        entries = entries_of(given)
        if twice := entries.keys() & self._values.keys():
            raise InputError(f"{min(twice)!r} is both in the input and among the values.")
        entries.update(self._values)
        arguments = [fill(argument, entries, "the command") for argument in self._arguments]
        return arguments, {
            name: Template(path).filled(entries) for name, path in self._sources.items()
        }

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        arguments, contents = self._filled(given)
        folder, kept = self._prepare(contents), self._keep
        try:
            status = self._run(arguments, folder, timeout)
            if status is None:
                raise ValueError(f"it timed out: it took longer than its timeout of {timeout:g} s")
            if status:
                raise ValueError(f"it {exit_in_words(status)}")
            try:
                return as_outputs(self._read(folder, shapes), shapes)
            except Exception as error:
                cause = (
                    error if type(error) is ValueError else f"reading its results gave {error!r}"
                )
                raise ValueError(f"it {exit_in_words(0)}, but {cause}") from error
        except ValueError as error:
            kept, said = True, f"{error}.\nCommand: {shlex.join(arguments)}\nFolder: {folder}"
            raise ModelError(said + "".join(_end_of(folder / log) for log in LOGS)) from error
        finally:
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _prepare(self, contents: Mapping[str, bytes]) -> Path:
        try:
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="bluest-", dir=self._folder))
            for name, source in self._files.items():
                (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / name)
            for name, content in contents.items():
                (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
                path.chmod(self._sources[name].stat().st_mode & 0o777 | 0o600)
        except OSError as error:
            raise Unavailable(f"its folder could not be prepared ({error})") from None
        if isinstance(self._results, str) and (stale := folder / self._results).is_file():
            stale.unlink()  # it came with a folder that was copied
        return folder

    def _run(self, arguments: list[str], folder: Path, timeout: float | None) -> int | None:
        """The exit status, or None if the time ran out."""
        variables, tag = children.environment()
        with (folder / LOGS[0]).open("wb") as output, (folder / LOGS[1]).open("wb") as errors:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env={**variables, "PWD": str(folder), **self._environment},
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

    def _read(self, folder: Path, shapes: Shapes | None) -> Any:
        if callable(self._results):
            return self._results(folder)
        if not (path := folder / self._results).is_file():
            raise ValueError(f"it wrote no {self._results}")
        return parse(text_files.decode_leniently(text_files.read_bytes(path)), shapes)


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


def _existing(path: PathLike) -> Path:
    if not Path(path).exists():
        raise InputError(f"The file {Path(path).absolute()} does not exist.")
    return Path(path).absolute()


def _inside(name: PathLike) -> str:
    if (path := PurePath(name)).is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(f"{name} must be a name inside the sample's folder, where nothing is old.")
    return str(path)


def _program(name: str, placed: Sequence[str]) -> str:
    if os.path.normpath(name) in placed:
        return os.path.join(".", os.path.normpath(name))
    if found := shutil.which(name) or shutil.which(name, path="."):
        return os.path.abspath(found)
    if os.path.isfile(name):
        raise InputError(
            f"The program {name} is not executable. Allow it with: chmod +x {shlex.quote(name)}"
        )
    advice = " Give each argument as an entry of its own." if " " in name else ""
    raise InputError(f"The program {name!r} was not found, here or on the PATH.{advice}")


def _script(argument: str, placed: Sequence[str]) -> str:
    """A script or a program among the arguments is found from here, and not from the folder."""
    runnable = argument.endswith(SCRIPTS) or ("/" in argument and os.access(argument, os.X_OK))
    if runnable and os.path.isfile(argument) and os.path.normpath(argument) not in placed:
        return os.path.abspath(argument)
    return argument
