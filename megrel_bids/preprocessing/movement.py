"""Where the head was during a recording."""

from dataclasses import dataclass

import mne
import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.headers import head_pose, maxwell_record
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.poses import distance_mm, poses_from_quaternions, probe_points
from megrel_bids.preprocessing.sample_store import time_blocks
from megrel_bids.preprocessing.timeline import Timeline

_STEP_SECONDS = 0.5
_MOST_POSES = 500
_STORED_POSE = [f"CHPI00{number}" for number in range(1, 7)]
_CTF_COILS = [f"HLC00{coil}{axis}" for coil in "123" for axis in "123"]


@dataclass(frozen=True)
class Steps:
    """A track's times and poses, and for each the index of the pose that stands for it."""

    times: FloatArray
    poses: FloatArray
    leaders: IntArray
    step_mm: float

    def at(self, times: FloatArray) -> tuple[FloatArray, IntArray]:
        """The poses that the head takes at these times, and the index of each time's."""
        latest = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        used, index = np.unique(self.leaders[latest], return_inverse=True)
        return self.poses[used], index

    def usual_pose(self, times: FloatArray) -> FloatArray:
        poses, index = self.at(times)
        return poses[np.bincount(index).argmax()]


@dataclass(frozen=True)
class HeadTrack:
    """Head positions in the clean time. Each holds until the next.

    Attributes
    ----------
    times : array, shape (n,)
        Seconds from the first sample.
    points : array, shape (n, 3, n_points)
        Points of the head, in the device.
    poses : array, shape (n, 4, 4), or None
        The device-to-head transforms, where the movement is still to be compensated.
    """

    times: FloatArray
    points: FloatArray
    poses: FloatArray | None = None

    @property
    def distances_mm(self) -> FloatArray:
        """How far the head was from its first position."""
        return distance_mm(self.points, self.points[0])

    def in_steps(self, step_mm: float) -> Steps | None:
        """The movement to compensate, if any, with positions nearer than a step taken as one."""
        if self.poses is None:
            return None
        leaders = np.full(len(self.times), -1)
        for _ in range(_MOST_POSES):
            waiting = np.flatnonzero(leaders < 0)
            near = distance_mm(self.points[waiting], self.points[waiting[0]]) < step_mm
            leaders[waiting[near]] = waiting[0]
            if near.all():
                return Steps(self.times, self.poses, leaders, step_mm)
        return self.in_steps(1.5 * step_mm)


def track_head(
    raw: mne.io.BaseRaw,
    given: FloatArray | None,
    coils_on: bool,
    recording: Measurement,
    notes: Notes,
) -> HeadTrack | None:
    """The positions that were given, else stored in channels, else fitted to the coils' tones.

    Parameters
    ----------
    given : array, shape (n, 10), optional
        Head positions in MaxFilter's format.
    """
    timeline, filtered = recording.timeline, bool(maxwell_record(recording.history))
    if given is not None:
        if track := _from_table(given, raw, timeline):
            return track
        notes.warn("No given head position falls in the clean part of the recording: not used.")
    if stored := _sampled(raw, _STORED_POSE, timeline):
        # MaxFilter can also store the positions and leave the data as they are.
        poses = poses_from_quaternions(stored[1])
        return HeadTrack(stored[0], probe_points(poses), None if filtered else poses)
    if stored := _sampled(raw, _CTF_COILS, timeline):
        return HeadTrack(stored[0], stored[1].reshape(-1, 3, 3).transpose(0, 2, 1))
    if filtered or not coils_on or head_pose(raw.info) is None:
        return None
    try:
        with mne.use_log_level("error"):
            amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=_STEP_SECONDS)
            places = mne.chpi.compute_chpi_locs(raw.info, amplitudes)
            track = _from_table(mne.chpi.compute_head_pos(raw.info, places), raw, timeline)
        reason = "no fit was good enough"
    except (RuntimeError, ValueError, IndexError) as error:
        track, reason = None, str(error)
    if track is None:
        notes.warn(f"The head coils were on, but gave no positions ({reason}): not compensated.")
    else:
        notes.method(f"The head was located from its coils every {_STEP_SECONDS:g} s.")
    return track


def _from_table(table: FloatArray, raw: mne.io.BaseRaw, timeline: Timeline) -> HeadTrack | None:
    table = table[np.isfinite(table[:, :7]).all(axis=1) & table[:, 1:7].any(axis=1)]
    table = table[np.argsort(table[:, 0], kind="stable")]
    times = table[:, 0] - raw.first_time
    samples = np.round(times * timeline.sfreq).astype(int)
    # The files round times to a millisecond, so the first may fall just before the start.
    kept = (times > -0.002) & (samples < raw.n_times)
    kept[kept] = timeline.mask[np.maximum(samples[kept], 0)]
    if not kept.any():
        return None
    poses = poses_from_quaternions(table[kept, 1:7])
    return HeadTrack(np.maximum(times[kept], 0), probe_points(poses), poses)


def _sampled(
    raw: mne.io.BaseRaw, names: list[str], timeline: Timeline
) -> tuple[FloatArray, FloatArray] | None:
    """Times, and the values of these channels, (n_times, n_names), if they hold positions."""
    own = [name.replace(" ", "").split("-")[0] for name in raw.ch_names]
    if not set(names) <= set(own):
        return None
    samples = np.flatnonzero(timeline.mask)[:: round(_STEP_SECONDS * timeline.sfreq)]
    picks, pieces = [own.index(name) for name in names], []
    for block in time_blocks(len(picks), 0, raw.n_times):
        inside = samples[(samples >= block.start) & (samples < block.stop)] - block.start
        pieces.append(raw.get_data(picks, block.start, block.stop, verbose="error")[:, inside])
    values = np.hstack(pieces).T
    valid = np.isfinite(values).all(axis=1) & values.any(axis=1)
    return (samples[valid] / timeline.sfreq, values[valid]) if valid.any() else None
