"""What a report says of a run: its title, and the command and the versions that repeat it."""

import contextlib
import platform
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self

from . import files

PACKAGES = (
    "bluest",
    "numpy",
    "scipy",
    "clarabel",
    "mpi4py",
    "dolfinx",
    "petsc4py",
    "numba",
    "gmsh",
)
NUMBER, WORD = r"[-+.\deE]+", r"[^-].*"
# Our own options of a study, each with the values that it takes.
OPTIONS = {
    **dict.fromkeys(("--seed", "--budget", "--pilot-samples", "--team-size", "--workers"), NUMBER),
    **{f"--{kind}tolerance": NUMBER for kind in ("", "normalized-", "relative-", "total-")},
    **dict.fromkeys(("--preset", "--output", "--statistics", "--trust-changes"), WORD),
    "--costs": "paper|measured",
    "--points": "random|sobol",
    "--quantity": r"[^=]+=[a-z]+:.+",
}
FLAGS = ("--adaptive", "--no-adaptive", "--analyze", "--no-learn", "--plan-only", "--keep")
OF_FILES = ("--workers", "--keep")  # only `bluest run` has these, so in a script they are its own
OMITTED = "..."


@dataclass(frozen=True)
class Provenance:
    command: str
    versions: Mapping[str, str]
    title: str = ""  # only a study has one

    @classmethod
    def here(cls, ranks: int, title: str = "") -> Self:
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        versions = {"python": platform.python_version()}
        for name in PACKAGES:
            with contextlib.suppress(metadata.PackageNotFoundError):
                if module := sys.modules.get(name):
                    versions[name] = getattr(module, "__version__", None) or metadata.version(name)
        command = _public([*launcher, *(sys.orig_argv or ["python"])], is_study=bool(title))
        return cls(command.encode(errors="replace").decode(), versions, title)

    def save(self, path: files.PathLike) -> None:
        # `Context.write` tells by "receipts" that this is no earlier release's folder.
        files.write_document(path, "run", {**vars(self), "receipts": True})

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "run") as content:
            title = str(content.get("title") or "")
            # Earlier releases saved the whole command line.
            command = _public(shlex.split(str(content["command"])), is_study=bool(title))
            return cls(command, dict(content["versions"]), title)


def _public(words: Sequence[str], *, is_study: bool) -> str:
    """Return a command without absolute paths, and with dots for the script's own arguments."""
    start = 4 if words and words[0] == "mpirun" else 1
    kept, rest = [Path(word).name for word in words[:start]], list(words[start:])
    while rest and re.fullmatch(r"-[bBdEiIOPqRsSuvx]+|-[WX].*", rest[0]):  # Python's own options
        del rest[: 2 if rest[0] in ("-W", "-X") else 1]
    if rest[:2] == ["-m", "mpi4py"]:
        kept, rest = kept + rest[:2], rest[2:]
    if rest[:1] == ["-m"]:
        kept, rest = kept + rest[:2], rest[2:]
    elif rest and not rest[0].startswith("-"):
        kept.append(_relative(rest.pop(0)))
    if is_study:
        kept += _take_our_options(rest, is_bluest=bool(kept) and Path(kept[-1]).name == "bluest")
    if rest:
        kept.append(OMITTED)
    return shlex.join(kept)


def _take_our_options(words: list[str], *, is_bluest: bool) -> list[str]:
    """Remove our own options from a study's arguments, and return them."""
    ours, theirs = list[str](), list[str]()
    while words:
        word = words.pop(0)
        flag, equals, value = word.partition("=")
        if not equals and words:
            value = words[0]
        is_subject = is_bluest and (ours in ([], ["example"]) or word.endswith(".toml"))
        if flag in OF_FILES and not is_bluest:
            theirs.append(word)
        elif flag in OPTIONS and re.fullmatch(OPTIONS[flag], value):
            ours += [flag, _relative(value)]
            if not equals:
                words.pop(0)
            while flag == "--trust-changes" and words and re.fullmatch(WORD, words[0]):
                ours.append(_relative(words.pop(0)))
        elif word in FLAGS or (is_subject and not word.startswith("-") and not theirs):
            ours.append(_relative(word))
        else:
            theirs.append(word)
    words += theirs
    return ours


def _relative(word: str) -> str:
    return Path(word).name if Path(word).is_absolute() else word
