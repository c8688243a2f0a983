"""Checks on the arguments of the public functions."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from megrel_bids.errors import ArgumentError


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices.

    Parameters
    ----------
    name : str
        What the message calls the value.
    value : object
    choices : collection of str
    """
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"Unknown {name} {value!r}: choose from {', '.join(choices)}.")


def as_matrix(name: str, values: ArrayLike, shape: str) -> NDArray[Any]:
    """Refuse values that are not a 2-D array of numbers.

    Parameters
    ----------
    name : str
        What the message calls the values.
    values : array-like
    shape : str
        The shape as the message gives it, such as ``"(nodes, samples)"``.

    Returns
    -------
    array, 2-D
        With NaN where the values were masked. It may be the caller's own array.
    """
    try:
        matrix = np.asarray(values)
    except ValueError as error:
        raise ArgumentError(f"{name} must be an array of shape {shape}: {error}") from error
    if matrix.dtype.kind not in "biufc":
        raise ArgumentError(f"{name} must hold numbers, not {matrix.dtype}.")
    if matrix.ndim != 2:
        raise ArgumentError(f"{name} must have shape {shape}, not {matrix.shape}.")
    if np.ma.is_masked(values):
        return np.where(np.ma.asarray(values).mask, np.nan, matrix)
    return matrix
