"""The head's movement, where it was tracked."""

from megrel_bids.reports.blocks import Figure, Section
from megrel_bids.reports.figures.axes import PAGE_WIDTH, Layout
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.participant.subject import Participant, diagnostics_files

_LEAST_SCALE_MM = 5  # so that a still head looks still


def section(participant: Participant) -> Section | None:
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
