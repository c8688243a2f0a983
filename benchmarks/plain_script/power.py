"""Multitaper power at the sensors, and through DICS."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne.time_frequency import CrossSpectralDensity, csd_multitaper

from benchmarks.plain_script.shape import FIT_BAND
from benchmarks.plain_script.sources import BEAMFORMER, Regions, data_space
from benchmarks.plain_script.tables import BANDS, HALVES, write_long

_KEYS = ["band", "measure"]
_BROADBAND = (2, 45)
_HELMET = {
    "frontal": ["Left-frontal", "Right-frontal"],
    "parietal": ["Left-parietal", "Right-parietal"],
    "occipital": ["Left-occipital", "Right-occipital"],
    "temporal-left": ["Left-temporal"],
    "temporal-right": ["Right-temporal"],
}


def _inside(frequencies: np.ndarray, edges: tuple[float, float]) -> np.ndarray:
    return (frequencies >= edges[0]) & (frequencies < edges[1])


def _alpha_frequency(psd: pd.DataFrame) -> pd.Series:
    alpha = psd.loc[:, 8.0:13.0]
    return alpha @ alpha.columns.to_numpy() / alpha.sum(axis=1)


def write_sensor_power(folder: Path, data: dict[str, mne.Epochs]) -> dict[str, pd.DataFrame]:
    """Return the spectra to fit."""
    spectra = {}
    for kind, epochs in data.items():
        spectrum = epochs.compute_psd(
            "multitaper", fmin=0.25, fmax=45, picks="meg", bandwidth=2, normalization="full"
        )
        psd = pd.DataFrame(spectrum.get_data().mean(axis=0), spectrum.ch_names, spectrum.freqs)
        total = psd.loc[:, _inside(psd.columns, _BROADBAND)].sum(axis=1)
        values = {("alpha", "alpha_frequency"): _alpha_frequency(psd)}
        for band, edges in BANDS.items():
            bins = psd.loc[:, _inside(psd.columns, edges)]
            values[band, "absolute"] = bins.mean(axis=1)
            values[band, "relative"] = bins.sum(axis=1) / total
        table = pd.DataFrame(values)
        write_long(folder / f"space-sensor{kind}_power.tsv", table, _KEYS)
        write_long(folder / f"space-helmet{kind}_power.tsv", _helmet(table, spectrum.info), _KEYS)
        if not kind and folder.name not in HALVES:
            write_long(folder / "space-sensor_psd.tsv", psd, ["frequency"])
        spectra[kind] = psd
    return spectra


def _helmet(table: pd.DataFrame, info: mne.Info) -> pd.DataFrame:
    types, means = np.array(info.get_channel_types()), {}
    for region, selections in _HELMET.items():
        inside = table.index.isin(mne.read_vectorview_selection(selections, info=info))
        for sensor in ("mag", "grad"):
            means[f"{region}-{sensor}"] = table[inside & (types == sensor)].mean()
    return pd.DataFrame(means).T


def write_source_power(
    folder: Path, data: dict[str, mne.Epochs], forward: mne.Forward, regions: Regions
) -> dict[str, pd.DataFrame]:
    """Return the spectra to fit."""
    info, matrices, spectra = data[""].info, {}, {}
    for kind, epochs in data.items():
        csd = csd_multitaper(epochs, fmin=0.2, fmax=45.1, bandwidth=2)
        frequencies = np.array(csd.frequencies)
        matrices[kind] = np.array([csd.get_data(index=i) for i in range(len(frequencies))])

    def integral(kind: str, edges: tuple[float, float]) -> np.ndarray:
        return matrices[kind][_inside(frequencies, edges)].sum(axis=0) * 0.25

    def by_region(values: np.ndarray) -> list[np.ndarray]:
        return [values[members].mean(axis=0) for members in regions.values()]

    broad = _dics(info, forward, integral("", _BROADBAND))
    for_fits = _dics(info, forward, integral("", FIT_BAND))
    for kind in data:
        powers = {band: _power(broad, integral(kind, edges)) for band, edges in BANDS.items()}
        total = sum(powers.values())
        values = {(band, "relative"): by_region(each / total) for band, each in powers.items()}
        for band, (low, high) in BANDS.items():
            values[band, "dipole_power"] = by_region(powers[band] / (high - low))
        for band, edges in BANDS.items() if not kind else ():
            signal, noise = integral("", edges), integral("_data-floor", edges)
            filters = _dics(info, forward, signal)
            values[band, "absolute"] = by_region(_power(filters, signal) / _power(filters, noise))
        totals = np.einsum("sii->s", _outputs(broad, integral(kind, _BROADBAND))).real
        psd, spectra[kind] = (
            pd.DataFrame(_densities(filters, matrices[kind], regions), list(regions), frequencies)
            for filters in (broad / np.sqrt(totals)[:, None, None], for_fits)
        )
        values["alpha", "alpha_frequency"] = _alpha_frequency(psd).to_numpy()
        write_long(folder / f"atlas-DK{kind}_power.tsv", pd.DataFrame(values, list(regions)), _KEYS)
        write_long(folder / f"atlas-DK{kind}_psd.tsv", psd, ["frequency"])
    return spectra


def _dics(info: mne.Info, forward: mne.Forward, matrix: np.ndarray) -> np.ndarray:
    """Complex filters (sources, 3, sensors)."""
    projector, rank = data_space(matrix.real)
    upper = np.triu_indices(len(matrix))
    csd, noise = (
        CrossSpectralDensity(each[upper], info.ch_names, [10.0], 1000)
        for each in (matrix, projector)
    )
    filters = mne.beamformer.make_dics(
        info, forward, csd, noise_csd=noise, rank=rank, real_filter=False, **BEAMFORMER
    )
    return (filters["weights"][0] @ filters["whitener"]).reshape(-1, 3, len(matrix))


def _outputs(filters: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    filtered = (filters.reshape(-1, len(matrix)) @ matrix).reshape(filters.shape)
    return filtered @ filters.conj().swapaxes(1, 2)


def _power(filters: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(_outputs(filters, matrix))[:, -1]


def _densities(filters: np.ndarray, matrices: np.ndarray, regions: Regions) -> list[np.ndarray]:
    """The mean over each region's sources of their density."""
    densities = []
    for members in regions.values():
        rows = filters[members].reshape(-1, filters.shape[2])
        densities.append(np.tensordot(matrices, rows.T @ rows.conj()).real / len(members))
    return densities
