"""Append-only files of checksummed frames. A torn or damaged frame is simply not there.

A frame is the mark, its length and CRC-32, a line of JSON, and the arrays that the JSON lists.
"""

import contextlib
import json
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import StoreError

FRAME = struct.Struct("<4sQI")
MARK = b"BLUE"
ARRAY = "\0array"  # the key that stands for an array in the JSON, which no name can be
LARGEST_HELD = 1 << 16  # bytes. A larger frame is read again when its arrays are wanted.


class Frame(NamedTuple):
    header: dict[str, Any]  # its content, but for the arrays
    size: int
    framed: Callable[[], bytes]  # as `encode` gave it

    def arrays(self) -> list[np.ndarray]:
        content, arrays = self.framed(), []
        offset = content.index(b"\n", FRAME.size) + 1
        for dtype, shape in self.header["arrays"]:
            arrays.append(np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape))
            offset += arrays[-1].nbytes
        return arrays

    def content(self) -> Any:
        """Return what was encoded, with lists in the place of tuples."""
        arrays = self.arrays()
        return json.loads(
            self.header["content"], object_hook=lambda d: arrays[d[ARRAY]] if ARRAY in d else d
        )


def encode(header: dict[str, Any], content: Any) -> bytes:
    """Return the frame of a small `header`, and of any `content` of JSON values and arrays."""
    arrays: list[np.ndarray] = []

    def refer(array: np.ndarray) -> dict[str, int]:
        arrays.append(array.astype(str) if array.dtype.hasobject else array)
        return {ARRAY: len(arrays) - 1}

    header = {**header, "content": json.dumps(content, default=refer)}
    header["arrays"] = [[array.dtype.str, array.shape] for array in arrays]
    body = b"".join([json.dumps(header).encode(), b"\n", *(array.tobytes() for array in arrays)])
    return FRAME.pack(MARK, len(body), zlib.crc32(body)) + body


def append(path: Path, frames: Iterable[bytes]) -> None:
    with path.open("ab") as file:
        file.writelines(frames)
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


def read(path: Path) -> Iterator[Frame]:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while len(frame := file.read(FRAME.size)) == FRAME.size:
            (mark, length, checksum), start = FRAME.unpack(frame), file.tell()
            if mark != MARK or not 0 < length <= size:
                return
            body = file.read(length)
            if len(body) == length and zlib.crc32(body) == checksum:
                framed = partial(_read_again, path.absolute(), start - FRAME.size, frame)
                if length <= LARGEST_HELD:
                    framed = partial(bytes, frame + body)
                yield Frame(json.loads(body[: body.index(b"\n")]), FRAME.size + length, framed)


def _read_again(path: Path, start: int, frame: bytes) -> bytes:
    length = FRAME.size + FRAME.unpack(frame)[1]
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(start)
        if (content := file.read(length)).startswith(frame) and len(content) == length:
            return content
    raise StoreError(f"{path} changed while it was read, as a live run's files do. Try again.")
