"""The header of a simulated recording."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import from_matvec

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.fif_tags import header_tags, rewritten

# Where the origin of a MEGIN helmet usually lies in the head frame, in metres.
USUAL_ORIGIN = (0.0, -0.004, 0.045)


def sensor_header(system: mne.Info | None, sfreq: float, electrodes: bool = False) -> mne.Info:
    """A fresh header with the sensors and references of `system`, or with MEGIN's 306.

    Of the rest of `system`, only the compensation matrices and the head position are kept.
    With `electrodes`, an EOG and an ECG channel follow the sensors.
    """
    source = _megin() if system is None else system
    picks = mne.pick_types(source, meg=True, ref_meg=True, exclude=())
    sensors = [source["chs"][pick] for pick in picks]
    extra = {"EOG061": "eog", "ECG063": "ecg"} if electrodes else {}
    info = mne.create_info(
        [*(sensor["ch_name"] for sensor in sensors), *extra],
        sfreq,
        ["mag"] * len(sensors) + list(extra.values()),
    )
    for channel, sensor in zip(info["chs"], sensors, strict=False):
        # The upper bits hold a compensation grade, and the simulated fields have none.
        coil_type = sensor["coil_type"] & 0xFFFF
        channel.update(
            sensor, coil_type=coil_type, loc=sensor["loc"].copy(), scanno=channel["scanno"]
        )
    if source["comps"]:
        info = rewritten(info, header_tags(source).blocks(FIFF.FIFFB_MNE_CTF_COMP))
    info["dev_head_t"] = mne.Transform("meg", "head", _usual_pose(source))
    return info


def noise_scales(system: mne.Info) -> FloatArray:
    """For each sensor, what counts as much as 1 T does for a magnetometer: 1 T/cm if planar."""
    return np.array([100.0 if ch["unit"] == FIFF.FIFF_UNIT_T_M else 1.0 for ch in system["chs"]])


@cache
def _megin() -> mne.Info:
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        raise MegrelError(
            f"The simulator takes MEGIN's helmet from MNE 1.12 or later, and this is MNE "
            f"{mne.__version__}. Upgrade MNE to simulate; your own data need no upgrade.",
            ExitCode.USAGE,
        )
    info = mne.channels.read_meg_canonical_info("neuromag")
    mne.rename_channels(info, lambda name: name.replace(" ", ""))
    return info


def _usual_pose(system: mne.Info) -> FloatArray:
    stored = system["dev_head_t"]
    if stored is not None and not np.allclose(stored["trans"], np.eye(4)):
        return stored["trans"].copy()
    return from_matvec(np.eye(3), USUAL_ORIGIN)
