"""The order of the cleaning steps.

Channels and samples are judged first, at the recording's own rate. Each clean span is then
filtered and resampled alone, and the spatial steps see only those spans, joined.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from megrel_bids.arrays import BoolArray, IntArray
from megrel_bids.dataset.raw_input import RawInput
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing import diagnostics, export
from megrel_bids.preprocessing.components import Filtered, checked_ranks
from megrel_bids.preprocessing.empty_room import digest, load_empty_room, screen_empty_room
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.headers import head_coil_frequencies, recorded_band
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.history import believed
from megrel_bids.preprocessing.ica import Removed, Unmixed, remove_artifacts
from megrel_bids.preprocessing.mean_spectra import Spectrum, line_frequencies
from megrel_bids.preprocessing.measurement import Measurement, load_measurement
from megrel_bids.preprocessing.megin import MaxwellFit, plan_maxwell
from megrel_bids.preprocessing.movement import HeadTrack, track_head
from megrel_bids.preprocessing.projectors import applied_names, tell_applied
from megrel_bids.preprocessing.reference import SensorReference
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.screening import Screening, require_sensors
from megrel_bids.preprocessing.suppression import Suppressed, at_third_order, suppress
from megrel_bids.preprocessing.timeline import joined_spans
from megrel_bids.settings.cleaning_settings import CleaningSettings, Filter

_COILS_TO_LOCATE = 3


@dataclass(frozen=True)
class _Plan:
    """What was decided before any sample is changed."""

    screening: Screening
    maxwell: MaxwellFit | None
    bad: BoolArray
    band: BandFilter
    rate: float
    lines: list[float]
    spectrum: Spectrum
    track: HeadTrack | None


@dataclass(frozen=True)
class _Outcome:
    data: Filtered
    noise: Filtered | None
    suppressed: Suppressed
    unmixed: Unmixed | None

    @property
    def removed(self) -> list[Removed]:
        return self.unmixed.removed if self.unmixed else []


def clean(
    raw_input: RawInput,
    reference: SensorReference,
    settings: CleaningSettings,
    seed: int,
    notes: Notes,
    scratch: Path | None = None,
) -> CleanRecording:
    """Clean a recording and its empty room. The input is not changed.

    Large arrays are kept in nameless files in the folder `scratch`; without one, in memory.
    """
    raw_input = replace(raw_input, raw=at_third_order(raw_input.raw))
    plan, recording, noise = _screen(raw_input, reference, settings, scratch, notes)
    outcome = _clean_recording(plan, recording, noise, seed, notes)
    # The samples at their own rate are the largest array, and the result needs the room.
    del recording
    return _assemble(raw_input, plan, outcome, notes)


def _screen(
    raw_input: RawInput,
    reference: SensorReference,
    settings: CleaningSettings,
    scratch: Path | None,
    notes: Notes,
) -> tuple[_Plan, Measurement, Filtered | None]:
    raw = raw_input.raw
    helmet = Helmet.of(raw.info, reference, notes)
    n_sensors = len(helmet.sensors)
    recording = load_measurement(raw, helmet, scratch, notes)
    require_sensors(helmet, recording.bad, settings.channels)
    recording, room = believed(recording, helmet, notes), None
    tell_applied(raw.info, helmet, notes)
    if raw_input.empty_room is not None:
        room = load_empty_room(raw_input.empty_room, recording, helmet, settings.filter, notes)
    maxwell = plan_maxwell(
        raw_input, recording, room, helmet, reference.pose, settings.maxwell, notes
    )
    screening = Screening(helmet, maxwell, settings)
    recording = screening.channels(recording)
    if absent := int(recording.absent[:n_sensors].sum()):
        notes.warn(f"{absent} sensors of the participant's other recordings are absent here.")

    good = ~recording.bad[:n_sensors]
    sensors = recording.data.part(slice(n_sensors))
    spectrum = Spectrum.of(sensors, recording.sfreq, recording.timeline.spans)
    lines = []
    if settings.filter.notch_width:
        lines = line_frequencies(raw_input.line_frequency, spectrum, good, notes)
    harmonics = [float(f) for line in lines for f in np.arange(line, recording.sfreq / 2 + 1, line)]
    coils = [f for f in head_coil_frequencies(raw.info) if spectrum.has_tone(f, good)]
    tones = (*harmonics, *coils)
    recording = screening.samples(recording, tones, notes)
    coils_on = len(coils) >= _COILS_TO_LOCATE
    track = track_head(raw, raw_input.head_positions, coils_on, recording, notes)
    if track and track.distances_mm.max() > settings.maxwell.restless_mm:
        notes.warn(
            f"The head moved by up to {track.distances_mm.max():.0f} mm. That blurs the sources "
            "if it is not compensated, and adds noise if it is."
        )

    room = room and screen_empty_room(room, recording, screening, tones, notes)
    bad = recording.bad if room is None else room.bad
    rate = min(settings.filter.sampling_rate, recording.sfreq)
    band = BandFilter(*_passband(recording, room, settings.filter, notes), tones)
    band = replace(band, notch_width=settings.filter.notch_width or band.notch_width)
    _tell_filter(band, rate, lines, bool(coils), notes)
    notes.method(f"{bad[:n_sensors].sum()} bad or absent sensors were rebuilt from the others.")
    fit = maxwell.fitted(recording, room, ~bad[:n_sensors], track, notes) if maxwell else None
    plan = _Plan(screening, fit, bad, band, rate, lines, spectrum, track)
    return plan, recording, _filter(plan, room, notes, is_room=True) if room else None


def _passband(
    recording: Measurement, room: Measurement | None, options: Filter, notes: Notes
) -> tuple[float, float]:
    """The band that the settings, the recording and its empty room all let through."""
    low, high = options.high_pass, options.low_pass
    for name, measurement in (("recording", recording), ("empty room", room)):
        if measurement is not None:
            own = recorded_band(measurement.info)
            if own[0] > low or own[1] < high:
                low, high = max(low, own[0]), min(high, own[1])
                notes.warn(f"The {name}'s own filters narrow the pass band to {low:g}–{high:g} Hz.")
    if low >= high:
        raise MegrelError(
            "the recording's own filters leave nothing between filter.high_pass and "
            "filter.low_pass. Check the header."
        )
    return low, high


def _tell_filter(
    band: BandFilter, rate: float, lines: list[float], coils: bool, notes: Notes
) -> None:
    notes.method(
        f"Each clean span was filtered on its own to {band.low:g}–{band.high:g} Hz with zero "
        f"phase, and sampled at {rate:.4g} Hz."
    )
    for line in lines:
        notes.method(f"Notches {band.notch_width:g} Hz wide removed {line:g} Hz and its harmonics.")
    if coils:
        notes.method("Notches removed the tones of the head-position coils.")


def _filter(plan: _Plan, measurement: Measurement, notes: Notes, is_room: bool = False) -> Filtered:
    """The steps along time: the band, the new rate and tSSS's removal of waveforms."""
    timeline = measurement.timeline
    resampled = timeline.resampled(plan.rate)
    data = plan.band.apply_to_spans(
        measurement.data, measurement.sfreq, timeline.spans, plan.rate, resampled.spans
    )
    bandwidth = plan.band.high - plan.band.low
    filtered = Filtered(
        measurement.info, measurement.history, data, resampled, bandwidth, plan.band.notches
    )
    if plan.maxwell:
        return plan.maxwell.remove_nearby(filtered, measurement, is_room, notes)
    return filtered


