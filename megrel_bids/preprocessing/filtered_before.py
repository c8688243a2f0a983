"""Following a Maxwell filter that ran before we got the file, without running it again."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.calibration import Calibration
from megrel_bids.preprocessing.components import (
    Components,
    Filtered,
    principal,
    rank_at_cliff,
    sensor_limits,
)
from megrel_bids.preprocessing.headers import head_pose, maxwell_record
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.history import measured_pose, recorded_expansions
from megrel_bids.preprocessing.maxwell import Expansion, Separation
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.multipoles import column_pinv
from megrel_bids.preprocessing.poses import distance_mm, probe_points
from megrel_bids.preprocessing.projectors import applied_vectors, remaining_space
from megrel_bids.settings.cleaning_settings import Maxwell

# A filter's output lies in its basis but for this share of its variance. Coil models differ a
# little between programs, which leaves up to 5e-5; a few wrong moments leave 3e-3.
_MISFIT = 3e-4
_MOVED_MM = 1.0


@dataclass(frozen=True)
class EarlierFilter:
    """An earlier Maxwell filter, as far as the history and the data tell it.

    Attributes
    ----------
    separation : Separation
        On the nominal sensors, for which a filter writes its output.
    fields : array, shape (n_coordinates, n_fields)
        What the filter let through, in the coordinates of the separation's space.
    pose : array, shape (4, 4)
        The head position in the header; identity if there is none.
    """

    helmet: Helmet
    good: BoolArray
    separation: Separation
    fields: FloatArray
    pose: FloatArray

    @classmethod
    def of(
        cls,
        recording: Measurement,
        room: Measurement | None,
        helmet: Helmet,
        good: BoolArray,
        options: Maxwell,
        notes: Notes,
    ) -> "EarlierFilter":
        lost = applied_vectors([each.info for each in (recording, room) if each], helmet)
        space, nominal = remaining_space(helmet, good, lost), Calibration.nominal(helmet)
        pose = np.eye(4) if (located := head_pose(recording.info)) is None else located
        samples = space @ recording.some_samples(np.arange(len(good)))
        gram = samples @ samples.T

        def misfit(expansion: Expansion) -> float:
            return _misfit(gram, space @ expansion.inside(nominal.coils, pose))

        *listed, whole = recorded_expansions(recording, options)
        expansion = min(listed, key=misfit, default=None)
        if expansion and misfit(expansion) < _MISFIT:
            fields = space @ expansion.inside(nominal.coils, pose)
        else:
            # Compensating movement changes the moments over time, with no fault in the history.
            if misfit(whole) >= _MISFIT:
                notes.warn(
                    "The data do not fit the Maxwell filter in the file's history, so the forward "
                    "model follows the patterns that they hold."
                )
            expansion = whole.regularised(nominal.coils, pose, space)
            values, vectors = np.linalg.eigh(gram)
            stated = int(maxwell_record(recording.history).get("nfree", 0)) or len(whole.moments)
            fields = vectors[:, -(rank_at_cliff(values[::-1]) or stated) :]
        return cls(helmet, good, Separation(expansion, nominal, space), fields, pose)

    def components(
        self,
        data: Filtered,
        noise: Filtered | None,
        room_solver: FloatArray | None,
        destination: FloatArray,
        notes: Notes,
    ) -> Components:
        """The data as the filter left them, but at the destination.

        Parameters
        ----------
        room_solver : array, shape (n_moments, n_sensors), optional
            From an empty room that has not been filtered to the expansion's moments.
        """
        helmet, space, expansion = self.helmet, self.separation.space, self.separation.expansion
        coils = self.separation.calibration.coils
        here = expansion.inside(coils, self.pose)
        outside = self.separation.basis(self.pose)[:, len(expansion.moments) :]
        solver = column_pinv(np.hstack([self.fields, outside]))[: self.fields.shape[1]]
        gain = self.fields @ solver @ space
        room = None
        if noise and room_solver is not None:
            room = noise.through(gain @ here @ room_solver)
        elif noise:
            room = noise.through(space)
            if _misfit(room.gram(), self.fields) >= _MISFIT:
                notes.warn(
                    "The empty room was Maxwell-filtered by itself, in another basis or head "
                    "position than the recording. It was brought into the recording's basis, "
                    "but its noise may still differ."
                )
                room = noise.through(gain)
        limits = sensor_limits(helmet, np.ones_like(self.good))
        components = Components(data.through(space), room, space.T / helmet.scale**2, gain, limits)
        rank = np.linalg.matrix_rank(self.fields / np.linalg.norm(self.fields, axis=0), rtol=1e-6)
        components = principal(components, helmet, int(rank), notes)
        # What the expansion explains is moved, and fills in the bad sensors; the rest stays.
        weights = helmet.scale * self.good[:, None]
        moments = column_pinv(weights * here) @ (weights * components.mixing)
        change = expansion.inside(coils, destination) - self.good[:, None] * here
        return replace(components, mixing=components.mixing + change @ moments)


def pose_when_filtered(info: mne.Info, notes: Notes) -> FloatArray:
    """The head position at which a raw empty room gets the noise of this filtered recording."""
    stated, measured = head_pose(info), measured_pose(info)
    if stated is None:
        return np.eye(4)
    if measured is None:
        notes.warn(
            "The header does not tell whether the earlier Maxwell filter moved the head. The "
            "empty room was filtered as if it had not; if it had, their noise differs."
        )
        return stated
    distance = float(distance_mm(probe_points(stated), probe_points(measured)))
    if distance < _MOVED_MM:
        return stated
    notes.warn(
        f"The earlier Maxwell filter moved the head {distance:.0f} mm from where its coils were "
        "measured, which amplifies noise. The empty room was moved in the same way."
    )
    return measured


def _misfit(gram: FloatArray, fields: FloatArray) -> float:
    """The share of the variance that lies outside the span of these columns."""
    span = np.linalg.qr(fields / np.linalg.norm(fields, axis=0)).Q
    return float(1 - np.sum(span * (gram @ span)) / np.trace(gram))
