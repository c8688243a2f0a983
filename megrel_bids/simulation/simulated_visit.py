"""One visit's rest recording and empty room, in memory."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import FloatArray
from megrel_bids.fif_tags import encode, rewritten
from megrel_bids.simulation import artifacts
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.sensor_errors import Sensors
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.simulation.waveforms import Clock

DESCRIPTION = "Simulated by megrel. No person was recorded."
FIRST_VISIT = datetime(2020, 1, 6, 10, tzinfo=UTC)
BETWEEN_VISITS = timedelta(days=7)
EMPTY_ROOM_LEAD = timedelta(minutes=30)
BLINK_VOLTS, BEAT_VOLTS, ELECTRODE_NOISE_VOLTS = 2e-4, 1e-3, 8e-6


@dataclass(frozen=True)
class SimulatedVisit:
    """The recordings, and the truth about them. Bad channels are not marked in the headers."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray | None
    events: list[artifacts.Event]
    bad_channels: dict[str, str]
    head_scale: FloatArray
    sizes: dict[str, float]
    """Of the ``blink`` and the ``heartbeat``, relative to the usual."""
    head_positions: FloatArray | None
    """Of a head that moves, in MaxFilter's format."""
    site: Sensors | None
    """What the files of a MEGIN site say of sensors that have errors."""


def simulate_visit(design: CohortDesign, participant: int, session: int) -> SimulatedVisit:
    """Simulate one visit. Both indices count from 0."""
    return record(Scene.of(design, participant, session))


def record(scene: Scene) -> SimulatedVisit:
    visit, system, design = scene.visit, scene.system, scene.visit.design
    eyes, heart = scene.artifacts["blink"], scene.artifacts["heartbeat"]
    faults = artifacts.choose_bad_channels(visit, system)
    data = scene.rest()
    artifacts.spoil_channels(visit.rng("rest faults"), data, system, faults)
    if design.eog_and_ecg:
        blinks = BLINK_VOLTS * eyes.size * eyes.courses[0]
        leads = np.array([blinks, BEAT_VOLTS * heart.courses.sum(axis=0)])
        leads += ELECTRODE_NOISE_VOLTS * visit.rng("electrodes").standard_normal(leads.shape)
        data = np.vstack([data, leads])

    date = FIRST_VISIT + timedelta(days=visit.participant) + visit.session * BETWEEN_VISITS
    raw = _as_raw(scene.acquired(data), design, date, design.eog_and_ecg)
    montage, to_head = scene.digitisation
    raw.set_montage(montage, on_missing="ignore", verbose="error")
    raw.info["dev_head_t"] = mne.Transform("meg", "head", to_head @ scene.pose)
    events = [event for each in scene.artifacts.values() for event in each.events]
    site = None
    if design.sensors.present and "grad" in system.get_channel_types():
        site = Sensors.draw(system, design.sensors, design.seed, 1 - design.sensors.unknown)
    return SimulatedVisit(
        raw,
        _empty_room(scene, faults, date - EMPTY_ROOM_LEAD),
        sorted(events, key=lambda event: event.onset),
        faults,
        visit.head.scale,
        {"blink": eyes.size, "heartbeat": heart.size},
        None if scene.track is None else scene.track.table(to_head),
        site,
    )


def _empty_room(scene: Scene, faults: dict[str, str], date: datetime) -> mne.io.RawArray | None:
    design = scene.visit.design
    if design.empty_room_seconds == 0:
        return None
    data = scene.empty_room(Clock(round(design.empty_room_seconds * design.sfreq), design.sfreq))
    artifacts.spoil_channels(scene.visit.rng("empty room faults"), data, scene.system, faults)
    raw = _as_raw(scene.acquired(data), design, date, electrodes=False)
    raw.info["dev_head_t"] = None
    return raw


def _as_raw(
    data: FloatArray, design: CohortDesign, date: datetime, electrodes: bool
) -> mne.io.RawArray:
    info = sensor_header(design.system, design.sfreq, electrodes)
    info["description"] = DESCRIPTION
    info["line_freq"] = design.noise.line_hz
    info.set_meas_date(date)
    if design.low_pass is not None:
        info = rewritten(info, [encode(FIFF.FIFF_LOWPASS, float(design.low_pass))])
    if design.sixteen_bit:
        _fit_ranges(info, data)
    raw = mne.io.RawArray(data, info, verbose="error")
    # mne-bids keeps this precision, and real recordings have no more.
    raw.orig_format = "short" if design.sixteen_bit else "single"
    return raw


def _fit_ranges(info: mne.Info, data: FloatArray) -> None:
    """Choose each channel's step so that its largest sample takes half of the 16-bit range."""
    peaks = np.maximum(data.max(axis=1), -data.min(axis=1))
    for channel, peak in zip(info["chs"], peaks, strict=True):
        if peak:
            channel["range"] = float(peak) / 2**14 / channel["cal"]
