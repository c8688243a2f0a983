"""One recording, cleaned by megrel and by MNE, and scored against its parts."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.dataset.raw_input import RawInput
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.pipeline import clean
from megrel_bids.preprocessing.reference import common_reference
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.simulation.design import ALPHA, BETA, GAMMA, THETA
from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.simulated_visit import SimulatedVisit
from megrel_bids.simulation.systems import noise_scales
from validation.fidelity.cases import FEATURE, Person
from validation.fidelity.peer import clean_with_mne
from validation.fidelity.scores import Windows, band_power, in_band, powers_left, share_kept

BANDS = {"delta": (2.0, 4.0), "theta": THETA, "alpha": ALPHA, "beta": BETA, "gamma": GAMMA}
MAP_BANDS = ("alpha", "gamma")
_WIDE, _MAINS = (1.0, 45.0), (49.0, 51.5)
_FEATURE_SENSORS = 10
_LEAST_WINDOWS = 10
_SAME_POSE = 1e-4
Row = dict[str, Any]
Maps = dict[tuple[str, str], FloatArray]


class Truth:
    """A recording's parts at its sound sensors, in the windows that megrel kept."""

    def __init__(self, scene: Scene, visit: SimulatedVisit, result: CleanRecording, moved: bool):
        """With `moved`, the cleaning brings the head to the position in its result's header."""
        self.scene, self.moved, self.sfreq = scene, moved, scene.system["sfreq"]
        self._last: tuple[FloatArray, ComplexArray] | None = None
        self.rows = mne.pick_types(
            scene.system, meg=True, ref_meg=False, exclude=list(visit.bad_channels)
        )
        self.names = [scene.system.ch_names[row] for row in self.rows]
        scales = noise_scales(scene.system)[self.rows]
        self.types = [scales == scale for scale in np.unique(scales)]
        self.whole = Windows.inside(np.array([[0, scene.visit.clock.seconds]]))
        self.windows = Windows.inside(result.spans / result.raw.info["sfreq"])
        if len(self.windows.starts) < _LEAST_WINDOWS:
            raise MegrelError(f"only {len(self.windows.starts)} windows were left to compare.")

    def kept(self, raw: mne.io.BaseRaw) -> Row:
        """The share of the brain that is kept in each band, in the worse type of sensor."""
        cleaned, brain = self.spectra_of(raw), self._brain(raw.info)
        return {
            f"kept_{name}": min(share_kept(cleaned[rows], brain[rows], band) for rows in self.types)
            for name, band in BANDS.items()
        }

    def score(self, raw: mne.io.BaseRaw) -> Row:
        """That, the share of each artefact that is left, and the features."""
        row, cleaned = self.kept(raw), self.spectra_of(raw)
        twin = self._brain(raw.info) + self._noise
        for band, kinds in ((_WIDE, set(self._courses) - {"mains"}), (_MAINS, {"mains"})):
            courses = {kind: each for kind, each in self._courses.items() if kind in kinds}
            # The mains' few frequencies could not bear a regressor for each sensor.
            known = twin if band == _WIDE else twin[:0]
            left = powers_left(cleaned, known, courses, band, self.types)
            for kind in sorted(kinds & self._powers.keys()):
                row[f"left_{kind}"] = float(np.max(left[kind] / self._powers[kind]))
        return row | self._features(cleaned, "") | self._features(twin, "twin_")

    def in_kept_time(self) -> Row:
        """Of the artefacts that are met by rejecting time, the share that was not rejected."""
        row, kept = {}, np.isin(self.whole.starts, self.windows.starts)
        for kind in ("muscle", "jump"):
            if (artifact := self.scene.artifacts[kind]).events:
                spectra = self.whole.spectra(artifact.courses, self.sfreq)
                if (energy := np.sum(in_band(spectra, _WIDE) ** 2, axis=(0, 2))).any():
                    row[f"left_{kind}"] = float(energy[kept].sum() / energy.sum())
        return row

    def spectra_of(self, raw: mne.io.BaseRaw) -> ComplexArray:
        return self.windows.spectra(raw.get_data(self.names), raw.info["sfreq"])

    def _spectra(self, field: FloatArray) -> ComplexArray:
        return self.windows.spectra(field[self.rows], self.sfreq)

    def _brain(self, info: mne.Info) -> ComplexArray:
        if not self.moved:
            return self._unmoved_brain
        pose = info["dev_head_t"]["trans"]
        if self._last is None or not np.allclose(pose, self._last[0], rtol=0, atol=_SAME_POSE):
            self._last = pose, self._spectra(self.scene.ideal(pose).part("brain"))
        return self._last[1]

    @cached_property
    def _unmoved_brain(self) -> ComplexArray:
        return self._spectra(self.scene.part("brain"))

    @cached_property
    def _noise(self) -> ComplexArray:
        return self._spectra(self.scene.part("sensor noise"))

    @cached_property
    def _sources(self) -> dict[str, Any]:
        room, mains = self.scene.sources("room")[:2]
        present = {kind: each for kind, each in self.scene.artifacts.items() if each.courses.any()}
        return present | {"room": room, "mains": mains}

    @cached_property
    def _courses(self) -> dict[str, ComplexArray]:
        return {
            kind: self.windows.spectra(self.scene.acquired(source.courses), self.sfreq)
            for kind, source in self._sources.items()
        }

    @cached_property
    def _powers(self) -> dict[str, FloatArray]:
        """Each artefact's power in the whole raw recording, by type of sensor."""
        powers = {}
        for kind, source in self._sources.items():
            if kind not in ("muscle", "jump"):
                gain = source.gain(self.scene.visit.coils)[self.rows]
                spectra = self.whole.spectra(self.scene.acquired(source.courses), self.sfreq)
                power = band_power(
                    np.tensordot(gain, spectra, 1), _MAINS if kind == "mains" else _WIDE
                )
                powers[kind] = np.array([power[rows].sum() for rows in self.types])
        return powers

    @cached_property
    def _over_the_feature(self) -> FloatArray:
        gain = self.scene.sources("planted")[0].gain(self.scene.visit.coils)[self.rows, 0]
        return np.argsort(-np.abs(gain) * self.types[0])[:_FEATURE_SENSORS]

    def _features(self, spectra: ComplexArray, prefix: str) -> Row:
        """Log power, less the strength's share, so that a system's people form one cohort."""
        powers = {
            "theta": band_power(spectra[self._over_the_feature], FEATURE.band),
            "alpha": band_power(spectra[self.types[0]], ALPHA),
        }
        strength = self.scene.visit.design.strength
        return {
            f"{prefix}log_{name}": float(np.log(power.mean() / strength**2))
            for name, power in powers.items()
        }


