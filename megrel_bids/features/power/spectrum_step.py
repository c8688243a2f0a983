"""The step that fits the shape of the spectrum at each sensor and region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.derivatives.names import SENSORS
from megrel_bids.features.power import SHAPE
from megrel_bids.features.power.maths.spectral_model import (
    SpectralModel,
    chance_spread,
    fit_spectra,
    without_noise,
)
from megrel_bids.features.power.source_power_step import band_filters
from megrel_bids.features.power.spectrum_checks import can_be_fitted, warn_of_misfit
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.settings.measure_settings import SpectrumSection
from megrel_bids.signals.fourier import band_bins
from megrel_bids.sources.region_spectra import region_spectra

_AS_IN_FOOOF = {"peak_width_limits", "max_n_peaks", "min_peak_height", "peak_threshold"}


@dataclass(frozen=True)
class _Fit:
    """The nodes that share a unit. `group` is a type of sensor, or an atlas's place."""

    group: str
    nodes: list[str]
    frequencies: FloatArray
    psd: FloatArray
    model: SpectralModel
    peak: tuple[FloatArray, FloatArray]

    @property
    def fitted(self) -> BoolArray:
        return ~np.isnan(self.model.r_squared)

    @property
    def aperiodic(self) -> FloatArray:
        return np.array([self.model.offset, self.model.exponent])

    @property
    def missing_share(self) -> float:
        return float(np.isnan(self.peak[0][self.fitted]).mean())


def measure_spectrum(analysis: Analysis) -> None:
    options, spaces = analysis.settings.spectrum, analysis.settings.power.spaces
    in_sources = "source" in spaces and analysis.sources
    if not options.enabled or not ("sensor" in spaces or in_sources):
        return
    spectra = analysis.spectra(analysis.sensor_type)
    if not can_be_fitted(analysis, spectra):
        return
    if "sensor" in spaces:
        fits = [
            _fit(analysis, kind, sensors.names, analysis.sensor_psd(kind))
            for kind, sensors in analysis.sensors.items()
        ]
        _write(analysis, SENSORS, fits)
    if in_sources and analysis.sources:
        # A filter of its own keeps the shape apart from the choice of bands.
        owner, regions = analysis.filters_from or analysis, analysis.sources.head.regions
        filters = owner.once("spectrum DICS", lambda: band_filters(owner, options.band))
        psd, where = (
            region_spectra(filters, spectra.matrices, None, regions),
            analysis.sources.where,
        )
        _write(analysis, where, [_fit(analysis, where, list(regions.names), psd)])
        analysis.notes.method(
            "A region's spectrum was the mean over its sources of the density through one "
            "unit-gain DICS filter [@gross2001] for the range of the fit."
        )
    analysis.notes.method(_method(options))


def _method(options: SpectrumSection) -> str:
    (low, high), peak, widths = options.band, options.peak_band, options.peak_width_limits
    return (
        f"Each spectrum was fitted over {low:g}–{high:g} Hz by megrel's implementation of the "
        f"FOOOF algorithm [@donoghue2020], with no knee and up to {options.max_n_peaks} peaks "
        f"({widths[0]:g}–{widths[1]:g} Hz wide, least height {options.min_peak_height:g}, "
        f"threshold {options.peak_threshold:g} SD); the highest peak within "
        f"{peak[0]:g}–{peak[1]:g} Hz was kept if it exceeded {options.peak_chance_sds:g} standard "
        "errors of the log spectrum."
    )


def _chance(analysis: Analysis) -> float:
    return chance_spread(analysis.spectra(analysis.sensor_type).averages)


def _fit(analysis: Analysis, group: str, nodes: list[str], psd: FloatArray) -> _Fit:
    options = analysis.settings.spectrum
    frequencies = analysis.spectra(analysis.sensor_type).frequencies
    inside = band_bins(frequencies, *options.band, closed=True)
    frequencies, psd = frequencies[inside], psd[:, inside]
    limits = options.max_n_peaks, options.min_peak_height, options.peak_threshold
    model = fit_spectra(psd, frequencies, options.peak_width_limits, *limits)
    peak = model.highest_peak(*options.peak_band, options.peak_chance_sds * _chance(analysis))
    return _Fit(group, nodes, frequencies, psd, model, peak)


