"""Text and JSON files: lenient decoding, strict content, atomic replacement."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from .errors import InputError
from .ownership import require_replaceable

PathLike = str | os.PathLike[str]
VERSIONS = {"store": 5}  # of each format, if not 1
LARGEST_FILE = 10**9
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
    given, path = Path(path), Path(os.path.realpath(path))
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
    try:
        if Path(path).stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is over {LARGEST_FILE / 1e9:g} GB, the most that is read.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def is_unicode(content: bytes) -> bool:
    """Whether this is UTF-8, or is marked as UTF-16 or UTF-32, and so is in no code page."""
    with contextlib.suppress(UnicodeDecodeError):
        return json.detect_encoding(content) != "utf-8" or bool(content.decode())
    return False


def decode(content: bytes, path: PathLike, encoding: str | None = None) -> str:
    """By default UTF-8, UTF-16 or UTF-32, and else Windows' Western code page."""
    encoding = encoding or (json.detect_encoding(content) if is_unicode(content) else "cp1252")
    try:
        return content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\x00")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; try utf-8 or cp1250.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not {encoding} text. Save it as UTF-8.") from None


def decode_leniently(content: bytes) -> str:
    """For a program's output, in which only some lines matter and the rest may be anything."""
    encoding = json.detect_encoding(content) if is_unicode(content) else "cp1252"
    return content.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\x00")


def write_document(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    document = {"format": f"bluest-{kind}", "version": VERSIONS.get(kind, 1), **content}
    text = json.dumps(document, ensure_ascii=False, allow_nan=False)
    if len(text) < 1 << 20:  # indenting a large field is slow, and nobody reads it
        text = json.dumps(document, indent=1, ensure_ascii=False)
    write_result(path, f"{text}\n".encode())


@contextlib.contextmanager
def read_document(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """Yield a file's content; whatever the caller finds wrong in it is blamed on the file."""
    text = decode(read_bytes(path), path)
    try:
        document = json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_unique)
        found = document.get("format") if isinstance(document, dict) else None
        if found != f"bluest-{kind}":
            raise InputError(f"its format is {found!r}, where 'bluest-{kind}' is needed.")
        version = document["version"]
        if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
            raise InputError(f"its version, {version!r}, is not valid.")
        if version > (known := VERSIONS.get(kind, 1)):
            raise InputError(f"its version, {version}, is newer than {known}. Upgrade bluest.")
        yield document
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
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
