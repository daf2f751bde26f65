"""Reads text and JSON files, and replaces files in one step."""

import contextlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from . import checks
from .errors import InputError
from .ownership import require_replaceable

PathLike = str | os.PathLike[str]
VERSIONS = {"store": 5}  # of each format, if not 1
LARGEST_FILE = 10**9
ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # that need not be named, from the likeliest on
WRITING = "This happened while writing."  # the note that tells a failed write from a failed read


def write_result(path: PathLike, content: bytes) -> None:
    """Write a file at a path that the user chose, unless a file of theirs is there."""
    if Path(path) == Path("/dev/stdout") and os.path.getsize(path):  # it is a log, so add to it
        with open(1, "wb", closefd=False) as log:
            log.write(content)
        return
    require_replaceable(Path(path))
    write_atomically(path, content)


def write_atomically(path: PathLike, content: bytes) -> None:
    """Replace a file so that a crash leaves either the old one or the new one.

    As with `open`, a link stays a link and the file keeps its mode.
    """
    given = Path(path)
    path = Path(os.path.realpath(path))
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if given.is_char_device() or given.is_fifo():  # as /dev/stdout is
            given.write_bytes(content)
            return
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # it is new, or its file system has no modes
            shutil.copymode(path, scratch)
        scratch.replace(path)
    except OSError as error:
        named = OSError(error.errno, error.strerror, str(given))
        named.add_note(WRITING)
        raise named from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, or raise an `InputError` that says why it cannot be read."""
    try:
        if Path(path).stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is over {LARGEST_FILE / 1e9:g} GB, the most that is read.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _encoding_of(content: bytes) -> str:
    """Return the first of `ENCODINGS` that can decode this. UTF-16 needs its byte-order mark."""
    import charset_normalizer

    # Its own ranking is for prose: it takes "Δp σ_y ε" in UTF-8 for cp1252, and "ÄÖÜ" for no text.
    matches = charset_normalizer.from_bytes(content, cp_isolation=ENCODINGS, threshold=math.inf)
    return min((match.encoding for match in matches), key=ENCODINGS.index, default="cp1252")


def is_unicode(content: bytes) -> bool:
    """Return whether this is UTF-8 or UTF-16, and so is in no code page."""
    return _encoding_of(content) != "cp1252"


def decode(content: bytes, path: PathLike, encoding: str | None = None) -> str:
    """Return a file's text, which by default is UTF-8, UTF-16 or Windows' Western code page."""
    encoding = encoding or _encoding_of(content)
    try:
        text = _without_marks(content.decode(encoding))
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; try utf-8 or cp1250.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not {encoding} text. Save it as UTF-8.") from None
    if "\0" in text:  # as in UTF-32, or in UTF-16 without its mark
        raise InputError(f"{path} has zero bytes, so it is not {encoding} text. Save it as UTF-8.")
    return text


def decode_leniently(content: bytes) -> str:
    """Return the text of a program's output, in which the lines that we skip may be anything."""
    return _without_marks(content.decode(_encoding_of(content), errors="replace"))


def _without_marks(text: str) -> str:
    """Remove a byte-order mark, and the padding that old programs end a file with."""
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


def write_document(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    """Write a JSON file, whose content may hold dataclasses and arrays."""
    from pydantic_core import from_json, to_json

    document = {"format": f"bluest-{kind}", "version": VERSIONS.get(kind, 1), **content}
    text = to_json(document, indent=1, fallback=lambda array: array.tolist())
    from_json(text, allow_inf_nan=False)  # a file with NaN must not replace one that can be read
    write_result(path, text + b"\n")


@contextlib.contextmanager
def read_document(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """Yield a file's content; whatever the caller finds wrong in it is blamed on the file."""
    text = decode(read_bytes(path), path)
    try:
        document = json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_unique)
        found = document.get("format") if isinstance(document, dict) else None
        if found != f"bluest-{kind}":
            raise InputError(f"its format is {found!r}, where 'bluest-{kind}' is needed.")
        version = checks.whole(document["version"], "its version", 1)
        if version > (known := VERSIONS.get(kind, 1)):
            raise InputError(f"its version, {version}, is newer than {known}. Upgrade bluest.")
        yield document
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not a valid {kind} file ({error}).") from None


def _refuse_constant(constant: str) -> NoReturn:
    raise InputError(f"{constant} is not valid JSON; write null for what is not known.")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if content.setdefault(key, value) is not value:
            raise InputError(f"the key {key!r} appears twice.")
    return content
