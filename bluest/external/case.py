"""The user's files that each sample gets a copy of, and the folder that holds the copy."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath

from ..execution.external import Unavailable
from ..support.errors import InputError
from ..support.files import PathLike


class Case:
    """`templates` and `copies` map a name in the sample's folder to the user's original."""

    def __init__(
        self, templates: Mapping[str, PathLike], files: Sequence[PathLike], parent: PathLike | None
    ) -> None:
        self.templates = {inside(name): _absolute(path) for name, path in templates.items()}
        self.copies = {path.name: path for path in map(_absolute, files)}
        self._parent = None if parent is None else _absolute(parent)

    def require_files(self) -> None:
        for path in (*self.templates.values(), *self.copies.values()):
            if not path.exists():
                raise InputError(f"The file {path} does not exist.")

    def original(self, name: str) -> Path | None:
        """The user's file that a relative path in the sample's folder is made from."""
        path = PurePath(os.path.normpath(name))
        if str(path) in self.templates:
            return self.templates[str(path)]
        if path.parts and path.parts[0] in self.copies:
            return self.copies[path.parts[0]].joinpath(*path.parts[1:])
        return None

    def copy_of(self, original: str) -> str | None:
        """Where a user's file is in the sample's folder, if it is copied."""
        path = _absolute(original)
        if self._parent and path.is_relative_to(self._parent):
            return None
        for name, source in self.copies.items():
            for place, root in ((path, source), (path.resolve(), source.resolve())):
                if place.is_relative_to(root):
                    return str(name / place.relative_to(root))
        return None

    def copied_files(self) -> Iterator[tuple[Path, Path]]:
        """Each file's path in the sample's folder, and its original."""
        for name, source in self.copies.items():
            for path in sorted([source, *source.rglob("*")]):
                if path.is_file() and not self._is_a_run(path, source):
                    yield name / path.relative_to(source), path

    def _is_a_run(self, path: Path, source: Path) -> bool:
        """The samples' folders may lie inside the case, and must not be copied into each other."""
        if self._parent is None or not self._parent.is_relative_to(source):
            return False
        if self._parent == source:
            return path != source and path.relative_to(source).parts[0].startswith("bluest-")
        return path.is_relative_to(self._parent)

    def new_folder(self, filled: Mapping[str, bytes]) -> Path:
        try:
            if self._parent:
                self._parent.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="bluest-", dir=self._parent))
            for name, source in self.copies.items():
                self._copy(source, folder / name, source)
            for name, content in filled.items():
                path = folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.unlink(missing_ok=True)  # a copy may be there, and may be read-only
                path.write_bytes(content)
                path.chmod(self.templates[name].stat().st_mode & 0o777 | 0o600)
        except OSError as error:
            raise Unavailable(f"its folder could not be prepared ({error})") from None
        return folder

    def _copy(self, source: Path, target: Path, root: Path) -> None:
        """A link within the case follows the copy. One that leaves it becomes a copy too."""
        if source != root and source.is_symlink():
            pointed = source.resolve()
            if pointed.is_relative_to(root.resolve()):
                target.symlink_to(os.path.relpath(pointed, source.parent.resolve()))
                return
        if not source.is_dir():
            shutil.copy2(source, target)
            return
        target.mkdir()
        for child in source.iterdir():
            if not self._is_a_run(child, root):
                self._copy(child, target / child.name, root)

    @contextlib.contextmanager
    def without_untouched_copies(self, folder: Path) -> Iterator[None]:
        """Set aside, for a moment, the copied files that the solver has not written to."""
        with tempfile.TemporaryDirectory(prefix="bluest-", dir=folder.parent) as aside:
            moved: dict[Path, Path] = {}
            for name, source in self.copied_files():
                path = folder / name
                if path.is_file() and path.stat().st_mtime_ns == source.stat().st_mtime_ns:
                    moved[path] = path.rename(Path(aside, str(len(moved))))
            try:
                yield
            finally:
                for path, place in moved.items():
                    place.rename(path)


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(path))


def inside(name: PathLike) -> str:
    path = PurePath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(f"{name} must be a name inside the sample's folder, where nothing is old.")
    return str(path)
