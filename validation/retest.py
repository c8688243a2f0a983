"""megrel-compare on real EEG: a retest after 90 minutes against one after a month.

The eyes-closed spectra of Wang et al. (2022), 60 people on 61 channels, are written as another
tool's tables of band power.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from megrel_bids.derivatives.tsv import table_text
from megrel_bids.settings.measure_settings import STANDARD_BANDS
from megrel_bids.workflows.compare.comparing import compare_folders
from validation.outcome import Outcome

_FILE = Path("retest", "wang2022_eeg_eyes_closed.npz")
_VISITS = {"90min": (0, 1), "month": (0, 2)}


def compare_retests(path: Path, folder: Path) -> pd.DataFrame:
    """Write the spectra's band powers as another tool's tables, and compare the two retests."""
    with np.load(path) as stored:
        psd, frequencies = 10 ** (stored["decibels"].astype(float) / 10), stored["frequencies"]
    inside = [(frequencies >= low) & (frequencies < high) for low, high in STANDARD_BANDS.values()]
    sums = np.stack([psd[..., bins].sum(axis=-1) for bins in inside], axis=-1)
    values = np.stack([sums / np.sum(inside, axis=1), sums / sums.sum(-1, keepdims=True)], axis=-1)
    levels = [
        [f"E{n}" for n in range(psd.shape[2])],
        list(STANDARD_BANDS),
        ["absolute", "relative"],
    ]
    keys = pd.MultiIndex.from_product(levels, names=["node", "band", "measure"]).to_frame(False)
    for name, visits in _VISITS.items():
        for person, visit in ((person, visit) for person in range(len(psd)) for visit in visits):
            sub, ses = f"sub-{person + 1:02}", f"ses-{visit + 1}"
            file = (
                folder / name / sub / ses / "meg" / f"{sub}_{ses}_task-rest_space-sensor_power.tsv"
            )
            file.parent.mkdir(parents=True)
            file.write_text(table_text(keys.assign(value=values[person, visit].ravel())))
    compare_folders([folder / name for name in _VISITS], folder / "compared")
    return pd.read_csv(folder / "compared" / "comparison.tsv", sep="\t")


def run(quick: bool) -> Outcome:
    data = Path(os.environ.get("MEGREL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (data / _FILE).is_file():
        return Outcome(pd.DataFrame(), {}, [f"MEGREL_TEST_DATA must name the folder of {_FILE}."])
    with tempfile.TemporaryDirectory() as folder:
        cells = compare_retests(data / _FILE, Path(folder))
    shown = cells[["measure", "band", "icc_a", "icc_b", "difference", "low", "high", "q"]]
    return Outcome(cells, {"90 minutes (a) against a month (b)": shown.round(3)}, [])