def _write(analysis: Analysis, where: str, fits: list[_Fit]) -> None:
    options, nodes = analysis.settings.spectrum, [node for fit in fits for node in fit.nodes]
    values = [np.column_stack([fit.model.exponent, fit.model.offset, *fit.peak]) for fit in fits]
    table = pd.DataFrame(
        {
            "node": np.repeat(nodes, len(SHAPE)),
            "measure": np.tile([each.name for each in SHAPE], len(nodes)),
            "value": np.concatenate(values).ravel(),
        }
    )
    r_squared = np.concatenate([fit.model.r_squared for fit in fits]).round(4)
    sidecar = {
        "Description": "The aperiodic part of each spectrum, and its highest peak in PeakBandHz",
        "Units": {m.name: (where != SENSORS and m.source_units) or m.units for m in SHAPE},
        "Method": "The algorithm of fooof 1.1, on the multitaper spectrum",
        "BandHz": options.band,
        "PeakBandHz": options.peak_band,
        "FooofSettings": {"aperiodic_mode": "fixed", **options.model_dump(include=_AS_IN_FOOOF)},
        "LeastPeakPower": options.peak_chance_sds * _chance(analysis),
        "RSquared": dict(zip(nodes, r_squared, strict=True)),
    }
    fits = [fit for fit in fits if fit.fitted.any()]
    if not analysis.data:
        sidecar["Examples"] = {fit.group: _assess(analysis, fit) for fit in fits}
    elif analysis.filters_from:
        sidecar["Examples"] = {fit.group: _assess_room(analysis.filters_from, fit) for fit in fits}
    analysis.writer.table(analysis.name("spectrum", where), table, sidecar)


def _assess(analysis: Analysis, fit: _Fit) -> dict[str, Any]:
    """Note the fit's quality, and return the curves of the node with the median R²."""
    model, rows = fit.model, np.flatnonzero(fit.fitted)
    row = rows[np.argsort(model.r_squared[rows])[len(rows) // 2]]
    analysis.once(("spectrum", fit.group), lambda: (fit, row))
    analysis.quality.setdefault("Spectrum", {})[fit.group] = {
        "MedianRSquared": np.median(model.r_squared[rows]),
        "LeastRSquared": model.r_squared[rows].min(),
        "MissingPeakShare": fit.missing_share,
        "MedianExponent": np.median(model.exponent[rows]),
    }
    warn_of_misfit(analysis, float(np.median(model.error[rows])), _chance(analysis))
    return _example(fit, row) | {
        "Model": model.curves[row].round(3),
        "Aperiodic": fit.aperiodic[:, row].round(4),
        "PeakHz": fit.peak[0][row].round(2),
    }


def _assess_room(recording: Analysis, room: _Fit) -> dict[str, Any] | None:
    """Note what the room's noise does to the recording's slope, and return the same node's."""
    fit, row = recording.once(("spectrum", room.group), lambda: (None, 0))
    if fit is None or not (both := fit.fitted & room.fitted).any():
        return None
    options = recording.settings.spectrum
    signal, share = without_noise(fit.aperiodic[:, both], room.aperiodic[:, both], options.band)
    # Where the room is most of the power, little is left to have a slope.
    known = share < 0.5
    flattening = (signal[1] - fit.model.exponent[both])[known]
    recording.quality["Spectrum"][room.group] |= {
        "RoomExponent": np.median(room.model.exponent[both]),
        "RoomShare": np.median(share),
        "RoomPeakShare": 1 - room.missing_share,
        "Flattening": np.median(flattening) if known.mean() >= 0.5 else None,
    }
    if known.mean() < 0.5:
        recording.notes.warn(
            "The empty room has over half of the aperiodic power at most nodes, so "
            "aperiodic_exponent is well under the brain's own. Look at the participant's page."
        )
    if room.missing_share < 0.5:
        recording.notes.warn(
            "The empty room has a peak within {:g}–{:g} Hz at most nodes, so peak_frequency may "
            "be the room's. Look at the participant's page.".format(*options.peak_band)
        )
    return _example(room, row) if room.fitted[row] else None


def _example(fit: _Fit, row: int) -> dict[str, Any]:
    return {
        "Node": fit.nodes[row],
        "Frequencies": fit.frequencies.round(3),
        "Log10Power": np.log10(fit.psd[row]).round(3),
    }
