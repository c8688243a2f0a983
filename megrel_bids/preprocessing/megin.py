"""Noise suppression on MEGIN systems, for files that are Maxwell-filtered already or not."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.dataset.raw_input import RawInput
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.calibration import Calibration, read_calibration
from megrel_bids.preprocessing.components import Components, Filtered, principal, sensor_limits
from megrel_bids.preprocessing.filtered_before import EarlierFilter, pose_when_filtered
from megrel_bids.preprocessing.headers import has_impossible_pose, head_pose, maxwell_record
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.history import history_entry, recorded_expansions
from megrel_bids.preprocessing.maxwell import Expansion, Separation, new_expansion
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.movement import HeadTrack, Steps
from megrel_bids.preprocessing.poses import distance_mm, mean_pose, probe_points
from megrel_bids.preprocessing.projectors import applied_vectors, remaining_space
from megrel_bids.preprocessing.suppression import Suppressed
from megrel_bids.preprocessing.tsss import remove_nearby_sources
from megrel_bids.settings.cleaning_settings import Maxwell

_SAME_PLACE_MM = 1e-3


@dataclass(frozen=True)
class MaxwellFilter:
    """What is known of a recording's Maxwell filter before its bad channels are.

    Attributes
    ----------
    expansion : Expansion
        With all of its moments.
    pose, destination : array, shape (4, 4)
        The head position in the helmet, and the one to give the data. Identity if unknown.
    """

    helmet: Helmet
    options: Maxwell
    expansion: Expansion
    calibration: Calibration
    pose: FloatArray
    destination: FloatArray

    def recorded_fields(self, info: mne.Info, good: BoolArray) -> FloatArray:
        """The patterns that a file's sensors can hold without being faulty, as columns."""
        lost = applied_vectors([info], self.helmet)
        space = remaining_space(self.helmet, good, lost)
        expansion = self.expansion.regularised(self.calibration.coils, self.pose, space)
        fields = expansion.basis(self.calibration.coils, self.pose)
        return np.hstack([np.linalg.solve(self.calibration.decoupler, fields), lost])

    def fitted(
        self,
        recording: Measurement,
        room: Measurement | None,
        good: BoolArray,
        track: HeadTrack | None,
        notes: Notes,
    ) -> "MaxwellFit":
        """Settle the moments that these good sensors measure, for both recording and room."""
        helmet, options, calibration = self.helmet, self.options, self.calibration
        lost = applied_vectors([each.info for each in (recording, room) if each], helmet)
        space = remaining_space(helmet, good, calibration.decoupler @ (lost * good[:, None]))
        if maxwell_record(recording.history):
            earlier = EarlierFilter.of(recording, room, helmet, good, options, notes)
            separation = Separation(earlier.separation.expansion, calibration, space)
            temporal = bool(maxwell_record(recording.history, "max_st"))
            return MaxwellFit(self, good, separation, self.pose, None, temporal, earlier)
        pose, moving = self.pose, None
        wanted = options.movement_compensation and head_pose(recording.info) is not None
        if wanted and track and (moving := track.in_steps(options.movement_step_mm)):
            times = np.flatnonzero(recording.timeline.mask) / recording.sfreq
            poses, pose_of_sample = moving.at(times)
            pose = mean_pose(poses, np.bincount(pose_of_sample) * 1.0)
        expansion = self.expansion.regularised(calibration.coils, pose, space)
        separation = Separation(expansion, calibration, space)
        return MaxwellFit(self, good, separation, pose, moving, options.method == "tsss", None)


