"""Cleaned sensors as the few components that their rank allows."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.epochs import lay_epochs
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.preprocessing.sample_store import Samples, time_blocks
from megrel_bids.preprocessing.timeline import in_real_time
from megrel_bids.settings.epoch_settings import EpochSettings
from megrel_bids.signals.bands import CleanSignals


@dataclass(frozen=True, eq=False)
class SensorSet:
    """The sensors of one type. Their data are ``basis @ signals.data``.

    Attributes
    ----------
    rows : array, shape (n_sensors,)
        Their places among all the cleaned sensors.
    positions : array, shape (n_sensors, 3)
        In device coordinates, in metres.
    basis : array, shape (n_sensors, rank)
        Orthonormal.
    noise : CleanSignals or None
        The empty room, on the same basis.
    """

    names: list[str]
    rows: IntArray
    positions: FloatArray
    basis: FloatArray
    signals: CleanSignals
    noise: CleanSignals | None

    def with_signals(self, signals: CleanSignals) -> "SensorSet":
        return replace(self, signals=signals)


def sensor_sets(
    clean: CleanRecording, settings: EpochSettings, notes: Notes
) -> dict[str, SensorSet]:
    """The sensors by type. Filtering 70 components instead of 306 channels gives the same."""
    sfreq, continuous = clean.raw.info["sfreq"], not settings.epochs.seconds
    epochs = lay_epochs(clean.spans, sfreq, settings, notes, clean.rejected_shares)
    noise_epochs = _noise_epochs(clean, settings, notes)
    gram = clean.signals.gram()
    channels = clean.raw.info["chs"]
    picks = mne.pick_types(clean.raw.info, meg=True, ref_meg=False, exclude=())
    sets = {}
    for kind, rank in clean.rank.items():
        rows = np.flatnonzero(np.array(clean.sensor_types) == kind)
        mixing = clean.mixing[rows]
        basis = _basis(mixing @ gram @ mixing.T, rank)
        components = _mixed(basis.T @ mixing, clean.signals, clean.spans, clean.raw.n_times)
        signals = CleanSignals(components, sfreq, clean.spans, epochs, continuous)
        empty_room = None
        if clean.noise is not None and noise_epochs is not None:
            components = _mixed(
                basis.T @ mixing, clean.noise, clean.noise_spans, clean.noise_length
            )
            empty_room = CleanSignals(
                components, sfreq, clean.noise_spans, noise_epochs, continuous
            )
        positions = np.array([channels[picks[row]]["loc"][:3] for row in rows])
        names = [clean.sensors[row] for row in rows]
        sets[kind] = SensorSet(names, rows, positions, basis, signals, empty_room)
    return sets


def _noise_epochs(clean: CleanRecording, settings: EpochSettings, notes: Notes) -> IntArray | None:
    if clean.noise is None:
        return None
    # Empty rooms are short by custom, and need no warning for it.
    quiet = EpochSettings(epochs=settings.epochs.model_copy(update={"warn_seconds": 0}))
    try:
        return lay_epochs(clean.noise_spans, clean.raw.info["sfreq"], quiet, Notes(notes.about))
    except MegrelError as error:
        notes.warn(f"The empty room was not used: it has {str(error).splitlines()[0]}")
        return None


def _mixed(matrix: FloatArray, joined: Samples, spans: IntArray, length: int) -> Samples:
    mixed = Samples.zeros((len(matrix), length), float, joined.scratch)
    for samples in time_blocks(len(joined), 0, length):
        mixed[:, samples] = matrix @ in_real_time(joined, spans, samples.start, samples.stop)
    return mixed


def _basis(gram: FloatArray, rank: int) -> FloatArray:
    basis = np.linalg.eigh(gram)[1][:, : -rank - 1 : -1]
    # An eigenvector's sign is the library's choice, and seeded noise on the basis must not be.
    return basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(rank)])
