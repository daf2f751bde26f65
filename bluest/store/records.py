"""Append-only files of checksummed records. A torn or damaged record is simply not there.

A record is the mark, its length and CRC-32, a line of JSON, and the arrays that the JSON lists.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

FRAME = struct.Struct("<4sQI")
MARK = b"BLUE"
Record = tuple[dict[str, Any], list[np.ndarray]]


def encode(header: dict[str, Any], arrays: Sequence[np.ndarray]) -> bytes:
    described = {**header, "arrays": [[array.dtype.str, array.shape] for array in arrays]}
    body = b"".join([json.dumps(described).encode(), b"\n", *(a.tobytes() for a in arrays)])
    return FRAME.pack(MARK, len(body), zlib.crc32(body)) + body


def append(path: Path, content: bytes | bytearray) -> None:
    with path.open("ab") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def read(path: Path) -> Iterator[Record]:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while len(frame := file.read(FRAME.size)) == FRAME.size:
            mark, length, checksum = FRAME.unpack(frame)
            if mark != MARK or not 0 < length <= size:
                return
            body = file.read(length)
            if len(body) == length and zlib.crc32(body) == checksum:
                yield _decode(body)


def _decode(body: bytes) -> Record:
    offset = body.index(b"\n") + 1
    header, arrays = json.loads(body[:offset]), []
    for dtype, shape in header.pop("arrays"):
        count = int(np.prod(shape, dtype=np.int64))
        arrays.append(np.frombuffer(body, dtype, count, offset).reshape(shape))
        offset += arrays[-1].nbytes
    return header, arrays
