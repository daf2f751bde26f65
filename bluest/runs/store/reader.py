"""Reads a store as `Runs`, and finds out whether any of it has been lost."""

import os
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from ...problem import Problem
from ...results.estimate import Estimate
from ...support import checks, files
from ...support.errors import InputError, StoreError
from ...support.files import PathLike
from ..identity import Identity, laws_of, version_of
from ..runs import Runs, Saved
from . import migration, records
from .journal import FOLDER, SUFFIX, decode_record, stream_of


class Contents(NamedTuple):
    runs: Runs
    intact: dict[str, int] = {}  # the bytes of each journal that can be read
    serial: int = 0  # of the checkpoint's latest entry
    is_older: bool = False

    def damage(self, kind: str = "") -> list[str]:
        """Describe each journal that has lost something, if its name begins with this `kind`."""
        found = []
        for name, size in self.runs.identity.sizes.items():
            if name.startswith(kind) and (intact := self.intact.get(name, 0)) < size:
                remedy = "Repeat the estimate, which runs again what was lost."
                if name.startswith("imported"):
                    remedy = (
                        "Import that table again. To go on without it, delete its line in "
                        "store.json."
                    )
                found.append(
                    f"The store is damaged: only {intact:,} of the {size:,} bytes of "
                    f"{FOLDER}/{name} can be read. {remedy}"
                )
        return found

    def require_whole(self, kind: str = "") -> None:
        for damage in self.damage(kind):
            raise StoreError(damage)


def find_store(folder: PathLike) -> Path:
    """Return the folder itself, or the store inside a study's output folder."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"This needs a store's folder, not {checks.shown(folder)}. An estimate that ends "
            "within a minute keeps its runs only if you give it a store."
        )
    for path in (Path(folder), Path(folder, "store")):
        if (path / "store.json").exists():
            return path
    raise StoreError(f"{folder} has no store.json, so it is no store and no study's output folder.")


def own_store(problem: Problem, path: Path) -> Path:
    """Return the store, or a sub-folder if the store is that of one of the problem's ancestors."""
    if not (problem._ancestors and (path / "store.json").exists()):
        return path
    with files.read_document(path / "store.json", "store") as content:
        stored = content.get("laws"), content.get("sampler")
    own, *others = map(laws_of, (problem.sampler, *problem._ancestors))
    return path / "derived" / version_of(own) if own != stored in others else path


def read_store(folder: PathLike) -> Runs:
    """Return whatever runs can be read, with a notice of any damage."""
    contents = read_contents(find_store(folder))
    contents.runs.notices += contents.damage()
    return contents.runs


def read_contents(path: Path, problem: Problem | None = None) -> Contents:
    """Read a store. An older one is translated in memory, for which its `problem` helps."""
    with files.read_document(path / "store.json", "store") as content:
        is_older = content["version"] < files.VERSIONS["store"]
        identity = (migration.identity_of if is_older else _identity_of)(content)
    if is_older:
        contents = Contents(migration.read(path, identity, content, problem), is_older=True)
    else:
        contents = _read_journals(path, identity)
    contents.runs.latest = cache(partial(_latest, path / "estimate.json"))
    return contents


def _identity_of(content: dict[str, Any]) -> Identity:
    return Identity(**{each.name: content[each.name] for each in fields(Identity)})


def _latest(path: Path) -> Estimate | None:
    return Estimate.load(path) if path.exists() else None


def _read_journals(path: Path, identity: Identity) -> Contents:
    journals = {p.name: list(records.read(p)) for p in sorted((path / FOLDER).glob(f"*{SUFFIX}"))}
    frames = [frame for own in journals.values() for frame in own]
    entries = sorted((f for f in frames if "key" in f.header), key=lambda f: f.header["serial"])
    latest = {frame.header["key"]: frame for frame in entries}
    checkpoint = {key: frame.content() for key, frame in latest.items()}
    saved = []
    for frame in (each for each in frames if "design" in each.header):
        stream = stream_of(frame)
        if stream.design.digest:
            points = checkpoint.get(stream.design.digest)
            stream = stream._replace(design=replace(stream.design, points=points))
        read = partial(decode_record, stream, frame)
        saved.append(Saved(stream, frame.header["versions"], frame.header["spans"], read))
    intact = {name: sum(frame.size for frame in own) for name, own in journals.items()}
    serial = entries[-1].header["serial"] if entries else 0
    return Contents(Runs(identity, saved, checkpoint), intact, serial)
