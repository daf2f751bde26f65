"""Append-only files of checksummed records. A torn or damaged record is simply not there.

A record is the mark, its length and CRC-32, a line of JSON, and the arrays that the JSON lists.
"""

import contextlib
import json
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import StoreError

FRAME = struct.Struct("<4sQI")
MARK = b"BLUE"
LARGEST_HELD = 1 << 16  # bytes. A larger record is read again when its arrays are wanted.


class Record(NamedTuple):
    header: dict[str, Any]
    framed: Callable[[], bytes]  # as `encode` gave it

    def arrays(self) -> list[np.ndarray]:
        content, arrays = self.framed(), []
        offset = content.index(b"\n", FRAME.size) + 1
        for dtype, shape in self.header["arrays"]:
            arrays.append(np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape))
            offset += arrays[-1].nbytes
        return arrays


def encode(header: dict[str, Any], arrays: Sequence[np.ndarray]) -> bytes:
    described = {**header, "arrays": [[array.dtype.str, array.shape] for array in arrays]}
    body = b"".join([json.dumps(described).encode(), b"\n", *(a.tobytes() for a in arrays)])
    return FRAME.pack(MARK, len(body), zlib.crc32(body)) + body


def append(path: Path, content: bytes | bytearray) -> None:
    with path.open("ab") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def writing(store: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write to the store {store}: {error.strerror}. Nothing saved is lost."
        ) from None


def read(path: Path) -> Iterator[Record]:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while len(frame := file.read(FRAME.size)) == FRAME.size:
            (mark, length, checksum), start = FRAME.unpack(frame), file.tell()
            if mark != MARK or not 0 < length <= size:
                return
            body = file.read(length)
            if len(body) == length and zlib.crc32(body) == checksum:
                again = partial(_read_again, path.absolute(), start - FRAME.size, frame)
                header = json.loads(body[: body.index(b"\n")])
                yield Record(
                    header, again if length > LARGEST_HELD else partial(bytes, frame + body)
                )


def _read_again(path: Path, start: int, frame: bytes) -> bytes:
    length = FRAME.size + FRAME.unpack(frame)[1]
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(start)
        if (content := file.read(length)).startswith(frame) and len(content) == length:
            return content
    raise StoreError(f"{path} changed while it was read, as a live run's files do. Try again.")
