"""A long recording at little cost: copies of a shorter one, end to end."""

import json
from pathlib import Path

import mne
import numpy as np

_FADE_SECONDS = 2


def lengthen(bids_dir: Path, seconds: float) -> None:
    """Repeat a dataset's one rest recording until it lasts `seconds`, and write it in its place.

    Each copy fades into the next. A joint would be rejected as a jump, and short spans need less
    memory than long ones.
    """
    (path,) = bids_dir.glob("sub-*/*/meg/*_task-rest_meg.fif")
    with mne.use_log_level("error"):
        short = mne.io.read_raw_fif(path)
        data, overlap = short.get_data(), round(_FADE_SECONDS * short.info["sfreq"])
        rise = np.sin(np.linspace(0, np.pi / 2, overlap)) ** 2
        data[:, :overlap] = rise * data[:, :overlap] + (1 - rise) * data[:, -overlap:]
        loop = path.with_name("loop_meg.fif")
        mne.io.RawArray(data[:, :-overlap], short.info).save(loop)
        del data
        path.unlink()
        one = mne.io.read_raw_fif(loop)
        copies = [one.copy() for _ in range(int(seconds // one.duration) + 1)]
        long = mne.concatenate_raws(copies).set_annotations(None)
        first, *_ = long.crop(0, seconds, include_tmax=False).save(path, split_naming="bids")
    loop.unlink()
    sidecar, (scans,) = path.with_suffix(".json"), bids_dir.glob("sub-*/*/*_scans.tsv")
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {"RecordingDuration": seconds}))
    scans.write_text(scans.read_text().replace(path.name, first.name))
