"""Memory laid out for the compiled kernels."""

from math import prod

import numpy as np

from megrel_bids.arrays import FloatArray

_CACHE_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.floating]) -> FloatArray:
    """Zeros of at least this shape, with each row widened to whole cache lines and starting on one.

    Vector loads are quickest there, and a loop over a row has no slow remainder.
    """
    per_line = _CACHE_LINE_BYTES // np.dtype(dtype).itemsize
    shape = (*shape[:-1], -(-shape[-1] // per_line) * per_line)
    room = np.zeros(prod(shape) + per_line, dtype)
    start = -room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize
    return room[start : start + prod(shape)].reshape(shape)
