"""Mean spectra of the sensors, and the steady tones in them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.sample_store import Samples, row_blocks
from megrel_bids.preprocessing.timeline import spread_windows

MAINS = (50.0, 60.0)
_WINDOW_SECONDS, _MOST_WINDOWS = 2.0, 40
# A tone has this many times the power of the frequencies around it.
_TONE_RATIO = 4.0


@dataclass(frozen=True)
class Spectrum:
    """Power density in SI units, shape (n_rows, n_frequencies)."""

    frequencies: FloatArray
    power: FloatArray

    @classmethod
    def of(
        cls, data: Samples, sfreq: float, spans: IntArray, mixing: FloatArray | None = None
    ) -> Self:
        """Welch's one-sided estimate, from up to 40 Hann windows of 2 s spread over the spans.

        Parameters
        ----------
        data : Samples, shape (n_rows, n_samples)
        sfreq : float
            In Hz.
        spans : array, shape (n_spans, 2)
            The clean sample ranges.
        mixing : array, shape (n_sensors, n_rows), optional
            The spectra are then those of ``mixing @ data``.
        """
        windows = spread_windows(spans, round(_WINDOW_SECONDS * sfreq), _MOST_WINDOWS)
        length = int(windows[0, 1] - windows[0, 0])
        taper = np.hanning(length + 1)[:-1]
        power = np.zeros((len(data if mixing is None else mixing), length // 2 + 1))
        for start, stop in windows:
            window = data[:, start:stop] if mixing is None else mixing @ data[:, start:stop]
            for rows in row_blocks(len(window), length):
                piece = window[rows]
                spectrum = fft.rfft((piece - piece.mean(axis=1, keepdims=True)) * taper)
                power[rows] += spectrum.real**2 + spectrum.imag**2
        power *= 2 / (len(windows) * sfreq * np.sum(taper**2))
        return cls(fft.rfftfreq(length, 1 / sfreq), power)

    def has_tone(self, frequency: float, rows: BoolArray) -> bool:
        return self.prominence(frequency, rows) > _TONE_RATIO

    def prominence(self, frequency: float, rows: BoolArray) -> float:
        """The power at a frequency over that around it, averaged over the chosen rows."""
        distance = abs(self.frequencies - frequency) / max(self.frequencies[1], 0.5)
        at, around = distance < 1, (distance > 2) & (distance < 8)
        if not at.any() or not around.any():
            return 0.0
        power = self.power[rows]
        floor = np.maximum(np.median(power[:, around], axis=1), np.finfo(float).tiny)
        return float(np.mean(power[:, at] / floor[:, None], axis=0).max())


def line_frequencies(
    stated: float | None, spectrum: Spectrum, rows: BoolArray, notes: Notes
) -> list[float]:
    """The mains frequency: as stated, else as seen. Both, if the data contradict the sidecar."""
    strongest = max(MAINS, key=lambda frequency: spectrum.prominence(frequency, rows))
    seen = strongest if spectrum.has_tone(strongest, rows) else None
    if not stated:
        found = f"{seen:g} Hz was found in the spectrum" if seen else "the spectrum shows none"
        notes.warn(f"The line frequency is not stated; {found}.")
        return [seen] if seen else []
    if seen and abs(seen - stated) > 1 and not spectrum.has_tone(stated, rows):
        notes.warn(
            f"The line frequency is stated as {stated:g} Hz, but the spectrum shows {seen:g} Hz; "
            "both were removed. Check PowerLineFrequency."
        )
        return [seen, stated]
    return [stated]
