"""Deciding, at a recording's own rate, which channels and which samples to use."""

from dataclasses import dataclass, replace

import numpy as np

from megrel_bids.arrays import BoolArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing import detectors
from megrel_bids.preprocessing.bad_channels import find_bad_channels
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.headers import maxwell_record, recorded_band
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.leads import eye_rows
from megrel_bids.preprocessing.measurement import Measurement, require_clean_time
from megrel_bids.preprocessing.megin import MaxwellFilter
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import Timeline
from megrel_bids.settings.cleaning_settings import Channels, CleaningSettings


@dataclass(frozen=True)
class Screening:
    """The tests that a recording and its empty room both take."""

    helmet: Helmet
    maxwell: MaxwellFilter | None
    settings: CleaningSettings

    def channels(self, measurement: Measurement) -> Measurement:
        """With the flat and noisy channels marked bad."""
        helmet, options = self.helmet, self.settings.channels
        require_sensors(helmet, measurement.bad, options)
        fields = None
        if self.maxwell and options.detect and not maxwell_record(measurement.history):
            good = ~measurement.bad[: len(helmet.sensors)]
            fields = self.maxwell.recorded_fields(measurement.info, good)
        bad = find_bad_channels(measurement, helmet, fields, options)
        require_sensors(helmet, bad, options)
        return replace(measurement, bad=bad)

    def samples(
        self, measurement: Measurement, tones: tuple[float, ...], notes: Notes
    ) -> Measurement:
        """With jumps and muscle artefacts rejected; `tones` are steady and so are neither."""
        options, data = self.settings.artifacts, measurement.data
        rows = np.flatnonzero(~measurement.bad[: self.helmet.n_meg])
        timeline = self._settled(measurement.timeline)
        if "jump" in options.detectors:
            flagged = detectors.find_jumps(data, rows, timeline, options.jump_z)
            timeline = self._settled(timeline.rejecting(flagged, "jump", options.padding_seconds))
            notes.method(f"Jumps were rejected at z > {options.jump_z:g} [@oostenveld2011].")
        if self._runs("muscle", timeline, notes):
            low_pass = recorded_band(measurement.info)[1]
            if edges := detectors.muscle_band(options, low_pass):
                sensors, band = rows[rows < len(self.helmet.sensors)], BandFilter(*edges, tones)
                flagged = detectors.find_muscle(data, sensors, timeline, band, options)
                timeline = timeline.rejecting(flagged, "muscle", options.padding_seconds)
                notes.method(
                    f"Muscle artefacts were rejected at z > {options.muscle_z:g} between "
                    f"{edges[0]:.0f} and {edges[1]:.0f} Hz [@oostenveld2011]."
                )
            else:
                notes.warn(f"Data that end at {low_pass:.0f} Hz cannot show muscle artefacts.")
        return replace(measurement, timeline=self._settled(timeline))

    def eyes(self, measurement: Measurement, distrusted: list[int], notes: Notes) -> Timeline:
        """The timeline without the ocular artefacts that the EOG shows, but for these rows."""
        options, timeline = self.settings.artifacts, measurement.timeline
        if not self._runs("ocular", timeline, notes):
            return timeline
        rows = [row for row in eye_rows(measurement, self.helmet, notes) if row not in distrusted]
        if not rows:
            notes.warn("Blinks may remain: ICA removed none, and there is no usable EOG.")
            return timeline
        low_pass = recorded_band(measurement.info)[1]
        eog = Samples(np.array([measurement.data.row(row) for row in rows]))
        flagged = detectors.find_ocular(eog, timeline, low_pass, options)
        notes.method(
            f"Ocular artefacts were rejected at z > {options.ocular_z:g} in the EOG "
            "[@oostenveld2011]."
        )
        return self._settled(timeline.rejecting(flagged, "ocular", options.padding_seconds))

    def _runs(self, detector: str, timeline: Timeline, notes: Notes) -> bool:
        options = self.settings.artifacts
        wanted = detector in options.detectors
        if wanted and timeline.clean_seconds < options.min_seconds:
            notes.warn(
                f"The {detector} detector was left out: its z-scores need "
                f"{options.min_seconds:g} s of data. Any such artefacts remain."
            )
            return False
        return wanted

    def _settled(self, timeline: Timeline) -> Timeline:
        timeline = timeline.without_short_spans(self.settings.artifacts.min_span_seconds)
        require_clean_time(timeline)
        return timeline


def require_sensors(helmet: Helmet, bad: BoolArray, options: Channels) -> None:
    """Refuse data with too few good sensors to analyse, or to interpolate the others from."""
    bad = bad[: len(helmet.sensors)]
    n_good = int(np.sum(~bad))
    if n_good < options.minimum:
        raise MegrelError(
            f"too few sensors: {n_good} good MEG channels, and at least {options.minimum} are "
            "needed. Use a recording with the whole helmet."
        )
    if bad.mean() > options.max_bad_fraction or any(bad[t].all() for t in helmet.by_type.values()):
        raise MegrelError(
            f"too few sensors: {bad.sum()} of {len(bad)} are bad, flat or absent. "
            "Check the recording, or raise channels.max_bad_fraction."
        )
