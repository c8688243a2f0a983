"""The sensors as they really are, and the files in which a MEGIN site describes them."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.sparse import csc_array
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.atomic import atomic_path
from megrel_bids.fif_tags import Block, Tag, encode, write_tags
from megrel_bids.simulation.design import SensorErrors
from megrel_bids.simulation.fields import Coils
from megrel_bids.simulation.random_streams import stream
from megrel_bids.simulation.systems import noise_scales

CROSS_TALK_REACH = 0.05
REFERENCE_PLACE = (0.0, 0.0, 0.3)


@dataclass(frozen=True)
class Sensors:
    """Each sensor's departures from the header. The whole cohort shares one device."""

    system: mne.Info
    locs: FloatArray
    """Position and axes, shape (n_sensors, 12)."""
    gains: FloatArray
    imbalances: FloatArray
    """The share of the field along each of its axes that a planar gradiometer reads, per cm."""
    leaks: FloatArray
    """The share of the column's signal that is added to the row's."""

    @classmethod
    def draw(
        cls, system: mne.Info, errors: SensorErrors, seed: int, share: float = 1.0
    ) -> "Sensors":
        """The device, or with a `share` below 1, so much of its errors."""
        rng, scales = stream(seed, "sensor errors"), noise_scales(system)
        count, planar = len(scales), scales > 1
        locs = np.array([channel["loc"] for channel in system["chs"]], float)
        # KIT's headers put the references at the origin, where the head is, and all along one axis.
        for axis, row in enumerate(np.flatnonzero(~locs[:, :3].any(axis=1))):
            locs[row] = np.r_[REFERENCE_PLACE, np.roll(np.eye(3), axis, axis=0).ravel()]
        angles = share * errors.tilt_degrees * rng.standard_normal((count, 3))
        turns = Rotation.from_rotvec(angles, degrees=True).as_matrix()
        axes = np.einsum("sij,saj->sai", turns, locs[:, 3:].reshape(-1, 3, 3))
        locs[:, 3:] = axes.reshape(-1, 9)
        gains = 1 + share * errors.gain * rng.standard_normal(count) * ~planar
        imbalances = share * errors.imbalance * rng.standard_normal((count, 3)) * planar[:, None]
        near = (cdist(locs[:, :3], locs[:, :3]) < CROSS_TALK_REACH) & ~np.eye(count, dtype=bool)
        leaks = share * errors.cross_talk * rng.standard_normal((count, count)) * near
        return cls(system, locs, gains, imbalances, leaks * scales[:, None] / scales)

    def coils(self) -> Coils:
        """In the device's frame."""
        channels = [
            ch | {"loc": loc} for ch, loc in zip(self.system["chs"], self.locs, strict=True)
        ]
        coils = Coils.of({"chs": channels})
        sizes = np.diff([*coils.starts, len(coils.points)])
        points, starts = coils.points, coils.starts
        normals = coils.weighted_normals * np.repeat(self.gains, sizes)[:, None]
        if self.imbalances.any():
            # To the field itself, an unbalanced gradiometer is one more small loop at its centre.
            loops = np.einsum("sa,sax->sx", self.imbalances, self.locs[:, 3:].reshape(-1, 3, 3))
            loops *= noise_scales(self.system)[:, None]
            planar = self.imbalances.any(axis=1)
            points = np.insert(points, starts[planar], self.locs[planar, :3], axis=0)
            normals = np.insert(normals, starts[planar], loops[planar], axis=0)
            starts = starts + planar.cumsum() - planar
        mixing = np.eye(len(starts)) + self.leaks if self.leaks.any() else None
        return Coils(points, normals, starts, mixing)

    def write_calibration(self, path: Path) -> None:
        """MEGIN's fine calibration, with three imbalance terms for each gradiometer."""
        planar = noise_scales(self.system) > 1
        terms = [
            self.imbalances[row] if planar[row] else 1 / self.gains[[row]]
            for row in range(len(planar))
        ]
        names = [name.replace(" ", "") for name in self.system.ch_names]
        with atomic_path(path) as partial:
            table = {"ch_names": names, "locs": self.locs, "imb_cals": terms}
            mne.preprocessing.write_fine_calibration(partial, table)

    def write_cross_talk(self, path: Path) -> None:
        """The matrix that undoes the cross-talk."""
        decoupler = np.linalg.inv(np.eye(len(self.leaks)) + self.leaks)
        matrix: list[Tag | Block] = [
            encode(FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST, self.system.ch_names),
            encode(FIFF.FIFF_DECOUPLER_MATRIX, csc_array(decoupler)),
        ]
        correction: list[Tag | Block] = [
            encode(FIFF.FIFF_COMMENT, "cross-talk compensation matrix"),
            encode(FIFF.FIFF_CREATOR, "megrel's simulator"),
            encode(FIFF.FIFF_MEAS_DATE, (0, 0)),
            Block(FIFF.FIFFB_CHANNEL_DECOUPLER, matrix),
        ]
        with atomic_path(path) as partial:
            write_tags(partial, Block(FIFF.FIFFB_DATA_CORRECTION, correction))
