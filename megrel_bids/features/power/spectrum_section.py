"""How well the model fits the spectra, and what the room's noise does to their slope."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import sidecar_path
from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Figure, Paragraph, Section, present, tabs
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import ACCENT, FLOOR, GREY, INK
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.folder import Json, Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.participant.subject import Participant, Recording
from megrel_bids.text.structured import read_json

_COLUMNS = {
    "recording": ("Recording", tables.text),
    "where": ("Where", tables.text),
    "MedianRSquared": ("Median R²", tables.number(".3f")),
    "LeastRSquared": ("Least R²", tables.number(".3f")),
    "MissingPeakShare": ("No peak", tables.percent),
    "MedianExponent": ("Exponent", tables.estimate),
    "RoomExponent": ("Room's exponent", tables.estimate),
    "RoomShare": ("Room's share of power", tables.percent),
    "Flattening": ("Exponent lost to it", tables.estimate),
}
_FIGURES = list(_COLUMNS)[2:]
_NOISE = (
    "Sensor noise is flat, so it counts most where the brain is weakest, at the top of the range. "
    "It lowers the exponent, and more so in a weak signal. The empty room shows how much; the "
    "results are not corrected for it."
)
# By type of sensor: the usual unit, and the common logarithm of its size in SI.
_UNITS = {"mag": ("fT²/Hz", -30), "grad": ("(fT/cm)²/Hz", -26)}
_SOURCE_UNIT = ("(nA·m)²/Hz", -18)


def section(condition: Condition) -> Section | None:
    recordings = condition.one("recordings")
    if recordings is None:
        return None
    used = recordings.table.query("used == 'true'")["recording"]
    rows = _quality((stem, condition.folder.quality.get(stem, {})) for stem in used)
    if rows.empty:
        return None
    summaries = dict.fromkeys(_FIGURES, "median") | {"LeastRSquared": "min"}
    rows = rows.groupby("where", sort=False).agg(summaries | {"MissingPeakShare": "mean"})
    caption = (
        "From each recording's qc.json: medians over nodes, then over recordings. “No peak” is "
        "the share of all spectra. A peak's ICC is over those that have one, which can flatter it."
    )
    return Section(
        "How well is the shape of the spectrum measured?",
        present(tables.frame_table(rows.reset_index(), _COLUMNS, caption, []), _loss(rows)),
        _NOISE,
        "Spectrum",
    )


def _loss(rows: pd.DataFrame) -> Paragraph | None:
    """Where the noise costs most."""
    known = rows.dropna(subset="Flattening")
    if known.empty:
        return None
    row = known.loc[known["Flattening"].idxmax()]
    lost, exponent = (tables.decimals(row[key]) for key in ("Flattening", "MedianExponent"))
    return Paragraph(
        f"{row.name}: the room makes {row['RoomShare']:.0%} of the aperiodic power, and without "
        f"it the exponent of {exponent} would be higher by about {lost}."
    )


def _quality(records: Iterable[tuple[str, Json]]) -> pd.DataFrame:
    rows = [
        {"recording": label, "where": _group_name(group), **figures}
        for label, qc in records
        for group, figures in (qc.get("Spectrum") or {}).items()
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(dict.fromkeys(_FIGURES, float))


def _group_name(group: str) -> str:
    return labels.SENSOR_TYPES.get(group) or labels.place_name(group)


def own_section(participant: Participant) -> Section:
    recordings = participant.finished
    panels: dict[str, list[Panel]] = {}
    files: dict[str, list[str]] = {}
    for each in recordings:
        for result in each.find("spectrum"):
            rooms = _examples(each.sibling(result, data="floor"))
            for group, example in _examples(result).items():
                panels.setdefault(group, []).append(_panel(each, group, example, rooms.get(group)))
                files.setdefault(group, []).append(result.file)
    figures = {_group_name(group): [_figure(own, files[group])] for group, own in panels.items()}
    rows = _quality((each.label, each.qc) for each in recordings).sort_values(
        "where", kind="stable"
    )
    caption = "Medians over nodes. “No peak” is the share of nodes that have none."
    sources = [each.file("qc") for each in recordings if each.qc]
    table = tables.frame_table(rows, _COLUMNS, caption, sources)
    return Section("The shape of the spectrum", present(*tabs(figures), table), _NOISE, "Shape")


def _examples(result: Result | None) -> Json:
    """Another tool's tables come with none."""
    if result is None or not (path := sidecar_path(result.path)).is_file():
        return {}
    return read_json(path).get("Examples") or {}


def _panel(recording: Recording, group: str, example: Json, room: Json | None) -> Panel:
    unit, size = _UNITS.get(group, _SOURCE_UNIT)
    frequencies, (offset, exponent) = np.array(example["Frequencies"]), example["Aperiodic"]
    lines = {
        "Spectrum": (example["Log10Power"], {"color": GREY, "lw": 2.4}),
        "Fit": (example["Model"], {"color": ACCENT, "lw": 1.3}),
        "Its aperiodic part": (
            offset - exponent * np.log10(frequencies),
            {"color": INK, "lw": 1, "ls": ":"},
        ),
    }
    curves = [
        Curve(label, frequencies, np.array(values) - size, style=style)
        for label, (values, style) in lines.items()
    ]
    if room:
        style = {"color": FLOOR, "lw": 1.1, "ls": (0, (4, 1.5))}
        power = np.array(room["Log10Power"]) - size
        curves.append(Curve("Empty room", room["Frequencies"], power, style=style))
    low, high = frequencies[[0, -1]]
    ticks = {f: f"{f:g}" for f in (1.0, 2.0, 5.0, 10.0, 20.0, 40.0) if low <= f <= high}
    peak = f"peak {example['PeakHz']:.1f} Hz" if example["PeakHz"] else "no peak"
    return Panel(
        f"{recording.label}, {example['Node']}: exponent {tables.decimals(exponent)}, {peak}",
        curves,
        Axis("Frequency (Hz)", (low, high), ticks, log=True),
        Axis(f"log₁₀ of {unit}"),
    )


def _figure(panels: list[Panel], files: list[str]) -> Figure:
    return Figure(
        curves_image(panels, Layout(columns=3, width=560, height=290)),
        "The fit on the spectrum: " + "; ".join(panel.title for panel in panels),
        "In each recording, the node whose R² is the median. The sidecars give every node's.",
        files,
    )
