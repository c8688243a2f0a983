"""Small datasets for tests."""

import json
from pathlib import Path

import mne
import numpy as np

from megrel_bids.dataset.raw_input import read_recording
from megrel_bids.dataset.selection import Selection, select
from megrel_bids.notes import Notes
from megrel_bids.settings.dataset_settings import DatasetSettings
from tests.dataset.real_bids import start_dataset

SENSORS = ["MEG 0111", "MEG 0121", "MEG 0131"]


def put(root, name, content=""):
    """Write a file where its name says that it belongs, or at a path with a slash in it."""
    home = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    if name.endswith(("_scans.tsv", "_sessions.tsv")):
        datatype = ""
    else:
        datatype = "anat" if "_T1w" in name else "meg"
    path = start_dataset(root) / (name if "/" in name else Path(*home, datatype, name))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def put_empty(root, *stems):
    return [put(root, f"{stem}_meg.fif") for stem in stems]


def put_timed(root, stem, time, **sidecar):
    """An empty recording, with its row in scans.tsv and its sidecar."""
    (path,) = put_empty(root, stem)
    scans = path.parents[1] / f"{stem.partition('_task')[0]}_scans.tsv"
    rows = scans.read_text() if scans.exists() else "filename\tacq_time\n"
    scans.write_text(f"{rows}meg/{path.name}\t{time}\n")
    put(root, f"{stem}_meg.json", sidecar)
    return path


def small_raw(seconds=10, first_samp=250):
    info = mne.create_info([*SENSORS, "EEG057"], 100, ["mag"] * 3 + ["eeg"])
    data = np.random.default_rng(0).normal(size=(4, 100 * seconds)) * 1e-12
    return mne.io.RawArray(data, info, first_samp=first_samp, verbose="error")


def put_raw(root, raw=None, stem="sub-01_task-rest", **options):
    path = put(root, f"{stem}_meg.json", {"PowerLineFrequency": 50}).with_suffix(".fif")
    (raw or small_raw()).save(path, fmt="double", overwrite=True, verbose="error", **options)
    return path


def recordings(root, notes=None, settings=None, **selection):
    settings = DatasetSettings(dataset=settings or {})
    participants = select(root, Selection(**selection), settings, notes or Notes())
    return [each for participant in participants for each in participant.recordings]


def read_first(root):
    """The first recording's input, and its warnings as one text."""
    notes = Notes()
    return read_recording(recordings(root)[0], notes), "\n".join(notes.warnings)


def bad_samples(raw):
    return np.flatnonzero(np.isnan(raw.get_data(0, reject_by_annotation="NaN", verbose="error")[0]))


def dig(raw, kind):
    points = [point for point in raw.info["dig"] or () if point["kind"] == kind]
    return np.array([point["r"] for point in sorted(points, key=lambda point: point["ident"])])


def state(root):
    """Folders' times show a file that was there only for a moment."""
    return {path: path.stat().st_mtime_ns for path in [root, *root.rglob("*")]}
