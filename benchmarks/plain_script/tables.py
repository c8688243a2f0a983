"""The bands, the epochs, and the layout of the tables."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

BANDS = {"delta": (2, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
HALVES = ("half1", "half2")


def cut_epochs(raw: mne.io.Raw) -> mne.Epochs:
    """Epochs of 4 s, half a second clear of the ends, without those that touch an artefact."""
    events = mne.make_fixed_length_events(raw, start=0.5, stop=raw.duration - 0.5, duration=4)
    last = 4 - 1 / raw.info["sfreq"]
    return mne.Epochs(raw, events, tmin=0, tmax=last, baseline=None, preload=True)


def halves(raw: mne.io.Raw) -> list[mne.io.Raw]:
    """The stretches that hold the first and the last half of the epochs."""
    starts = (cut_epochs(raw).events[:, 0] - raw.first_samp) / raw.info["sfreq"]
    count = len(starts) // 2
    return [
        raw.copy().crop(some[0] - 0.5, min(some[-1] + 4.5, raw.times[-1]))
        for some in (starts[:count], starts[-count:])
    ]


def write_table(path: Path, table: pd.DataFrame) -> None:
    table.to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.8g")


def write_matrix(path: Path, nodes: list[str], matrix: np.ndarray) -> None:
    values = np.where(np.eye(len(nodes)), np.nan, matrix)
    write_table(path, pd.DataFrame(values, nodes, nodes).reset_index(names="node"))


def write_long(path: Path, wide: pd.DataFrame, keys: list[str]) -> None:
    """Write a table of nodes by `keys` with a row for each value."""
    long = wide.rename_axis(index="node", columns=keys).stack(keys)
    write_table(path, long.reset_index(name="value"))
