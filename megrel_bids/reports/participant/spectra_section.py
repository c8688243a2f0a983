"""Spectra before and after cleaning, and of the empty room."""

import numpy as np

from megrel_bids.reports.blocks import Figure, Section, tabs
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import ACCENT, FLOOR, GREY
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.folder import Json
from megrel_bids.reports.participant.subject import Participant, Recording, diagnostics_files

_STAGES: dict[str, tuple[str, Json]] = {
    "Before": ("Before cleaning", {"color": GREY, "lw": 1.1}),
    "After": ("After cleaning", {"color": ACCENT}),
    "EmptyRoom": ("Empty room", {"color": FLOOR, "lw": 1.1, "ls": (0, (4, 1.5))}),
}
# By sensor type: its name, and its usual unit with that unit's size in SI.
_TYPES = {
    "mag": ("Magnetometers or axial gradiometers", "fT/√Hz", 1e-15),
    "grad": ("Planar gradiometers", "fT/cm/√Hz", 1e-13),
}


def section(participant: Participant) -> Section:
    panes = {}
    for kind, (name, _, _) in _TYPES.items():
        recordings = [r for r in participant.having("Spectra") if kind in r.cleaning["Spectra"]]
        panes[name] = [_figure(recordings, kind) if recordings else None]
    return Section(
        "Spectra",
        tabs(panes),
        "After cleaning, expect an alpha peak near 10 Hz, no sharp lines, a like shape in every "
        "repeat, and a clear gap above the empty room.",
    )


def _figure(recordings: list[Recording], kind: str) -> Figure | None:
    name, unit, size = _TYPES[kind]
    curves = [_curves(each.cleaning, kind, size) for each in recordings]
    drawn = [curve for own in curves for curve in own]
    if not drawn:
        return None
    frequencies = np.concatenate([np.asarray(curve.x) for curve in drawn])
    amplitudes = np.concatenate([np.asarray(curve.y) for curve in drawn])
    low, high = frequencies.min(), frequencies.max()
    ticks = {f: f"{f:g}" for f in (0.5, 1, 2, 5, 10, 20, 50, 100, 200) if low <= f <= high}
    x = Axis("Frequency (Hz)", (low, high), ticks, log=True)
    y = Axis(f"Amplitude ({unit})", (amplitudes.min() / 1.5, amplitudes.max() * 1.5), log=True)
    panels = [Panel(each.label, own, x, y) for each, own in zip(recordings, curves, strict=True)]
    return Figure(
        curves_image(panels, Layout(columns=3, width=560, height=290)),
        f"{name}: amplitude spectra of each recording before and after cleaning",
        "The root of the mean power over the sensors. Cleaned spectra end with their passband.",
        diagnostics_files(recordings),
    )


def _curves(cleaning: Json, kind: str, size: float) -> list[Curve]:
    curves = []
    for stage, (label, style) in _STAGES.items():
        if spectrum := cleaning["Spectra"][kind].get(stage):
            frequencies, power = (np.array(spectrum[k], float) for k in ("Frequencies", "Power"))
            low, high = (0, np.inf) if stage == "Before" else cleaning["Passband"]
            shown = (frequencies > 0) & (frequencies >= low) & (frequencies <= high) & (power > 0)
            if shown.sum() > 1:
                amplitude = np.sqrt(power[shown]) / size
                curves.append(Curve(label, frequencies[shown], amplitude, style=style))
    return curves
