"""The user's files that each sample gets a copy of, and the folder that holds the copy."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath

from ..execution.external import Unavailable
from ..support.errors import InputError
from ..support.files import PathLike


class Case:
    """Makes the samples' folders, inside `parent` or in the system's temporary folder.

    Attributes:
        templates: By its name in the sample's folder, the template of each file that is filled in.
        copies: By its name in the sample's folder, each file or folder that is copied.
    """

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
        """Return the user's file that a relative path in the sample's folder is made from."""
        name = os.path.normpath(name)
        top, _, rest = name.partition(os.sep)
        copied = self.copies[top] / rest if top in self.copies else None
        return self.templates.get(name, copied)

    def seen_from_folder(self, path: str) -> str:
        """Return the relative path of a file's copy, or its own absolute `path` if it has none."""
        given = _absolute(path)
        for name, source in self.copies.items():
            for place, root in ((given, source), (given.resolve(), source.resolve())):
                if place.is_relative_to(root) and not self._is_a_run(given, source):
                    return f"./{name / place.relative_to(root)}"
        return path

    def copied_files(self) -> Iterator[tuple[Path, Path]]:
        """Yield each copied file's path in the sample's folder, and its original."""
        for name, source in self.copies.items():
            for path in sorted([source, *source.rglob("*")]):
                if path.is_file() and not self._is_a_run(path, source):
                    yield name / path.relative_to(source), path

    def _is_a_run(self, path: Path, source: Path) -> bool:
        """Tell whether a path belongs to the samples' folders, which may lie inside the case."""
        if self._parent is None or not self._parent.is_relative_to(source):
            return False
        if self._parent == source:
            return str(path).startswith(str(source / "bluest-"))
        return path.is_relative_to(self._parent)

    def new_folder(self, filled: Mapping[str, bytes]) -> Path:
        """Make a folder with the copies, and with these contents of the templates."""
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
        """Copy a file or a folder. A link stays a link only if it points into the same case."""
        is_link = source != root and source.is_symlink()
        if is_link and source.resolve().is_relative_to(root.resolve()):
            target.symlink_to(os.path.relpath(source.resolve(), source.parent.resolve()))
        elif source.is_dir():
            target.mkdir()
            for child in source.iterdir():
                if not self._is_a_run(child, root):
                    self._copy(child, target / child.name, root)
        else:
            shutil.copy2(source, target)

    def without_old_files(self, folder: Path) -> Path:
        """Copy a sample's folder, without the copied files that the solver has not written."""
        old = set()
        for name, source in self.copied_files():
            path = folder / name
            if path.is_file() and path.stat().st_mtime_ns == source.stat().st_mtime_ns:
                old.add(path)
        return shutil.copytree(
            folder,
            folder.with_suffix(".new"),
            symlinks=True,
            ignore=lambda parent, names: [name for name in names if Path(parent, name) in old],
        )


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(path))


def inside(name: PathLike) -> str:
    """Return a name that the user gave, if it stays inside the sample's folder."""
    path = PurePath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(f"{name} must be a name inside the sample's folder, where nothing is old.")
    return str(path)