def try_recording(
    person: Person, scene: Scene, visit: SimulatedVisit, infos: list[mne.Info]
) -> tuple[Row, Maps]:
    """A row of figures; on MEGIN also maps of power, by common position (on, off) and band."""
    megin = person.system == "megin"
    with TemporaryDirectory() as folder:
        files: tuple[Path | None, Path | None] = (None, None)
        if visit.site is not None:
            files = Path(folder, "sss_cal.dat"), Path(folder, "ct_sparse.fif")
            visit.site.write_calibration(files[0])
            visit.site.write_cross_talk(files[1])
        given = RawInput(
            visit.raw, visit.empty_room, visit.raw.info["line_freq"], *files, visit.head_positions
        )
        result, notes = _clean(given, person, infos, common_position=True)
        truth = Truth(scene, visit, result, megin)
        row = _verdicts(visit, result) | truth.score(result.raw) | truth.in_kept_time()
        before_ica, after_ica = clean_with_mne(person.system, visit, infos, files, person.filter)
        row |= {f"mne_no_ica_{key}": value for key, value in truth.kept(before_ica).items()}
        peer = truth.score(after_ica)
        row |= {f"mne_{key}": value for key, value in peer.items() if "twin" not in key}
        maps = {}
        if megin:
            own, _ = _clean(given, person, infos, common_position=False)
            row |= {f"off_{key}": value for key, value in truth.score(own.raw).items()}
            maps = _maps(result, "on") | _maps(own, "off")
    return row | {"warnings": " ".join(notes.warnings)}, maps


def _clean(
    given: RawInput, person: Person, infos: list[mne.Info], common_position: bool
) -> tuple[CleanRecording, Notes]:
    settings, notes = person.settings(common_position), Notes(person.name)
    return clean(given, common_reference(infos, settings), settings, 0, notes), notes


def _verdicts(visit: SimulatedVisit, result: CleanRecording) -> Row:
    """What megrel took for bad sensors and for artefacts' components."""
    in_file = dict(zip(result.sensors, result.raw.ch_names, strict=False))
    found = {in_file[name] for name in result.quality["BadChannels"]}
    jumping = {event.channel for event in visit.events}
    kinds = Counter(component["Kind"] for component in result.diagnostics["Components"])
    return {
        "clean_seconds": result.quality["CleanSeconds"],
        "planted_bad": " ".join(visit.bad_channels.values()),
        "missed_bad": " ".join(
            kind for name, kind in visit.bad_channels.items() if name not in found
        ),
        "false_bad": " ".join(sorted(found - set(visit.bad_channels) - jumping)),
        "blink_size": visit.sizes["blink"],
        "heartbeat_size": visit.sizes["heartbeat"],
        "ocular_components": kinds["ocular"],
        "cardiac_components": kinds["cardiac"],
    }


def _maps(result: CleanRecording, position: str) -> Maps:
    """Each sensor's power in dB, over the mean of its type."""
    sfreq, types = result.raw.info["sfreq"], np.array(result.sensor_types)
    rest = Windows.inside(result.spans / sfreq).spectra(result.data(), sfreq)
    powers = {name: band_power(rest, BANDS[name]) for name in MAP_BANDS}
    if (noise := result.noise_data()) is not None:
        room = Windows.inside(result.noise_spans / sfreq)
        if len(room.starts):
            powers["empty room"] = band_power(room.spectra(noise, sfreq), (BETA[0], GAMMA[1]))
    maps = {(position, name): 10 * np.log10(power) for name, power in powers.items()}
    for decibels in maps.values():
        for kind in set(types):
            decibels[types == kind] -= decibels[types == kind].mean()
    return maps
