"""The steps that write source power, for each region and as dense maps."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.features.power.maths.band_power import alpha_frequency
from megrel_bids.features.power.power_tables import (
    ALPHA_FREQUENCY,
    PowerValues,
    power_table,
    psd_table,
    units,
)
from megrel_bids.measuring.analysis import Analysis, Band
from megrel_bids.measuring.controls import noise_reference
from megrel_bids.measuring.map_writing import write_map
from megrel_bids.signals.fourier import band_bins
from megrel_bids.signals.multitaper import CrossSpectra
from megrel_bids.sources.beamformers import DicsFilters, dics_filters, dics_power
from megrel_bids.sources.region_spectra import region_spectra
from megrel_bids.sources.regions import region_means

_METHOD = "DICS with complex filters and free orientation; power is the largest eigenvalue"
# The density of the white noise that stands in for an empty room: 1 fT/√Hz or 1 fT/cm/√Hz.
_WHITE_DENSITY = {"mag": 1e-30, "grad": 1e-26}


def measure_source_power(analysis: Analysis) -> None:
    if "source" not in analysis.settings.power.spaces or not analysis.sources:
        return
    regions, where = analysis.sources.head.regions, analysis.sources.where
    spectra = analysis.spectra(analysis.sensor_type)
    if not band_bins(spectra.frequencies, *analysis.broadband).any():
        analysis.notes.warn("The epochs are too short for any band, so there is no source power.")
        return
    fitted = analysis.filters_from or analysis
    filters = fitted.once("broadband DICS", lambda: band_filters(fitted, fitted.broadband))
    values = _relative(analysis, filters, spectra)
    # The empty room over itself is 1, so the floor has no absolute power.
    if not analysis.filters_from:
        values = _absolute(analysis, spectra) | values
    sidecar = {"Method": _METHOD, "BandsHz": analysis.bands, **noise_reference(analysis)}
    if analysis.settings.power.maps and analysis.data in ("", analysis.sensor_type):
        for (band, measure), value in values.items():
            described = {
                "Description": "Source power",
                "Units": units(values, in_sources=True)[measure],
                **sidecar,
            }
            write_map(analysis, value, described, meas=measure, desc=band)

    total = spectra.band(*analysis.broadband) * _width(spectra, analysis.broadband)
    psd = region_spectra(filters, spectra.matrices, total, regions)
    means = {key: region_means(value, regions) for key, value in values.items()}
    if analysis.settings.power.dipole_power:
        dipoles = _dipole_power(analysis, filters, spectra)
        means |= {key: region_means(value, regions) for key, value in dipoles.items()}
    alpha_band = analysis.settings.power.alpha_band
    means[ALPHA_FREQUENCY] = alpha_frequency(psd, spectra.frequencies, *alpha_band)
    sidecar |= {"Units": units(means, in_sources=True)}
    analysis.writer.table(
        analysis.name("power", where),
        power_table(regions.names, means),
        {"Description": "Band power, averaged over a region's sources", **sidecar},
    )
    # The room's spectra show what a fingerprint owes to the filters alone.
    if not analysis.data or (analysis.filters_from and analysis.settings.spectrum.enabled):
        analysis.writer.table(
            analysis.name("psd", where),
            psd_table(regions.names, spectra.frequencies, psd),
            {
                "Description": "Density as a share of the power over the bands' whole range",
                "Units": "1/Hz",
                "Method": "One DICS filter for that range; power is summed over orientations",
            },
        )


def measure_other_sensors(analysis: Analysis) -> None:
    """Source power again, from the other type of sensor."""
    section, sources = analysis.settings.power, analysis.sources
    wanted = section.both_sensor_types and "source" in section.spaces
    if not wanted or not sources or analysis.data:
        return
    for kind, leads in sources.other_leads.items():
        analysis.notes.method(
            "Source power was estimated from magnetometers and from gradiometers separately "
            "[@martinburo2016]."
        )
        model = replace(sources, leads=leads)
        writer = analysis.writer.extended({"SensorType": kind})
        other = replace(analysis, sensor_type=kind, sources=model, writer=writer, data=kind)
        measure_source_power(other)


def measure_source_variance(analysis: Analysis) -> None:
    """Map the variance of each source's signal in each band."""
    if not analysis.settings.power.variance_maps or not analysis.sources or analysis.data:
        return
    for band, edges in analysis.bands.items():
        weights = analysis.source_weights(edges)
        sidecar = {
            "Description": "The variance of each source's signal in the band",
            "Units": "(A·m)²",
            "Method": analysis.settings.inverse.method,
            "BandHz": edges,
            "SensorType": analysis.sensor_type,
        }
        variance = np.einsum("sc,sc->s", weights @ analysis.covariance(edges), weights)
        write_map(analysis, variance, sidecar, meas="variance", desc=band)
    analysis.notes.method("A source's power in a band was the variance of its signal there.")


def band_filters(analysis: Analysis, band: Band) -> DicsFilters:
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
        filters = band_filters(analysis, edges)
        values[band, "absolute"] = dics_power(filters, signal) / dics_power(filters, noise)
    return values


def _dipole_power(analysis: Analysis, filters: DicsFilters, spectra: CrossSpectra) -> PowerValues:
    """A filter fitted to one band would have few samples, and read less from a short recording."""
    low, high = analysis.broadband
    analysis.notes.method(
        "Dipole power was each band's mean density through one unit-gain DICS filter "
        f"[@gross2001] for {low:g}–{high:g} Hz."
    )
    return {
        (band, "dipole_power"): _density(analysis, filters, spectra, edges)
        for band, edges in analysis.bands.items()
    }


def _relative(analysis: Analysis, filters: DicsFilters, spectra: CrossSpectra) -> PowerValues:
    def power(band: Band) -> FloatArray:
        return _density(analysis, filters, spectra, band) * _width(spectra, band)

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


def _density(
    analysis: Analysis, filters: DicsFilters, spectra: CrossSpectra, band: Band
) -> FloatArray:
    """Through the broadband `filters`. Relative and dipole power share it."""
    return analysis.once(("density", band), lambda: dics_power(filters, spectra.band(*band)))


def _width(spectra: CrossSpectra, band: Band) -> float:
    return float(band_bins(spectra.frequencies, *band).sum() * spectra.frequencies[1])
