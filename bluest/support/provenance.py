"""What a report says of a run: its title, and the command and the versions that repeat it."""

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

PACKAGES = ("numpy", "scipy", "clarabel", "mpi4py", "dolfinx", "petsc4py", "numba", "gmsh")
# The options that every study has: those that take a value, and those that take none.
OPTIONS = re.compile(
    "--(preset|output|seed|budget|(normalized-|relative-|total-)?tolerance|pilot-samples"
    "|statistics|costs|team-size|workers|points|quantity|trust-changes)"
)
SWITCHES = re.compile(r"--(adaptive|no-adaptive|analyze|no-learn|plan-only|keep)")
OMITTED = "..."


@dataclass(frozen=True)
class Provenance:
    """The command of a run, the versions of the packages that it had loaded, and a study's title.

    The command has no absolute path, and none of a script's own arguments, which may be secret.
    """

    command: str
    versions: Mapping[str, str]
    title: str = ""

    @classmethod
    def here(cls, ranks: int, title: str = "") -> Self:
        """Describe this process, which is one of so many `ranks`."""
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        versions = {"python": platform.python_version(), "bluest": metadata.version("bluest")}
        for name in PACKAGES:
            if version := getattr(sys.modules.get(name), "__version__", None):
                versions[name] = version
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
            command = _public(shlex.split(content["command"]), is_study=bool(title))
            return cls(command, dict(content["versions"]), title)


def _public(words: Sequence[str], *, is_study: bool) -> str:
    """Return a command without absolute paths, and with dots for the script's own arguments."""
    start = 4 if words[:1] == ["mpirun"] else 1
    kept = list(words[:start])
    rest = list(words[start:])
    while rest and re.fullmatch(r"-[bBdEiIOPqRsSuvx]+|-[WX].*", rest[0]):  # Python's own options
        del rest[: 2 if rest[0] in ("-W", "-X") else 1]
    while rest and rest[0] in ("-m", "mpi4py"):
        kept.append(rest.pop(0))
    if rest and not rest[0].startswith("-"):  # the script or the module
        kept.append(rest.pop(0))
    if is_study:
        if Path(kept[-1]).name == "bluest":  # as in "run study.toml" or "example diffusion"
            kept += rest[:2]
            del rest[:2]
        kept += _study_options(rest)
    elif rest:
        kept.append(OMITTED)
    return shlex.join(Path(word).name if Path(word).is_absolute() else word for word in kept)


def _study_options(words: Sequence[str]) -> list[str]:
    """Return our own options among a study's arguments, and dots if there are any others."""
    ours = []
    others = []
    option = ""  # the one whose value may come next
    for word in words:
        flag, _, value = word.partition("=")
        if OPTIONS.fullmatch(word):
            ours.append(word)
            option = word
            continue
        if OPTIONS.fullmatch(flag):
            ours += [flag, value]
        elif SWITCHES.fullmatch(word) or (option and not word.startswith("-")):
            ours.append(word)
        else:
            others = [OMITTED]
        if option != "--trust-changes" or word.startswith("-"):  # only that one takes several
            option = ""
    return ours + others
