"""Memory laid out for the compiled kernels."""

from math import prod

import numpy as np

from megrel_bids.arrays import FloatArray

_CACHE_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.floating]) -> FloatArray:
    """Zeros in which each row starts on a cache line and fills whole ones.

    Vector loads are quickest there, and a loop over a row has no slow remainder.

    Parameters
    ----------
    shape : tuple of int
        The least shape.
    dtype : floating-point type

    Returns
    -------
    array
        Its last axis may be longer than was asked.
    """
    per_line = _CACHE_LINE_BYTES // np.dtype(dtype).itemsize
    shape = (*shape[:-1], -(-shape[-1] // per_line) * per_line)
    room = np.zeros(prod(shape) + per_line, dtype)
    start = -room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize
    return room[start : start + prod(shape)].reshape(shape)
