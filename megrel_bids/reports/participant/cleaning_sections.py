"""What the cleaning found in each recording."""

from collections import Counter

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from megrel_bids.reports.blocks import Figure, Gallery, Image, Paragraph, Section, Tile, landscape
from megrel_bids.reports.figures.axes import PAGE_WIDTH, Layout, drawing, shorten
from megrel_bids.reports.figures.colours import RULE, SERIES, Scale
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image, dress
from megrel_bids.reports.participant.subject import Participant, Recording, diagnostics_files

_CAUSES = ("ocular", "muscle", "jump", "annotation", "flat", "skip", "short")
_KEPT = "not rejected"
_SCALE = Scale("Field, as a share of its peak", -1, 1, "RdBu_r")
_LEAST_SCALE_MM = 5  # so that a still head looks still


def rejected_spans(participant: Participant) -> Section | None:
    """The rejected spans, on each recording's time line."""
    recordings = participant.having("DurationSeconds")
    if not recordings:
        return None
    counts = ", ".join(f"{len(r.cleaning['Rejected'])} in {r.label}" for r in recordings)
    figure = Figure(
        _image(recordings),
        f"Time lines of the rejected spans: {counts}",
        f"Rejected spans: {counts}.",
        diagnostics_files(recordings),
    )
    return Section("Rejected spans", [figure], short_title="Time line")


def _image(recordings: list[Recording]) -> Image:
    found = {span["Cause"] for each in recordings for span in each.cleaning["Rejected"]}
    causes = [*_CAUSES, *sorted(found.difference(_CAUSES))]
    colours = {c: SERIES[i % len(SERIES)] for i, c in enumerate(causes) if c in found}
    names = {float(row): shorten(each.label, 30) for row, each in enumerate(recordings)}
    layout = Layout(
        width=PAGE_WIDTH, height=72 + 30 * len(names), left=22 + 7 * max(map(len, names.values()))
    )
    with drawing(1, layout, [_KEPT, *colours]) as canvas:
        axes = canvas.axes[0]
        for row, each in enumerate(recordings):
            lane = (row - 0.32, 0.64)
            axes.broken_barh([(0, each.cleaning["DurationSeconds"])], lane, color=RULE, lw=0)
            for cause, colour in colours.items():
                spans = [s for s in each.cleaning["Rejected"] if s["Cause"] == cause]
                bars = [(span["Onset"], span["Duration"]) for span in spans]
                # The edge keeps a span of a few samples in sight.
                axes.broken_barh(bars, lane, color=colour, lw=0.6)
        longest = max(each.cleaning["DurationSeconds"] for each in recordings)
        dress(axes, Axis("Time (s)", (0, longest)), Axis("", (len(names) - 0.5, -0.5), names))
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0, pad=7)
        key: dict[str, Artist] = {n: Patch(color=c) for n, c in {_KEPT: RULE, **colours}.items()}
        canvas.legend(key)
        return canvas.image()


def bad_channels(participant: Participant) -> Section:
    """Where the bad channels were."""
    tiles = {}
    recordings = participant.having("Layout")
    for each in recordings:
        bad = each.qc.get("BadChannels") or []
        if each.sensor_map is not None:
            names = ", ".join(bad) or "none"
            alt = f"Bad channels of {each.label}: {names}"
            tiles["", each.label] = Tile(each.sensor_map.marked(bad), alt, each.file("qc"), names)
    if tiles and not any(each.qc.get("BadChannels") for each in recordings):
        return Section("Bad channels", [Paragraph("No channel was bad in any recording.")])
    return Section(
        "Bad channels",
        [Gallery(tiles, None, "Seen from above, nose up; a dark site has a bad channel.")]
        if tiles
        else [],
        "They were rebuilt from the others. A cluster leaves that part of the brain poorly seen.",
    )


def components(participant: Participant) -> Section:
    """The independent components that were removed."""
    tiles = {}
    for each in participant.having("Components"):
        if each.sensor_map is None:
            continue
        layout, seen = each.cleaning["Layout"], Counter[str]()
        # The two planar gradiometers of a site have no common sign to average.
        is_mag = pd.Series(layout["Types"], layout["Names"]) == "mag"
        for component in each.cleaning["Components"]:
            field = pd.Series(component["Topography"], layout["Names"], dtype=float)
            seen[component["Kind"]] += 1
            name = f"{component['Kind']} {seen[component['Kind']]}"
            tiles[name, each.label] = Tile(
                each.sensor_map.image(field[is_mag] if is_mag.any() else field.abs(), _SCALE),
                f"Field pattern of the removed component {name} of {each.label}",
                each.file("diagnostics"),
                f"{component['Criterion']} {component['Score']:.2f}",
            )
    return Section(
        "Removed components",
        [
            Gallery(
                landscape(tiles), _SCALE.legend, "Seen from above, nose up. The sign is arbitrary."
            )
        ]
        if tiles
        else [],
        "An ocular pattern lies at the front, and a cardiac one is broad and strongest at the rim. "
        "A compact pattern elsewhere may be brain.",
        "Components",
    )


def movement(participant: Participant) -> Section | None:
    """The head's movement, where it was tracked."""
    recordings = participant.having("HeadMovement")
    if not recordings:
        return None
    tracks = {each.label: each.cleaning["HeadMovement"] for each in recordings}
    curves = [Curve(label, track["Times"], track["DistanceMm"]) for label, track in tracks.items()]
    farthest = max(max(track["DistanceMm"], default=0) for track in tracks.values())
    y = Axis("Distance (mm)", (0, 1.05 * max(farthest, _LEAST_SCALE_MM)))
    figure = Figure(
        curves_image([Panel("", curves, Axis("Time (s)"), y)], Layout(width=PAGE_WIDTH)),
        f"Head movement over time, at most {farthest:.1f} mm",
        "How far the head was from its starting position.",
        diagnostics_files(recordings),
    )
    return Section("Head movement", [figure], short_title="Movement")
