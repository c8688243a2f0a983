"""The step that writes DICS power for each region, and as dense maps."""

from itertools import pairwise

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.features.power.maths.band_power import alpha_frequency
from megrel_bids.features.power.power_tables import (
    ALPHA_FREQUENCY,
    PowerValues,
    power_table,
    psd_table,
)
from megrel_bids.measuring.analysis import Analysis, Band
from megrel_bids.measuring.controls import noise_reference
from megrel_bids.measuring.map_writing import write_map
from megrel_bids.signals.fourier import band_bins
from megrel_bids.signals.multitaper import CrossSpectra
from megrel_bids.sources.beamformers import dics_filters, dics_power
from megrel_bids.sources.region_spectra import region_spectra
from megrel_bids.sources.regions import region_means

_METHOD = "DICS with complex filters and free orientation; power is the largest eigenvalue"
_UNITS = {
    "absolute": "ratio to the same filter's power on the NoiseReference",
    "relative": "share of all bands",
    "alpha_frequency": "Hz",
    "dipole_power": "(A·m)²/Hz",
}
# The density of the white noise that stands in for an empty room: 1 fT/√Hz or 1 fT/cm/√Hz.
_WHITE_DENSITY = {"mag": 1e-30, "grad": 1e-26}


def measure_source_power(analysis: Analysis) -> None:
    on_white_noise = analysis.filters_from and not analysis.main.noise
    if "source" not in analysis.settings.power.spaces or not analysis.sources or on_white_noise:
        return
    regions, where = analysis.sources.head.regions, analysis.sources.where
    spectra = analysis.spectra(analysis.sensor_type)
    if not band_bins(spectra.frequencies, *analysis.broadband).any():
        analysis.notes.warn("The epochs are too short for any band, so there is no source power.")
        return
    fitted = analysis.filters_from or analysis
    filters = fitted.once("broadband DICS", lambda: _filters(fitted, fitted.broadband))
    values = _relative(analysis, filters, spectra)
    # The empty room over itself is 1, so the floor has no absolute power.
    if not analysis.filters_from:
        values = _absolute(analysis, spectra) | values
    sidecar = {"Method": _METHOD, "BandsHz": analysis.bands, **noise_reference(analysis)}
    if analysis.settings.power.maps and analysis.data in ("", analysis.sensor_type):
        for (band, measure), value in values.items():
            described = {"Description": "Source power", "Units": _UNITS[measure], **sidecar}
            write_map(analysis, value, described, meas=measure, desc=band)

    total = _integral(spectra, analysis.broadband)
    psd = region_spectra(filters, spectra.matrices, total, regions)
    means = {key: region_means(value, regions) for key, value in values.items()}
    if analysis.settings.power.dipole_power:
        dipoles = _dipole_power(analysis, filters, spectra)
        means |= {key: region_means(value, regions) for key, value in dipoles.items()}
    alpha_band = analysis.settings.power.alpha_band
    means[ALPHA_FREQUENCY] = alpha_frequency(psd, spectra.frequencies, *alpha_band)
    units = {measure: _UNITS[measure] for _, measure in means}
    analysis.writer.table(
        analysis.name("power", where),
        power_table(regions.names, means),
        {"Description": "Band power, averaged over a region's sources", "Units": units, **sidecar},
    )
    if not analysis.data:
        analysis.writer.table(
            analysis.name("psd", where),
            psd_table(regions.names, spectra.frequencies, psd),
            {
                "Description": "Density as a share of the power over the bands' whole range",
                "Units": "1/Hz",
                "Method": "One DICS filter for that range; power is summed over orientations",
            },
        )


def _filters(analysis: Analysis, band: Band) -> ComplexArray:
    assert analysis.sources
    matrix = analysis.spectra(analysis.sensor_type).band(*band)
    loading = analysis.settings.inverse.loading
    return dics_filters(analysis.sources.leads, matrix, loading, len(analysis.main.names))


def _absolute(analysis: Analysis, spectra: CrossSpectra) -> PowerValues:
    assert analysis.sources
    main, kind = analysis.main, analysis.sensor_type
    if not main.noise:
        analysis.notes.warn("With no empty room, absolute source power is relative to white noise.")
    analysis.notes.method(
        f"Source power was estimated by DICS [@gross2001] with "
        f"{analysis.settings.inverse.loading:.0%} diagonal loading, and divided by the same "
        f"filter's power on {'the empty room' if main.noise else 'white noise'}."
    )
    white = _WHITE_DENSITY[kind] * np.eye(main.basis.shape[1])
    values = {}
    for band, edges in analysis.bands.items():
        noise = analysis.spectra(kind, of_noise=True).band(*edges) if main.noise else white
        if np.isnan(signal := spectra.band(*edges)).any():
            values[band, "absolute"] = np.full(len(analysis.sources.leads), np.nan)
            continue
        filters = _filters(analysis, edges)
        values[band, "absolute"] = dics_power(filters, signal) / dics_power(filters, noise)
    return values


def _dipole_power(analysis: Analysis, filters: ComplexArray, spectra: CrossSpectra) -> PowerValues:
    """A filter fitted to one band would have few samples, and read less from a short recording."""
    low, high = analysis.broadband
    analysis.notes.method(
        "Dipole power was each band's mean density through one unit-gain DICS filter "
        f"[@gross2001] for {low:g}–{high:g} Hz."
    )
    return {
        (band, "dipole_power"): dics_power(filters, spectra.band(*edges))
        for band, edges in analysis.bands.items()
    }


def _relative(analysis: Analysis, filters: ComplexArray, spectra: CrossSpectra) -> PowerValues:
    def power(band: Band) -> FloatArray:
        return analysis.once(
            ("relative power", band), lambda: dics_power(filters, _integral(spectra, band))
        )

    # Between neighbouring edges, so that a range that two bands share counts once.
    bands = analysis.bands.values()
    pieces = [
        (start, stop)
        for start, stop in pairwise(sorted({edge for band in bands for edge in band}))
        if any(low <= start and stop <= high for low, high in bands)
        and band_bins(spectra.frequencies, start, stop).any()
    ]
    with np.errstate(invalid="ignore"):
        total = np.sum([power(piece) for piece in pieces], axis=0)
        return {(name, "relative"): power(band) / total for name, band in analysis.bands.items()}


def _integral(spectra: CrossSpectra, band: Band) -> ComplexArray:
    width = band_bins(spectra.frequencies, *band).sum() * spectra.frequencies[1]
    return spectra.band(*band) * width
