"""The few FIF tags that MNE has no public way to read or to write.

A FIF file is a series of tags: four big-endian integers (kind, type, size, place of the next) and
the data. Two kinds of tag open and close the blocks, which nest.
"""

import struct
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse

from megrel_bids.arrays import FloatArray

# What FIF writes for no date, and the identifier of a file or a block that has no other.
NO_DATE = (0, 2**31 - 1)
NO_ID = {"version": 65540, "machid": (0, 0), "secs": NO_DATE[0], "usecs": NO_DATE[1]}
_HEAD = struct.Struct(">4i")
_MATRIX, _BY_COLUMN, _BY_ROW = 0x4000_0000, 0x4010_0000, 0x4020_0000
_NAME_LENGTH = 15


@dataclass(frozen=True)
class Tag:
    kind: int
    type: int
    data: bytes


@dataclass
class Block:
    kind: int
    items: list["Tag | Block"] = field(default_factory=list)

    def blocks(self, kind: int) -> Iterator["Block"]:
        """The blocks of a kind inside this one, at any depth."""
        for item in self.items:
            if isinstance(item, Block):
                yield from [item] if item.kind == kind else item.blocks(kind)

    def tags(self) -> dict[int, Tag]:
        return {item.kind: item for item in self.items if isinstance(item, Tag)}


def encode(kind: int, value: Any) -> Tag:
    """A tag for text, a list of names, an identifier, numbers, or a dense or sparse matrix."""
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        value = ":".join(value)
    if isinstance(value, str):
        return Tag(kind, FIFF.FIFFT_STRING, value.encode("latin-1", "replace"))
    if isinstance(value, dict):
        numbers = [value["version"], *value["machid"], value["secs"], value["usecs"]]
        return Tag(kind, FIFF.FIFFT_ID_STRUCT, _integers(numbers))
    if sparse.issparse(value):
        matrix = sparse.csc_array(value)
        layout = np.r_[matrix.indices, matrix.indptr, matrix.nnz, matrix.shape, 2]
        return Tag(kind, _BY_COLUMN | FIFF.FIFFT_FLOAT, _floats(matrix.data) + _integers(layout))
    value = np.asarray(value)
    is_float = value.dtype.kind == "f"
    code, data = (FIFF.FIFFT_FLOAT, _floats) if is_float else (FIFF.FIFFT_INT, _integers)
    if value.ndim == 2:
        return Tag(kind, _MATRIX | code, data(value) + _integers([*value.shape[::-1], 2]))
    return Tag(kind, code, data(value))


def channel_tags(channels: list[dict]) -> list[Tag | Block]:
    """The channels of a header. A block for each holds the whole of a name that is too long."""
    items: list[Tag | Block] = [encode(FIFF.FIFF_NCHAN, len(channels))]
    for number, ch in enumerate(channels, 1):
        data = struct.pack(
            ">3i2fi12f2i16s",
            number,
            *(ch[key] for key in ("logno", "kind", "range", "cal", "coil_type")),
            *ch["loc"],
            ch["unit"],
            ch["unit_mul"],
            ch["ch_name"].encode("ascii", "replace")[:_NAME_LENGTH],
        )
        items.append(Tag(FIFF.FIFF_CH_INFO, FIFF.FIFFT_CH_INFO_STRUCT, data))
    names = [ch["ch_name"] for ch in channels]
    if max(map(len, names)) > _NAME_LENGTH:
        items += [Block(FIFF.FIFFB_CH_INFO, [encode(FIFF.FIFF_CH_DACQ_NAME, n)]) for n in names]
    return items


def decode_names(tag: Tag) -> list[str]:
    return tag.data.decode("latin-1").partition("\0")[0].split(":")


def decode_sparse(tag: Tag) -> FloatArray:
    """A sparse matrix of single precision, made dense."""
    coding = tag.type ^ FIFF.FIFFT_FLOAT
    if coding not in (_BY_COLUMN, _BY_ROW):
        raise ValueError("the matrix is not a sparse one")
    numbers = np.frombuffer(tag.data, ">i4").astype(np.int32)
    count, *shape, _ = numbers[-4:]
    layout, axis = (sparse.csr_array, 0) if coding == _BY_ROW else (sparse.csc_array, 1)
    values, indices, starts, _ = np.split(numbers, np.cumsum([count, count, shape[axis] + 1]))
    matrix = layout((values.view(np.float32), indices, starts), shape)
    matrix.check_format()
    return matrix.toarray()


