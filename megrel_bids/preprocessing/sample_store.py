"""Arrays of channels by samples that are kept in a file when they are large.

The file is read and written, not mapped: mapped pages count as the process's memory, and a full
disk would kill the process without a message.
"""

import errno
import math
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from megrel_bids.arrays import FloatArray

MOST_BYTES_IN_MEMORY = 2**27
_VALUES_AT_ONCE = 2**20
# The FFT and BLAS work on this many rows together. Whole groups give the same bits in any block.
_ROW_GROUP = 4
_ALL = slice(None)


def row_blocks(n_rows: int, n_samples: int) -> Iterator[slice]:
    """A few whole rows at a time, for the steps along time."""
    step = _ROW_GROUP * max(_VALUES_AT_ONCE // (4 * _ROW_GROUP * max(n_samples, 1)), 1)
    return (slice(row, min(row + step, n_rows)) for row in range(0, n_rows, step))


def time_blocks(n_rows: int, start: int, stop: int) -> Iterator[slice]:
    """A stretch of all rows at a time, for the steps across channels."""
    step = math.ceil(_VALUES_AT_ONCE / max(n_rows, 1))
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


@dataclass(frozen=True)
class Samples:
    """An array of shape (n_rows, n_samples), taken and changed by two slices.

    What is taken may be a view or a copy, so change it only by assigning to this array.

    Attributes
    ----------
    scratch : Path or None
        Where large arrays that are made from this one go. With None they stay in memory.
    """

    values: "FloatArray | _InFile"
    scratch: Path | None = None

    @classmethod
    def zeros(cls, shape: tuple[int, int], dtype: DTypeLike, scratch: Path | None) -> Self:
        n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        if scratch is None or n_bytes <= MOST_BYTES_IN_MEMORY:
            return cls(np.zeros(shape, dtype), scratch)
        return cls(_InFile.whole(_File.temporary(scratch, n_bytes), shape, dtype), scratch)

    @classmethod
    def saved(cls, path: Path, shape: tuple[int, int], dtype: DTypeLike) -> Self:
        """What `save` wrote. It stays on disk, and what is made from it may go beside it."""
        return cls(_InFile.whole(_File(FileIO(path), path), shape, dtype), path.parent)

    def zeros_like(self) -> "Samples":
        return Samples.zeros(self.shape, self.dtype, self.scratch)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, where: tuple[slice, slice]) -> FloatArray:
        return self.values[where]

    def __setitem__(self, where: tuple[slice, slice], values: FloatArray | float) -> None:
        self.values[where] = values

    def row(self, index: int, samples: slice = _ALL) -> FloatArray:
        return self[index : index + 1, samples][0]

    def part(self, rows: slice = _ALL, samples: slice = _ALL) -> "Samples":
        """A view, for which nothing is read."""
        if isinstance(self.values, _InFile):
            return replace(self, values=self.values.part(rows, samples))
        return replace(self, values=self.values[rows, samples])

    def blocks(self) -> Iterator[tuple[slice, FloatArray]]:
        """Each of the `time_blocks`, with its values."""
        for samples in time_blocks(len(self), 0, self.shape[1]):
            yield samples, self[:, samples]

    def through(self, matrix: FloatArray) -> "Samples":
        """`matrix` times the first rows, in double precision."""
        product = Samples.zeros((len(matrix), self.shape[1]), float, self.scratch)
        for samples, block in self.part(slice(matrix.shape[1])).blocks():
            product[:, samples] = matrix @ block
        return product

    def gram(self) -> FloatArray:
        """The product with its own transpose."""
        gram = np.zeros((len(self), len(self)))
        for _, block in self.blocks():
            gram += block @ block.T
        return gram

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            for index in range(len(self)):
                file.write(np.ascontiguousarray(self.row(index)).data)


class _File:
    """An open file, which is closed when the last array in it has gone."""

    def __init__(self, file: FileIO, place: Path) -> None:
        self._file, self._place = file, place
        weakref.finalize(self, file.close)

    @classmethod
    def temporary(cls, folder: Path, n_bytes: int) -> Self:
        """Zeros in a file without a name, of which even a killed process leaves nothing."""
        file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        opened = cls(file, folder)
        opened.write(n_bytes - 1, memoryview(b"\0"))
        return opened

    def read(self, position: int, into: memoryview) -> None:
        self._file.seek(position)
        while into:
            if not (count := self._file.readinto(into)):
                raise OSError(errno.EIO, "The file ends too soon", str(self._place))
            into = into[count:]

    def write(self, position: int, content: memoryview) -> None:
        try:
            self._file.seek(position)
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._place)) from error


@dataclass(frozen=True)
class _InFile:
    """Some rows and samples of a file that holds one row of `row_length` after another."""

    file: _File
    dtype: np.dtype
    row_length: int
    rows: range
    samples: range

    @classmethod
    def whole(cls, file: _File, shape: tuple[int, int], dtype: DTypeLike) -> Self:
        return cls(file, np.dtype(dtype), shape[1], range(shape[0]), range(shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.samples)

    def part(self, rows: slice, samples: slice) -> "_InFile":
        if samples.step not in (None, 1):
            raise IndexError("Only neighbouring samples can be taken from a file.")
        return replace(self, rows=self.rows[rows], samples=self.samples[samples])

    def __getitem__(self, where: tuple[slice, slice]) -> FloatArray:
        part = self.part(*where)
        values = np.empty(part.shape, self.dtype)
        for position, row in zip(part.positions(), values.view(np.uint8), strict=True):
            self.file.read(position, row.data)
        return values

    def __setitem__(self, where: tuple[slice, slice], values: FloatArray | float) -> None:
        part = self.part(*where)
        values = np.ascontiguousarray(np.broadcast_to(values, part.shape), self.dtype)
        for position, row in zip(part.positions(), values.view(np.uint8), strict=True):
            self.file.write(position, row.data)

    def positions(self) -> list[int]:
        size, first = self.dtype.itemsize, int(self.samples.start)
        return [size * (row * int(self.row_length) + first) for row in self.rows]
