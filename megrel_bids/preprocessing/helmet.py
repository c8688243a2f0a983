"""The channels that the cleaning works on, in the order of its rows."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.coil_table import coil_type, is_placed
from megrel_bids.errors import MegrelError
from megrel_bids.fif_tags import Block, Tag, channel_tags, rewritten
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.headers import (
    channels_of_kind,
    head_pose,
    node_name,
    system_of,
)
from megrel_bids.preprocessing.reference import SensorReference

# Times this, a magnetometer's signal in T is about as large as a planar gradiometer's in T/m.
MAGNETOMETER_SCALE = 100.0


@dataclass(frozen=True)
class Helmet:
    """Header entries: the nodes sorted by name, then the references, then EOG and ECG."""

    system: str
    sensors: list[dict]
    references: list[dict]
    electrodes: list[dict]
    pose: FloatArray | None

    @classmethod
    def of(cls, info: mne.Info, reference: SensorReference, notes: Notes) -> Self:
        """The recording's own channels, and the sensors that only its other repeats have."""
        system = system_of(info)
        if system == "MEGIN":
            # Many headers name an older, larger magnetometer than the one that is fitted.
            info = info.copy()
            with mne.use_log_level("error"):
                mne.channels.fix_mag_coil_types(info, use_cal=True)
        listed = channels_of_kind(info, FIFF.FIFFV_MEG_CH)
        placed = list(filter(is_placed, listed))
        if not placed:
            lack = "no MEG sensor with a position and a known coil" if listed else "no MEG sensors"
            raise MegrelError(f"the recording has {lack}. Check its header.")
        if len(placed) < len(listed):
            notes.warn(
                f"{len(listed) - len(placed)} MEG channels have no position or an unknown coil "
                "type, and were left out."
            )
        own = {node_name(channel): channel for channel in placed}
        if len(own) < len(placed):
            raise MegrelError("two sensors have the same name but for spaces or a suffix.")
        nodes = reference.sensors.get(system, {}) | own
        electrodes = [
            channel
            for kind in (FIFF.FIFFV_EOG_CH, FIFF.FIFFV_ECG_CH)
            for channel in channels_of_kind(info, kind)
            if channel["ch_name"] not in info["bads"]
        ]
        references = channels_of_kind(info, FIFF.FIFFV_REF_MEG_CH)
        sensors = [nodes[name] for name in sorted(nodes)]
        return cls(system, sensors, references, electrodes, head_pose(info))

    @property
    def channels(self) -> list[dict]:
        return self.sensors + self.references + self.electrodes

    @cached_property
    def names(self) -> list[str]:
        return [node_name(channel) for channel in self.sensors]

    @cached_property
    def types(self) -> list[str]:
        """``grad`` for planar gradiometers; ``mag`` for all that measure in tesla."""
        return ["grad" if ch["unit"] == FIFF.FIFF_UNIT_T_M else "mag" for ch in self.sensors]

    @property
    def by_type(self) -> dict[str, BoolArray]:
        """A mask over the sensors for each type."""
        return {kind: np.array(self.types) == kind for kind in sorted(set(self.types))}

    @cached_property
    def scale(self) -> FloatArray:
        """Factors that make the two types of sensor comparable, shape (n_sensors, 1)."""
        return np.where(np.array(self.types) == "mag", MAGNETOMETER_SCALE, 1.0)[:, None]

    @cached_property
    def positions(self) -> FloatArray:
        """The sensors' places in the device, in metres, shape (n_sensors, 3)."""
        return np.array([channel["loc"][:3] for channel in self.sensors], float)

    @property
    def places(self) -> FloatArray:
        """The same along the head's axes (right, front, up), which not every device shares."""
        return self.positions if self.pose is None else self.positions @ self.pose[:3, :3].T

    @property
    def n_meg(self) -> int:
        """The number of sensors and references."""
        return len(self.sensors) + len(self.references)


def header_with(
    info: mne.Info, channels: list[dict], *changes: Tag | Block, without: Collection[int] = ()
) -> mne.Info:
    """A header with other channels, no bad ones and no projectors, and otherwise `rewritten`."""
    names = {channel["ch_name"] for channel in channels}
    # This also takes the channels that go out of CTF's weights.
    kept = [pick for pick, name in enumerate(info["ch_names"]) if name in names]
    header = rewritten(
        mne.pick_info(info, kept, verbose="error"),
        [*channel_tags(channels), *changes],
        (FIFF.FIFFB_CH_INFO, FIFF.FIFFB_MNE_BAD_CHANNELS, FIFF.FIFFB_PROJ, *without),
    )
    # MNE scales the samples by this as it saves them, and CTF's have more digits than FIF holds.
    for entry, channel in zip(header["chs"], channels, strict=True):
        entry["cal"] = channel["cal"]
    return header


def as_plain_sensor(channel: dict) -> dict:
    """A sensor or reference as an uncompensated MEG channel, which any forward model accepts."""
    return channel | {"kind": FIFF.FIFFV_MEG_CH, "coil_type": coil_type(channel)}