def read_tags(path: Path) -> Block:
    """All that a small file holds."""
    content, place, opened = path.read_bytes(), 0, [Block(FIFF.FIFFB_ROOT)]
    if not content.startswith(_integers(FIFF.FIFF_FILE_ID)):
        raise ValueError("it is not a FIF file")
    while place + _HEAD.size <= len(content):
        kind, code, size, following = _HEAD.unpack_from(content, place)
        data = content[place + _HEAD.size : place + _HEAD.size + size]
        if len(data) != size or 0 < following <= place:
            raise ValueError("it is truncated or damaged")
        if kind == FIFF.FIFF_BLOCK_START:
            block = Block(int.from_bytes(data, "big"))
            opened[-1].items.append(block)
            opened.append(block)
        elif kind == FIFF.FIFF_BLOCK_END:
            opened = opened[:-1] or opened
        else:
            opened[-1].items.append(Tag(kind, code, data))
        if following < 0:
            break
        place = following or place + _HEAD.size + size
    return opened[0]


def write_tags(path: Path, block: Block) -> None:
    """Write a file that holds one block."""
    items = encode(FIFF.FIFF_FILE_ID, NO_ID), encode(FIFF.FIFF_DIR_POINTER, -1), block
    end = _HEAD.pack(FIFF.FIFF_NOP, FIFF.FIFFT_VOID, 0, FIFF.FIFFV_NEXT_NONE)
    path.write_bytes(b"".join(_as_bytes(item) for item in items) + end)


def header_tags(info: mne.Info) -> Block:
    """A header as MNE writes it."""
    with TemporaryDirectory(prefix="megrel-") as folder, mne.use_log_level("error"):
        path = Path(folder, "header-info.fif")
        mne.io.write_info(path, info.copy().set_meas_date(storable_date(info)), reset_range=False)
        return next(read_tags(path).blocks(FIFF.FIFFB_MEAS))


def rewritten(
    info: mne.Info, items: Iterable[Tag | Block], without: Collection[int] = ()
) -> mne.Info:
    """A header as MNE reads it from a file in which some tags and blocks were replaced.

    That is the public way to the entries that MNE lets only its own steps set. As in any FIF
    file, the numbers are rounded to single precision, and ``maxshield`` is not part of the header.

    Parameters
    ----------
    items : iterable of Tag or Block
        Each takes the place of all of its kind.
    without : collection of int
        More kinds of block to leave out.
    """
    items, measurement = list(items), header_tags(info)
    gone = {(type(item), item.kind) for item in items} | {(Block, kind) for kind in without}
    header = next(measurement.blocks(FIFF.FIFFB_MEAS_INFO))
    for block in (measurement, header):
        block.items = [item for item in block.items if (type(item), item.kind) not in gone]
    header.items += items
    with TemporaryDirectory(prefix="megrel-") as folder:
        path = Path(folder, "header-info.fif")
        write_tags(path, measurement)
        return mne.io.read_info(path, verbose="error").set_meas_date(storable_date(info))


def storable_date(info: mne.Info) -> datetime | None:
    """FIF holds only the years 1902 to 2037, and anonymised recordings are often dated earlier."""
    date = info["meas_date"]
    return date if date is not None and abs(date.timestamp()) < 2**31 else None


def _as_bytes(item: Tag | Block) -> bytes:
    if isinstance(item, Tag):
        return _HEAD.pack(item.kind, item.type, len(item.data), FIFF.FIFFV_NEXT_SEQ) + item.data
    start, end = (encode(kind, item.kind) for kind in (FIFF.FIFF_BLOCK_START, FIFF.FIFF_BLOCK_END))
    return b"".join(map(_as_bytes, [start, *item.items, end]))


def _integers(values: Any) -> bytes:
    return np.asarray(values, ">i4").tobytes()


def _floats(values: Any) -> bytes:
    return np.asarray(values, ">f4").tobytes()
