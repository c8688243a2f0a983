"""What the participant's page shows of the cleaning, as plain lists and numbers."""

from typing import Any

import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.ica import Removed
from megrel_bids.preprocessing.mean_spectra import Spectrum
from megrel_bids.preprocessing.movement import HeadTrack
from megrel_bids.preprocessing.poses import sphere_centre
from megrel_bids.preprocessing.timeline import Timeline

_UNITS = {"mag": "T²/Hz", "grad": "(T/m)²/Hz"}
_MOST_POSITIONS = 600


def describe_spectra(
    spectra: dict[str, Spectrum], helmet: Helmet, good: BoolArray, highest: float
) -> dict[str, Any]:
    """Each named spectrum up to `highest` Hz, averaged over the good sensors of each type."""
    described: dict[str, Any] = {kind: {"Units": _UNITS[kind]} for kind in helmet.by_type}
    for name, spectrum in spectra.items():
        shown = (spectrum.frequencies > 0) & (spectrum.frequencies <= highest)
        for kind, rows in helmet.by_type.items():
            described[kind][name] = {
                "Frequencies": _short(spectrum.frequencies[shown]),
                "Power": _short(spectrum.power[rows & good].mean(axis=0)[shown]),
            }
    return described


def describe_layout(helmet: Helmet) -> dict[str, Any]:
    """The sensors seen from above in an equidistant projection, with the nose up."""
    x, y, z = (helmet.places - sphere_centre(helmet.places)).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radius = polar / polar.max()
    return {
        "Names": helmet.names,
        "Types": helmet.types,
        "X": _short(radius * np.cos(azimuth)),
        "Y": _short(radius * np.sin(azimuth)),
    }


def describe_component(component: Removed, helmet: Helmet) -> dict[str, Any]:
    pattern = component.pattern.copy()
    for rows in helmet.by_type.values():
        pattern[rows] /= abs(pattern[rows]).max()
    return {
        "Kind": component.kind,
        "Criterion": component.criterion,
        "Score": round(component.score, 3),
        "Topography": pattern.round(3).tolist(),
    }


def describe_rejections(timeline: Timeline) -> list[dict[str, Any]]:
    return [
        {
            "Onset": round(start / timeline.sfreq, 4),
            "Duration": round((stop - start) / timeline.sfreq, 4),
            "Cause": cause,
        }
        for start, stop, cause in timeline.rejections()
    ]


def describe_movement(track: HeadTrack) -> dict[str, Any]:
    shown = slice(None, None, len(track.times) // _MOST_POSITIONS + 1)
    return {"Times": _short(track.times[shown]), "DistanceMm": _short(track.distances_mm[shown])}


def _short(values: FloatArray) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
