"""The bands, the sensors and the source model that one cleaned recording allows."""

import numpy as np

from megrel_bids.errors import MegrelError
from megrel_bids.measuring.analysis import Band, SourceModel
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.settings.all_settings import Settings
from megrel_bids.sources.atlases import atlas_label
from megrel_bids.sources.beamformers import tangential_leads
from megrel_bids.sources.coregistration import Coregistration
from megrel_bids.sources.forward import lead_field
from megrel_bids.sources.head_model import Head


def usable_bands(settings: Settings, passband: Band, notes: Notes) -> dict[str, Band]:
    lowest, highest = passband
    bands = {}
    for name, (low, high) in settings.bands.items():
        label = f"The {name} band ({low:g}–{high:g} Hz)"
        if high > highest or high <= lowest:
            notes.warn(
                f"{label} was left out: the data are filtered to {lowest:g}–{highest:g} Hz. "
                "Relative power is over the other bands."
            )
            continue
        if low < lowest:
            notes.warn(f"{label} reaches under the data's high-pass of {lowest:g} Hz.")
        bands[name] = low, high
    low, high = settings.power.alpha_band
    if settings.power.spaces and not lowest <= low < high <= highest:
        notes.warn(
            f"The data are filtered to {lowest:g}–{highest:g} Hz, which cuts into "
            f"{low:g}–{high:g} Hz: do not use alpha_frequency."
        )
    if not bands:
        raise MegrelError(
            f"no band lies within the {lowest:g}–{highest:g} Hz of the filtered data. "
            "Choose other --bands, or widen filter.high_pass and filter.low_pass."
        )
    return bands


def main_sensor_type(settings: Settings, sensors: dict[str, SensorSet], notes: Notes) -> str:
    asked = settings.connectivity.sensor_type
    if asked in sensors:
        return asked
    present = next(iter(sensors))
    notes.warn(f"There are no {asked} sensors; connectivity and sources use the {present} ones.")
    return present


def source_model(
    head: Head,
    fit: Coregistration,
    cleaned: CleanRecording,
    sensors: dict[str, SensorSet],
    main: str,
    settings: Settings,
) -> SourceModel:
    """The lead field, sent through the cleaning and onto the components of the `main` sensors."""
    field, leads = lead_field(head, cleaned.forward_info, fit.trans), {}
    for kind in sensors if settings.power.both_sensor_types else [main]:
        to_components = sensors[kind].basis.T @ cleaned.operator[sensors[kind].rows]
        leads[kind] = tangential_leads(np.tensordot(to_components, field, axes=1))
    return SourceModel(head, f"atlas-{atlas_label(settings)}", leads.pop(main), leads)
