"""Single flat arrays from archives that hold hundreds.

`zipfile` parses the whole directory at each opening, which takes far longer than reading an
array, and a cohort's archives are too many to stay open. So each directory is kept as numbers.
"""

import io
import os
import struct
import zipfile
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from megrel_bids.arrays import IntArray
from megrel_bids.derivatives.archives import read_arrays

# A member's own header ends with the lengths of the two fields that follow it.
_MEMBER_HEADER = struct.Struct("<26xHH")
_ARRAY_START = struct.Struct("<8xH")


def read_indexed(path: Path, *names: str) -> list[NDArray[Any]]:
    """As `read_arrays`, which gets all that is unusual or damaged. The arrays may be read-only."""
    try:
        with path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            version = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            rows, members = _directory(str(path), version)
            return [_array(_member(file, *members[rows[f"{name}.npy"]].tolist())) for name in names]
    except (zipfile.BadZipFile, zlib.error, struct.error, KeyError, ValueError, EOFError):
        return read_arrays(path, *names)


@lru_cache(maxsize=2**14)
def _directory(path: str, version: tuple[int, ...]) -> tuple[dict[str, int], IntArray]:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    numbers = [(m.header_offset, m.compress_size, m.compress_type, m.CRC) for m in members]
    return _rows(tuple(each.filename for each in members)), np.array(numbers, np.int64)


@lru_cache(maxsize=64)
def _rows(names: tuple[str, ...]) -> dict[str, int]:
    """Archives that were made alike share the result."""
    return {name: row for row, name in enumerate(names)}


def _member(file: BinaryIO, offset: int, size: int, method: int, checksum: int) -> bytes:
    file.seek(offset)
    file.seek(sum(_MEMBER_HEADER.unpack(file.read(_MEMBER_HEADER.size))), os.SEEK_CUR)
    content = file.read(size)
    if method == zipfile.ZIP_DEFLATED:
        content = zlib.decompress(content, -zlib.MAX_WBITS)
    if zlib.crc32(content) != checksum:
        raise zipfile.BadZipFile
    return content


def _array(content: bytes) -> NDArray[Any]:
    start = _ARRAY_START.size + _ARRAY_START.unpack_from(content)[0]
    dtype, count = _layout(content[:start])
    return np.frombuffer(content, dtype, count, start)


@lru_cache(maxsize=256)
def _layout(header: bytes) -> tuple[np.dtype[Any], int]:
    """A ValueError unless it is a flat array in the first version of NumPy's format."""
    stream = io.BytesIO(header)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError
    (count,), _, dtype = np.lib.format.read_array_header_1_0(stream)
    return dtype, count
