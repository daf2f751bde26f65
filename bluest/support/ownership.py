"""Tells our files from the user's by their content, since we replace only what we wrote."""

import re
from pathlib import Path

from .errors import InputError

HEAD = 1 << 20  # bytes of a file that are read
MARKS = (
    rb'\{\s*"format":\s*"bluest-',  # a JSON document
    rb"(\xef\xbb\xbf)?sample,model,([^\r]*,)?failed,cause(,purpose)?\r\n",  # a table of runs
    rb"<!doctype html>\n.*?<style>\nbody \{ font: 16px/1.5 system-ui, sans-serif; color: #1c2430;",
    rb"\x89PNG.{33}tEXtSoftware\0bluest",
    rb"%PDF.*/Creator \(bluest\)",
    rb"<\?xml.{,1000}<dc:title>bluest<",
    # A report's figure from an earlier release has a caption, and 130 dots to the inch.
    rb"\x89PNG.{33}tEXtSoftware\0Matplotlib.{,80}Description\0.*?pHYs\0\0\x13\xfe",
)


def is_ours(path: Path) -> bool:
    """Return whether this is a file that bluest wrote, in this release or an earlier one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(HEAD)
    return any(re.match(mark, head, re.DOTALL) for mark in MARKS)


def is_replaceable(path: Path) -> bool:
    """Return whether writing to this path would lose nothing of the user's."""
    if path.is_file():
        return not path.stat().st_size or is_ours(path)
    return not path.is_dir()


def require_replaceable(*paths: Path, error: type[Exception] = InputError) -> None:
    """Refuse to go on if one of these paths holds a file of the user's."""
    for path in paths:
        if not is_replaceable(path):
            raise error(
                f"{path} is not a file that bluest wrote, so we will not replace it. Move it away, "
                "or choose another place to write to."
            )


def beside(path: Path) -> Path:
    """Return the name that a study's file takes if the user has a file of its usual name."""
    return path.with_suffix(f".bluest{path.suffix}")
