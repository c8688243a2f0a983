"""The step that writes spectra and band power at the sensors and over the helmet's regions."""

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import HELMET, SENSORS
from megrel_bids.features.power import ABSOLUTE
from megrel_bids.features.power.maths.band_power import absolute, alpha_frequency, relative
from megrel_bids.features.power.maths.helmet_regions import helmet_regions
from megrel_bids.features.power.power_tables import (
    ALPHA_FREQUENCY,
    PowerValues,
    power_table,
    psd_table,
    units,
)
from megrel_bids.measuring.analysis import Analysis


def measure_sensor_power(analysis: Analysis) -> None:
    if "sensor" not in analysis.settings.power.spaces:
        return
    power, helmet, densities = [], [], []
    for kind, sensors in analysis.sensors.items():
        spectra = analysis.spectra(kind)
        psd = analysis.sensor_psd(kind)
        values = _band_values(analysis, psd, spectra.frequencies)
        power.append(power_table(sensors.names, values))
        densities.append(psd_table(sensors.names, spectra.frequencies, psd))
        if regions := helmet_regions(sensors.positions):
            means = {
                key: np.array([value[rows].mean() for rows in regions.values()])
                for key, value in values.items()
            }
            helmet.append(power_table([f"{region}-{kind}" for region in regions], means))
    method = f"DPSS multitaper, ±{spectra.bandwidth / 2:.3g} Hz, averaged over epochs"
    sidecar = {"Units": units(values), "Method": method, "BandsHz": analysis.bands}
    for where, tables, what in (
        (SENSORS, power, "Band power at each sensor"),
        (HELMET, helmet, "Band power, averaged over the sensors of each helmet region"),
    ):
        if tables:
            described = {"Description": what, **sidecar}
            analysis.writer.table(analysis.name("power", where), pd.concat(tables), described)
    if not analysis.data:
        sidecar = {
            "Description": "Power spectral density",
            "Units": ABSOLUTE.units,
            "Method": method,
        }
        analysis.writer.table(analysis.name("psd", SENSORS), pd.concat(densities), sidecar)


def _band_values(analysis: Analysis, psd: FloatArray, frequencies: FloatArray) -> PowerValues:
    values: PowerValues = {}
    for band, edges in analysis.bands.items():
        values[band, "absolute"] = absolute(psd, frequencies, *edges)
        values[band, "relative"] = relative(psd, frequencies, *edges, analysis.bands.values())
    values[ALPHA_FREQUENCY] = alpha_frequency(psd, frequencies, *analysis.settings.power.alpha_band)
    for (band, measure), value in values.items():
        if measure != "relative" and np.isnan(value).all():
            analysis.notes.warn(
                f"The epochs are too short to have a frequency in the {band} band, "
                "so its power is n/a. Raise --epoch-seconds."
            )
    return values
