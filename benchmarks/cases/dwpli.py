"""Debiased weighted phase lag index of 246 nodes, 150 epochs of 2 s at 500 Hz, in six bands."""

from benchmarks.comparison import Comparison
from benchmarks.lags import compare


def prepare() -> Comparison:
    return compare("dwpli", "wpli2_debiased", n_epochs=150, target=12)