def _clean_recording(
    plan: _Plan, recording: Measurement, noise: Filtered | None, seed: int, notes: Notes
) -> _Outcome:
    """Let ICA take the blinks. Only if it does not are their stretches rejected instead."""
    options = plan.screening.settings.ica
    if not options.enabled or recording.timeline.clean_seconds < options.min_seconds:
        if options.enabled:
            notes.warn(f"ICA was left out: it needs {options.min_seconds:g} s of clean data.")
        recording = replace(recording, timeline=plan.screening.eyes(recording, [], notes))
        return _clean_spans(plan, recording, noise, None, notes)
    told = len(notes.methods)
    outcome = _clean_spans(plan, recording, noise, seed, notes)
    if outcome.unmixed is None or outcome.unmixed.has("ocular"):
        return outcome
    first_pass = notes.methods[told:]
    timeline = plan.screening.eyes(recording, outcome.unmixed.distrusted, notes)
    if np.array_equal(timeline.codes, recording.timeline.codes):
        return outcome
    del outcome, notes.methods[told : told + len(first_pass)]
    return _clean_spans(plan, replace(recording, timeline=timeline), noise, seed, notes)


def _clean_spans(
    plan: _Plan, recording: Measurement, noise: Filtered | None, ica_seed: int | None, notes: Notes
) -> _Outcome:
    helmet, settings = plan.screening.helmet, plan.screening.settings
    data = _filter(plan, recording, notes)
    if plan.maxwell:
        suppressed = plan.maxwell.suppress(data, noise, notes)
    else:
        suppressed = suppress(helmet, data, noise, plan.bad, settings.maxwell.opm_order, notes)
    if ica_seed is None:
        return _Outcome(data, noise, suppressed, None)
    unmixed = remove_artifacts(
        suppressed.components, data, helmet, recording.bad, settings.ica, ica_seed, notes
    )
    return _Outcome(data, noise, replace(suppressed, components=unmixed.components), unmixed)


