"""The numbers that this revision of the methods gives on one simulated recording.

They are no truth: they only show that a change moved results. ``python -m tests.end_to_end.pinned``
stores them anew.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import megrel_bids as megrel
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.version import METHODS_REVISION

PINS = Path(__file__).with_suffix(".json")
# Over what another machine's rounding does, and far under what would show in an ICC.
_TOLERANCE = 1e-3
# The second floor's ICA never settles on Gaussian signals, so any rounding makes it another draw.
_REDRAWN, _REDRAWN_TOLERANCE = "data-shifted", 0.15
_STEM = "sub-01_ses-1_task-rest_"


def measure(folder):
    bids, output = folder / "bids", folder / "out"
    simulate_cohort(bids, CohortDesign(1, 1, seconds=40, empty_room_seconds=20))
    options = {"bands": ["alpha", "beta"], "set": {"sources.spacing_mm": 12}}
    megrel.run(bids, output, "participant", nprocs=1, skip_bids_validation=True, **options)
    inputs = {
        path.name: _sizes(mne.io.read_raw_fif(path, verbose="error").get_data("meg").std(axis=1))
        for path in sorted(bids.glob("sub-01/ses-1/meg/*_task-*_meg.fif"))
    }
    results = {}
    for path in sorted(output.glob("sub-01/ses-1/meg/*.tsv")):
        name, table = path.name.removeprefix(_STEM), pd.read_csv(path, sep="\t")
        if "measure" in table:
            results |= {f"{name} {key}": _sizes(own) for key, own in table.groupby("measure").value}
        else:
            results[name] = _sizes(table.get("value", table.iloc[:, 1:]))
    return {"revision": METHODS_REVISION, "inputs": inputs, "results": results}


def _sizes(values):
    """The mean size and the spread, as text. The first alone would miss values that only spread."""
    values = np.asarray(values, dtype=float)
    return f"{np.nanmean(np.abs(values)):.6g} {np.nanstd(values):.6g}"


def moved(pinned, found):
    """The pinned entries that are gone or differ. A new result moves no old one."""

    def is_same(name):
        old, new = (np.array(each[name].split(), float) for each in (pinned, found))
        tolerance = _REDRAWN_TOLERANCE if _REDRAWN in name else _TOLERANCE
        return np.allclose(new, old, rtol=0, atol=tolerance * old.max(), equal_nan=True)

    return [name for name in pinned if name not in found or not is_same(name)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unreleased", action="store_true", help="no release has this revision")
    unreleased = parser.parse_args().unreleased
    with tempfile.TemporaryDirectory() as folder:
        found = measure(Path(folder))
    if PINS.exists() and not unreleased:
        pinned = json.loads(PINS.read_text(encoding="utf-8"))
        same_input = not moved(pinned["inputs"], found["inputs"])
        same_revision = pinned["revision"] == METHODS_REVISION
        if same_input and same_revision and moved(pinned["results"], found["results"]):
            sys.exit("The numbers moved. First add a revision to CORRECTIONS in version.py.")
    PINS.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
