"""A cleaned recording, in memory and in the cache."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import in_real_time

_PLAIN = (
    *("sensors", "sensor_types", "rank", "noise_length"),
    *("rejected_shares", "quality", "diagnostics"),
)
_ARRAYS = ("spans", "noise_spans", "mixing", "operator")


@dataclass(frozen=True)
class CleanRecording:
    """A recording and its empty room after the same cleaning. Rejected samples are zero.

    Attributes
    ----------
    raw : Raw
        The sensors in the order of `sensors`, then any references, EOG and ECG. Not in memory.
    signals, noise : Samples, shape (rank, n_clean_samples)
        The components of the recording and of its empty room, with the clean spans joined. Without
        a usable empty room, `noise` is None.
    mixing : array, shape (n_sensors, rank)
        From the components to the sensors.
    noise_length : int
        The empty room's samples, clean or not.
    spans, noise_spans : array, shape (n_spans, 2)
        The first sample of each clean span, and the one after its last.
    sensors, sensor_types : list of str
        Each sensor's node name, and ``mag`` or ``grad``. Axial gradiometers are ``mag``.
    rank : dict
        The rank of each type's data.
    passband : tuple
        The band in which the data are whole, in Hz.
    forward_info : Info
        The channels of the forward model, at the head's true position in the helmet.
    operator : array, shape (n_sensors, n_forward_channels)
        All spatial cleaning: the data's lead field is ``operator @ forward``.
    rejected_shares : dict
        The share of the time that each cause of rejection took.
    quality, diagnostics : dict
        Figures for ``qc.json``, and what the participant's page draws.
    """

    raw: mne.io.BaseRaw
    signals: Samples
    noise: Samples | None
    mixing: FloatArray
    noise_length: int
    spans: IntArray
    noise_spans: IntArray
    sensors: list[str]
    sensor_types: list[str]
    rank: dict[str, int]
    passband: tuple[float, float]
    forward_info: mne.Info
    operator: FloatArray
    rejected_shares: dict[str, float]
    quality: dict[str, Any]
    diagnostics: dict[str, Any]

    def data(self) -> FloatArray:
        """The sensors' signals in SI units, shape (n_sensors, n_samples)."""
        return self.raw.get_data(np.arange(len(self.sensors)), verbose="error")

    def noise_data(self) -> FloatArray | None:
        """The same for the empty room."""
        if self.noise is None:
            return None
        return self.mixing @ in_real_time(self.noise, self.noise_spans, 0, self.noise_length)

    def save(self, folder: Path) -> None:
        """Write into a folder, which the caller makes appear atomically."""
        folder.mkdir(parents=True, exist_ok=True)
        self.raw.save(folder / "clean_meg.fif", overwrite=True, verbose="error")
        self.signals.save(folder / "signals.bin")
        if self.noise is not None:
            self.noise.save(folder / "noise.bin")
        with mne.use_log_level("error"):
            mne.io.write_info(folder / "forward-info.fif", self.forward_info, overwrite=True)
        np.savez(folder / "arrays.npz", **{name: getattr(self, name) for name in _ARRAYS})
        plain = {name: getattr(self, name) for name in (*_PLAIN, "passband")}
        (folder / "clean.json").write_text(json.dumps(plain), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read what `save` wrote. The samples stay on disk until they are asked for."""
        plain = json.loads((folder / "clean.json").read_text(encoding="utf-8"))
        with np.load(folder / "arrays.npz") as stored:
            arrays = {name: stored[name] for name in _ARRAYS}

        def components(name: str, spans: IntArray) -> Samples:
            shape = arrays["mixing"].shape[1], int(np.diff(spans).sum())
            return Samples.saved(folder / name, shape, float)

        noise_spans = arrays["noise_spans"]
        return cls(
            raw=mne.io.read_raw_fif(folder / "clean_meg.fif", verbose="error"),
            signals=components("signals.bin", arrays["spans"]),
            noise=components("noise.bin", noise_spans) if len(noise_spans) else None,
            passband=tuple(plain.pop("passband")),
            forward_info=mne.io.read_info(folder / "forward-info.fif", verbose="error"),
            **arrays,
            **plain,
        )
