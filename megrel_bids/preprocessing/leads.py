"""The EOG and ECG, used for what they show and not for what they are called."""

from dataclasses import dataclass

import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.signatures import find_pulse, qrs_band, standardised

_RATE = 100.0
_BAND = (1.0, 40.0)


@dataclass(frozen=True)
class Lead:
    """One electrode channel.

    Attributes
    ----------
    row : int
        Among the helmet's channels.
    kind : str
        ``EOG`` or ``ECG``, as the file has it.
    pulse : array or None
        The samples of `signal` at which it shows a regular pulse.
    """

    row: int
    name: str
    kind: str
    signal: FloatArray
    pulse: IntArray | None


def read_leads(
    signals: FloatArray, rate: float, helmet: Helmet, bad: BoolArray, notes: Notes
) -> list[Lead]:
    """The leads that hold a signal. `signals` has a row for each of the helmet's electrodes."""
    leads = []
    for row, (channel, signal) in enumerate(
        zip(helmet.electrodes, standardised(signals), strict=True), helmet.n_meg
    ):
        name, kind = channel["ch_name"], "EOG" if channel["kind"] == FIFF.FIFFV_EOG_CH else "ECG"
        if bad[row] or not signal.any():
            notes.warn(f"The {kind} lead {name} is flat or faulty, and was not used.")
            continue
        pulse = find_pulse(standardised(qrs_band(signal[None], rate)), rate)
        if pulse is not None and kind == "EOG":
            notes.warn(
                f"The EOG lead {name} carries a heartbeat, so it was not used for the eyes. "
                "Check whether the leads were swapped."
            )
        leads.append(Lead(row, name, kind, signal, pulse))
    return leads


def for_the_eyes(leads: list[Lead]) -> list[Lead]:
    """The EOG without a pulse; or the ECG, where the two seem to have been swapped."""
    calm = [lead for lead in leads if lead.pulse is None]
    swapped = any(lead.kind == "EOG" and lead.pulse is not None for lead in leads)
    return [lead for lead in calm if lead.kind == "EOG" or swapped]


def eye_rows(measurement: Measurement, helmet: Helmet, notes: Notes) -> list[int]:
    """The rows in which to look for ocular artefacts, judged at the recording's own rate."""
    if not helmet.electrodes:
        return []
    sfreq, rows = measurement.sfreq, measurement.data[helmet.n_meg :, :]
    rate = min(_RATE, sfreq)
    band = BandFilter(_BAND[0], min(_BAND[1], 0.4 * rate))
    pieces = [band.apply(rows[:, a:b], sfreq, rate) for a, b in measurement.timeline.spans]
    leads = read_leads(np.hstack(pieces).astype(float), rate, helmet, measurement.bad, notes)
    return [lead.row for lead in for_the_eyes(leads)]
