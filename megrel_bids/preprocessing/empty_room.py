"""Whether an empty room can go through its recording's own steps."""

import hashlib
from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.headers import maxwell_record, recorded_band, system_of
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.history import believed
from megrel_bids.preprocessing.measurement import Measurement, load_measurement
from megrel_bids.preprocessing.projectors import tell_applied
from megrel_bids.preprocessing.screening import Screening
from megrel_bids.preprocessing.suppression import at_third_order
from megrel_bids.settings.cleaning_settings import Filter
from megrel_bids.wording import listed

_DIGEST_SAMPLES = 100


def load_empty_room(
    raw: mne.io.BaseRaw, recording: Measurement, helmet: Helmet, options: Filter, notes: Notes
) -> Measurement | None:
    """The empty room's samples; or None, with a warning, if it is unusable."""

    def load(own_notes: Notes) -> Measurement:
        compensated = at_third_order(raw)
        _check_header(compensated.info, recording.info, helmet, options)
        tell_applied(compensated.info, helmet, own_notes)
        room = load_measurement(compensated, helmet, recording.data.scratch, own_notes)
        return believed(room, helmet, own_notes)

    return _or_none(load, notes)


def screen_empty_room(
    room: Measurement,
    recording: Measurement,
    screening: Screening,
    tones: tuple[float, ...],
    notes: Notes,
) -> Measurement | None:
    """The empty room, bad wherever the recording is; or None, with a warning, if it is unusable."""

    def screen(own_notes: Notes) -> Measurement:
        if screening.maxwell is None and (
            maxwell_record(room.history) or room.info.get("maxshield")
        ):
            raise MegrelError("it had or needs Maxwell filtering, and the recording has none.")
        screened = screening.channels(replace(room, bad=room.bad | recording.bad))
        screened = screening.samples(screened, tones, own_notes)
        _check_data(screened, recording, screening)
        return screened

    screened, helmet = _or_none(screen, notes), screening.helmet
    if screened is None:
        return None
    extra = (screened.bad & ~recording.bad)[: len(helmet.sensors)]
    if extra.any():
        names = listed(np.array(helmet.names)[extra].tolist())
        notes.warn(f"Bad or absent in the empty room, and so left out of both: {names}.")
    notes.method("The empty room went through the recording's own steps.")
    return screened


def digest(raw: mne.io.BaseRaw) -> str:
    """What tells copies of one empty room, filed under several visits, from different ones."""
    middle = raw.n_times // 2
    samples = raw.get_data("meg", middle, middle + _DIGEST_SAMPLES, verbose="error")
    return hashlib.sha256(samples.astype(np.float32).tobytes()).hexdigest()[:16]


def _or_none(step: Callable[[Notes], Measurement], notes: Notes) -> Measurement | None:
    # Its methods are the recording's, and would only be told twice.
    own_notes = Notes(f"{notes.about} (empty room)".strip())
    try:
        room = step(own_notes)
    except MegrelError as error:
        # A disk that fails now must not leave results, and a cache, without the empty room.
        if error.exit_code != ExitCode.BAD_DATA:
            raise MegrelError(f"in the empty room, {error}", error.exit_code) from error
        notes.warn(f"The empty room was not used: {' '.join(str(error).split())}")
        return None
    notes.absorb(Notes(warnings=[f"Empty room: {text}" for text in own_notes.warnings]))
    return room


def _check_data(room: Measurement, recording: Measurement, screening: Screening) -> None:
    helmet, settings = screening.helmet, screening.settings
    references = slice(len(helmet.sensors), helmet.n_meg)
    lacking = np.sum(room.bad[references] & ~recording.bad[references])
    if lacking > settings.channels.max_bad_fraction * len(helmet.references):
        raise MegrelError(f"{lacking} of the recording's references are bad or absent in it.")
    rank = len(screening.maxwell.expansion.moments if screening.maxwell else helmet.sensors)
    high = min(settings.filter.low_pass, *(recorded_band(m.info)[1] for m in (room, recording)))
    if 2 * high * (seconds := room.timeline.clean_seconds) < rank:
        raise MegrelError(f"its {seconds:.1f} s of clean data cannot give a covariance.")


def _check_header(room: mne.Info, recording: mne.Info, helmet: Helmet, options: Filter) -> None:
    if system_of(room) != helmet.system:
        raise MegrelError(f"it is from another system ({system_of(room)}).")
    if (room.compensation_grade or 0) != (recording.compensation_grade or 0):
        raise MegrelError("it cannot be brought to the recording's grade of compensation.")
    (low, high), own = recorded_band(room), recorded_band(recording)
    needed_low = max(options.empty_room_band[0], options.high_pass, own[0])
    needed_high = min(options.empty_room_band[1], options.low_pass, own[1])
    if low > needed_low or high < needed_high:
        raise MegrelError(
            f"it holds only {low:g}–{high:g} Hz, and {needed_low:g}–{needed_high:g} Hz is needed "
            "(filter.empty_room_band)."
        )
