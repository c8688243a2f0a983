"""Corrected imaginary PLV of 246 nodes, 150 epochs of 2 s at 500 Hz, in six bands."""

from benchmarks.comparison import Comparison
from benchmarks.lags import compare


def prepare() -> Comparison:
    return compare("ciplv", "ciplv", n_epochs=150, target=10)
