"""What a participant's repeats share at the sensors: their nodes and one head position."""

from collections.abc import Iterable
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import FloatArray
from megrel_bids.coil_table import is_placed
from megrel_bids.preprocessing.headers import (
    channels_of_kind,
    head_pose,
    node_name,
    system_of,
)
from megrel_bids.preprocessing.poses import mean_pose
from megrel_bids.settings.cleaning_settings import CleaningSettings


@dataclass(frozen=True)
class SensorReference:
    """What the cleaning of one recording takes from the participant's others.

    Attributes
    ----------
    sensors : dict
        For each system, the header entry of every sensor that any repeat has, by node name.
    pose : array, shape (4, 4), or None
        The device-to-head transform to which MEGIN recordings are brought.
    """

    sensors: dict[str, dict[str, dict]]
    pose: FloatArray | None


def common_reference(infos: Iterable[mne.Info], settings: CleaningSettings) -> SensorReference:
    """The union of the sensors and the mean head position, whatever the order of the headers."""
    sensors: dict[str, dict[str, dict]] = {}
    poses = []
    for info in sorted(infos, key=_geometry):
        system = system_of(info)
        known = sensors.setdefault(system, {})
        for channel in filter(is_placed, channels_of_kind(info, FIFF.FIFFV_MEG_CH)):
            known.setdefault(node_name(channel), dict(channel))
        pose = head_pose(info)
        if system == "MEGIN" and pose is not None and settings.maxwell.common_position:
            poses.append(pose)
    return SensorReference(sensors, mean_pose(np.array(poses)) if poses else None)


def _geometry(info: mne.Info) -> tuple[bytes, bytes, list[str]]:
    pose = head_pose(info)
    places = b"".join(channel["loc"].tobytes() for channel in info["chs"])
    return b"" if pose is None else pose.tobytes(), places, info["ch_names"]