@dataclass(frozen=True)
class MaxwellFit:
    """All that a recording and its empty room share in Maxwell filtering.

    Attributes
    ----------
    pose : array, shape (4, 4)
        The head's mean position in the helmet.
    temporal : bool
        Whether the recording is to have tSSS, or has had it.
    """

    plan: MaxwellFilter
    good: BoolArray
    separation: Separation
    pose: FloatArray
    moving: Steps | None
    temporal: bool
    earlier: EarlierFilter | None

    def remove_nearby(
        self, data: Filtered, recorded: Measurement, is_room: bool, notes: Notes
    ) -> Filtered:
        """The temporal step, which comes first, for data that have not had it."""
        if not self.temporal or any(
            maxwell_record(data.history, s) for s in ("sss_info", "max_st")
        ):
            return data
        pose_at = self.moving.usual_pose if self.moving and not is_room else lambda _: self.pose
        what = "the empty room" if is_room else "the recording"
        options = self.plan.options
        return remove_nearby_sources(data, recorded, self.separation, pose_at, options, what, notes)

    def suppress(self, data: Filtered, noise: Filtered | None, notes: Notes) -> Suppressed:
        """The spatial step."""
        plan = self.plan
        history = []
        temporal = data.tsss_seconds or maxwell_record(data.history, "max_st")
        steps = {"Noise suppression": "tSSS" if temporal else "SSS"}
        if self.earlier:
            notes.method("The recording had been Maxwell-filtered, and was not filtered again.")
            steps["Noise suppression"] += ", by an earlier program"
            raw_room = noise and not maxwell_record(noise.history)
            solver = self.separation.solver(self.pose) if raw_room else None
            components = self.earlier.components(data, noise, solver, plan.destination, notes)
            pose = self.earlier.pose
        else:
            self._tell(data, notes)
            steps["Movement compensation"] = "yes" if self.moving else "no"
            components, pose = self._separate(data, noise, notes), self.pose
            expansion, limit = self.separation.expansion, plan.options.correlation
            entry = history_entry(expansion, data.info, self.good, data.tsss_seconds, limit)
            history = [entry]
        unseen = np.zeros((len(components.gain), len(plan.helmet.references)))
        components = replace(components, gain=np.hstack([components.gain, unseen]))
        if head_pose(data.info) is None:
            return Suppressed(components, None, steps, None, history)
        return Suppressed(components, pose, steps, plan.destination, history)

    def _separate(self, data: Filtered, noise: Filtered | None, notes: Notes) -> Components:
        helmet, separation = self.plan.helmet, self.separation
        nominal = replace(separation, calibration=Calibration.nominal(helmet))
        fields = separation.expansion.inside(nominal.calibration.coils, self.plan.destination)
        sizes = np.linalg.norm(fields * helmet.scale, axis=0)[:, None]
        if self.moving:
            times = np.flatnonzero(data.timeline.mask) / data.timeline.sfreq
            signals = separation.moments(data, *self.moving.at(times), sizes)
        else:
            signals = data.through(sizes * separation.solver(self.pose))
        room = None
        if noise:
            if filtered := bool(maxwell_record(noise.history)):
                notes.warn(
                    "The empty room had been Maxwell-filtered and the recording had not, so their "
                    "noise may differ. It was only brought into the recording's basis."
                )
            room = noise.through(sizes * (nominal if filtered else separation).solver(self.pose))
        components = Components(
            signals,
            room,
            fields / sizes.T,
            # A forward model knows only the nominal sensors, which give the same moments.
            sizes * nominal.solver(self.pose),
            sensor_limits(helmet, np.ones_like(self.good)),
        )
        return principal(components, helmet, len(sizes), notes)

    def _tell(self, data: Filtered, notes: Notes) -> None:
        expansion, options = self.separation.expansion, self.plan.options
        notes.method(
            f"Signal space separation (orders {expansion.internal} and {expansion.external}) kept "
            f"{len(expansion.moments)} internal moments [@taulu2005]."
        )
        if data.tsss_seconds:
            notes.method(
                f"Its temporal extension used windows of {data.tsss_seconds:.3g} s "
                f"and a correlation limit of {options.correlation:g} [@taulu2006]."
            )
            if options.brain_misfit:
                notes.method(
                    "It spared waveforms whose field pattern sources in the brain explain to "
                    f"within {100 * options.brain_misfit:g}%."
                )
        if self.moving:
            step = self.moving.step_mm
            notes.method(f"Head movement was compensated in steps of {step:.2g} mm [@taulu2005].")


def plan_maxwell(
    raw_input: RawInput,
    recording: Measurement,
    room: Measurement | None,
    helmet: Helmet,
    common: FloatArray | None,
    options: Maxwell,
    notes: Notes,
) -> MaxwellFilter | None:
    """The Maxwell filter of a recording, or None if it is to have none.

    Parameters
    ----------
    common : array, shape (4, 4), or None
        The head position to which the participant's repeats are brought.
    """
    info = recording.info
    if helmet.system != "MEGIN":
        return None
    if has_impossible_pose(info):
        notes.warn(
            "The stored head position puts sensors inside the head, or the head outside the "
            "helmet, so it was not used. Fit the head coils again."
        )
    done = bool(maxwell_record(recording.history))
    if options.method == "off" and not done:
        if not info.get("maxshield"):
            if common is not None:
                notes.warn("Without Maxwell filtering, repeats keep their own head positions.")
            return None
        notes.warn("Active shielding distorts the fields, so SSS ran despite maxwell.method=off.")
    files, pose = (raw_input.calibration, raw_input.cross_talk), head_pose(info)
    if pose is None:
        if common is not None:
            notes.warn("The head was not located, so it was not brought to the common position.")
        pose, common = np.eye(4), None
    destination = pose if common is None else _destination(pose, common, options, notes)
    if not done:
        calibration = read_calibration(helmet, info, files, notes)
        expansion = new_expansion(info, helmet.positions, options, notes)
        return MaxwellFilter(helmet, options, expansion, calibration, pose, destination)
    calibration, expansion = (
        Calibration.nominal(helmet),
        recorded_expansions(recording, options)[-1],
    )
    if room is not None and not maxwell_record(room.history):
        calibration = read_calibration(helmet, room.info, files, notes)
        pose = pose_when_filtered(info, notes)
    return MaxwellFilter(helmet, options, expansion, calibration, pose, destination)


def _destination(
    pose: FloatArray, common: FloatArray, options: Maxwell, notes: Notes
) -> FloatArray:
    distance = float(distance_mm(probe_points(pose), probe_points(common)))
    if distance < _SAME_PLACE_MM:
        return pose
    notes.method(
        f"The data were moved by {distance:.1f} mm to the participant's mean head position."
    )
    if distance > options.far_move_mm:
        notes.warn(
            f"The head was {distance:.0f} mm from the participant's mean position; so far a move "
            "amplifies noise at the sensors. Consider maxwell.common_position=false."
        )
    return common