def _assemble(raw_input: RawInput, plan: _Plan, outcome: _Outcome, notes: Notes) -> CleanRecording:
    helmet, info, timeline = plan.screening.helmet, outcome.data.info, outcome.data.timeline
    components, passband = outcome.suppressed.components, (plan.band.low, plan.band.high)
    n_sensors = len(helmet.sensors)
    header = export.cleaned_header(outcome.data, helmet, passband, outcome.suppressed)
    raw = export.as_raw(raw_input.raw, header, outcome.data, components.mixing, components.signals)

    def spectrum(signals: Samples, spans: IntArray) -> Spectrum:
        return Spectrum.of(signals, plan.rate, joined_spans(spans), components.mixing)

    spectra = {"Before": plan.spectrum, "After": spectrum(components.signals, timeline.spans)}
    room_digest, noise_spans, noise_length = None, np.empty((0, 2), dtype=int), 0
    if outcome.noise and raw_input.empty_room is not None and components.noise is not None:
        noise_spans, noise_length = outcome.noise.timeline.spans, len(outcome.noise.timeline.codes)
        room_digest = digest(raw_input.empty_room)
        spectra["EmptyRoom"] = spectrum(components.noise, noise_spans)
    forward_info, operator = export.forward_model(info, helmet, outcome.suppressed)
    return CleanRecording(
        raw=raw,
        signals=components.signals,
        noise=components.noise,
        mixing=components.mixing,
        noise_length=noise_length,
        spans=timeline.spans,
        noise_spans=noise_spans,
        sensors=helmet.names,
        sensor_types=helmet.types,
        rank=checked_ranks(components, helmet, notes),
        passband=passband,
        forward_info=forward_info,
        operator=operator,
        rejected_shares=timeline.shares(),
        quality={
            "CleanSeconds": round(timeline.clean_seconds, 3),
            "BadChannels": [helmet.names[row] for row in np.flatnonzero(plan.bad[:n_sensors])],
            "RemovedComponents": len(outcome.removed),
            "Rank": len(components.signals),
            "HeadMovementMm": plan.track and round(float(plan.track.distances_mm.max()), 2),
            "EmptyRoomDigest": room_digest,
            "Steps": _steps(plan, outcome),
        },
        diagnostics=_describe(plan, outcome, spectra),
    )


def _steps(plan: _Plan, outcome: _Outcome) -> dict[str, str]:
    """What was done, in words that the group level compares between a person's repeats."""
    projectors = applied_names(outcome.data.info, plan.screening.helmet)
    body = {"Heartbeat": "not sought", "Blinks": "not sought"}
    if outcome.unmixed:
        kinds = {"Heartbeat": "cardiac", "Blinks": "ocular"}
        body = {k: "removed" if outcome.unmixed.has(kinds[k]) else "none found" for k in kinds}
    return (
        outcome.suppressed.steps
        | body
        | {
            "Applied projectors": ", ".join(projectors) or "none",
            "Pass band": f"{plan.band.low:g}–{plan.band.high:g} Hz",
        }
    )


def _describe(plan: _Plan, outcome: _Outcome, spectra: dict[str, Spectrum]) -> dict[str, Any]:
    helmet, timeline = plan.screening.helmet, outcome.data.timeline
    good = ~plan.bad[: len(helmet.sensors)]
    return {
        "System": helmet.system,
        "DurationSeconds": round(len(timeline.codes) / plan.rate, 3),
        "LineFrequency": plan.lines[0] if plan.lines else None,
        "Passband": [plan.band.low, plan.band.high],
        "Spectra": diagnostics.describe_spectra(spectra, helmet, good, plan.band.high),
        "Layout": diagnostics.describe_layout(helmet),
        "Components": [diagnostics.describe_component(each, helmet) for each in outcome.removed],
        "Rejected": diagnostics.describe_rejections(timeline),
        "HeadMovement": plan.track and diagnostics.describe_movement(plan.track),
    }
