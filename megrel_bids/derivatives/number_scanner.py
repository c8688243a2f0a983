"""The numbers of a plain table, from its bytes: several times as fast as NumPy or pandas."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from megrel_bids.arrays import FloatArray, IntArray

_TAB, _END, _MINUS, _POINT, _ZERO, _E, _N, _SLASH, _A = b"\t\n-.0en/a"
# These, and whole numbers under the bound, are exact doubles: their quotient is rounded once.
_POWERS = np.array([float(10**power) for power in range(23)])
_MOST_DIGITS, _EXACT_BELOW = 18, 2**53
_ONE = np.uint64(1)


@njit(cache=True, error_model="numpy")
def scan_rows(
    text: NDArray[np.uint8],
    width: int,
    keys: NDArray[np.uint8],
    values: FloatArray,
    others: IntArray,
) -> tuple[int, int, int]:
    """Split lines of a key and `width` cells. If `width` is 1, the key may hold tabs.

    `text` must end with a line's end. `keys` gets a line for each key, and `values` the cells.
    A cell that is neither ``n/a`` nor a short decimal is left to the caller: a row of `others`
    gets its place in `values`, and its start and end in `text`.

    Returns how much of the three was filled; all 0 if a line has other cells than those.
    """
    # Unsigned, so that no index is checked for being negative.
    at, size = np.uint64(0), np.uint64(len(text))
    n_keys = n_values = n_others = 0
    while at < size:
        start = tab = at
        while text[at] != _END and (width == 1 or tab == start):
            if text[at] == _TAB:
                tab = at
            at += _ONE
        if tab == start or n_values + width > len(values):
            return 0, 0, 0
        while start < tab:
            keys[n_keys] = text[start]
            n_keys += 1
            start += _ONE
        keys[n_keys] = _END
        n_keys += 1
        at = tab
        for _ in range(width):
            if text[at] != _TAB:
                return 0, 0, 0
            start = at + _ONE
            values[n_values], at, is_exact = _number(text, start)
            if not is_exact or (text[at] != _TAB and text[at] != _END):
                while text[at] != _TAB and text[at] != _END:
                    at += _ONE
                others[n_others, 0], others[n_others, 1], others[n_others, 2] = n_values, start, at
                n_others += 1
            n_values += 1
        if text[at] != _END:
            return 0, 0, 0
        at += _ONE
    return n_keys, n_values, n_others


@njit(inline="always")
def _number(text: NDArray[np.uint8], at: np.uint64) -> tuple[float, np.uint64, bool]:
    """The number that starts here, where it ends, and whether it is the nearest double."""
    if text[at] == _N and text[at + _ONE] == _SLASH and text[at + _ONE + _ONE] == _A:
        return np.nan, at + np.uint64(3), True
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += np.uint64(sign < 0)
    digits = count = decimals = 0
    while _ZERO <= text[at] <= _ZERO + 9:
        digits, count, at = 10 * digits + (text[at] - _ZERO), count + 1, at + _ONE
    if text[at] == _POINT:
        at += _ONE
        while _ZERO <= text[at] <= _ZERO + 9:
            digits, decimals, at = 10 * digits + (text[at] - _ZERO), decimals + 1, at + _ONE
    count += decimals
    if text[at] == _E and text[at + _ONE] == _MINUS:
        at += _ONE + _ONE
        exponent, first = 0, at
        while _ZERO <= text[at] <= _ZERO + 9 and exponent < len(_POWERS):
            exponent, at = 10 * exponent + (text[at] - _ZERO), at + _ONE
        decimals += exponent if at > first else len(_POWERS)
    if 0 < count <= _MOST_DIGITS and digits < _EXACT_BELOW and decimals < len(_POWERS):
        return sign * digits / _POWERS[decimals], at, True
    return np.nan, at, False
