"""What a header says of the system, its sensors and what was done to the data."""

from collections import Counter

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import FloatArray
from megrel_bids.coil_table import coil_type
from megrel_bids.preprocessing.poses import USUAL_CENTRE

# In metres: from the head's centre to any sensor, and from the helmet's centre to the head's.
NEAREST_SENSOR, _HELMET_RADIUS = 0.05, 0.12
# Coil types are numbered by maker, in thousands.
_SYSTEMS = {3: "MEGIN", 4: "4D", 5: "CTF", 6: "KIT", 8: "OPM"}


def system_of(info: mne.Info) -> str:
    """``MEGIN``, ``CTF``, ``4D``, ``KIT`` (also Ricoh), ``OPM`` or ``other``, by coil type."""
    makers = Counter(_system_of_coil(ch) for ch in channels_of_kind(info, FIFF.FIFFV_MEG_CH))
    return makers.most_common(1)[0][0] if makers else "other"


def node_name(channel: dict) -> str:
    """A channel's name with no space and no site suffix, as in ``MEG0111`` or ``MLC11``."""
    name = "".join(channel["ch_name"].split())
    return name.split("-")[0] if _system_of_coil(channel) == "CTF" else name


def channels_of_kind(info: mne.Info, kind: int) -> list[dict]:
    return [channel for channel in info["chs"] if channel["kind"] == kind]


def head_pose(info: mne.Info) -> FloatArray | None:
    """The device-to-head transform, or None if the head was not located, or not where one fits."""
    return None if has_impossible_pose(info) else _stored_pose(info)


def has_impossible_pose(info: mne.Info) -> bool:
    """Whether a failed fit of MEGIN's coils put the head on the sensors or outside the helmet."""
    pose = _stored_pose(info)
    if pose is None or system_of(info) != "MEGIN":
        return False
    centre = np.linalg.pinv(pose)[:3] @ np.r_[USUAL_CENTRE, 1]
    places = np.array([ch["loc"][:3] for ch in channels_of_kind(info, FIFF.FIFFV_MEG_CH)])
    distances = np.linalg.norm(places[places.any(axis=1)] - centre, axis=1)
    return bool(np.any(distances < NEAREST_SENSOR) or np.linalg.norm(centre) > _HELMET_RADIUS)


def _stored_pose(info: mne.Info) -> FloatArray | None:
    stored = info["dev_head_t"]
    if stored is None or not np.isfinite(stored["trans"]).all():
        return None
    return None if np.allclose(stored["trans"], np.eye(4)) else np.array(stored["trans"], float)


def maxwell_record(history: list[dict], step: str = "sss_info") -> dict:
    """The record of an earlier SSS, or of tSSS with ``step="max_st"``; empty if there was none."""
    records = (entry.get("max_info", {}).get(step) for entry in history)
    return next((record for record in records if record), {})


def recorded_band(info: mne.Info) -> tuple[float, float]:
    """The band that the recording's own filters and rate let through, in Hz."""
    usable = 0.45 * info["sfreq"]
    low, high = (float(np.nan_to_num(info[key] or 0)) for key in ("highpass", "lowpass"))
    # Headers hold these in single precision.
    return round(low, 4), round(min(high or usable, usable), 4)


def head_coil_frequencies(info: mne.Info) -> list[float]:
    """The tones of MEGIN's head-position coils, whether or not they were left on."""
    coils = info["hpi_meas"][0].get("hpi_coils", []) if info["hpi_meas"] else []
    return [float(coil["coil_freq"]) for coil in coils if coil.get("coil_freq")]


def _system_of_coil(channel: dict) -> str:
    return _SYSTEMS.get(coil_type(channel) // 1000, "other")
