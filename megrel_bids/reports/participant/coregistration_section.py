"""The head in the helmet, from three sides."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from megrel_bids.arrays import FloatArray
from megrel_bids.reports.blocks import Figure, Section
from megrel_bids.reports.figures.axes import Layout, drawing, set_title
from megrel_bids.reports.figures.colours import ACCENT, FLOOR, GREY, INK, SOFT
from megrel_bids.reports.folder import Json
from megrel_bids.reports.participant.subject import Participant, diagnostics_files

# Each view's directions to the right and up, from (right, anterior, superior).
_VIEWS = {
    "From the left": [(0, -1, 0), (0, 0, 1)],
    "From behind": [(1, 0, 0), (0, 0, 1)],
    "From above": [(1, 0, 0), (0, 1, 0)],
}
_POINTS: dict[str, tuple[str, Json]] = {
    "Sensors": ("Sensors", {"marker": "s", "ms": 2.6, "color": GREY, "mew": 0}),
    "HeadPoints": ("Digitised head", {"marker": "o", "ms": 2.8, "color": ACCENT, "mew": 0}),
    "DroppedPoints": ("Dropped points", {"marker": "x", "ms": 4.5, "color": INK}),
    "Fiducials": ("Fiducials", {"marker": "D", "ms": 5.5, "color": FLOOR, "mec": "white"}),
}
_VIEW_MM, _BAR_MM, _OUTLINE_POINTS = 310, 50, 48


def section(participant: Participant) -> Section | None:
    recordings = [each for each in participant.finished if each.diagnostics.get("Coregistration")]
    if not recordings:
        return None
    fits = [each.diagnostics["Coregistration"] for each in recordings]
    labels = [label for key, (label, _) in _POINTS.items() if any(fit[key] for fit in fits)]
    titles = [
        each.label + (f": error {error:.1f} mm" if error is not None else "")
        for each in recordings
        for error in [each.qc.get("CoregistrationErrorMm")]
    ]
    with drawing(len(fits), Layout(columns=2, width=620, height=270, left=4), labels) as canvas:
        marks: dict[str, Artist] = {}
        for axes, fit, title in zip(canvas.axes, fits, titles, strict=True):
            marks |= _draw(axes, fit)
            set_title(axes, title)
        canvas.legend({label: marks[label] for label in labels})
        image = canvas.image()
    alt = f"The scalp, digitised points and sensors from three sides. {'; '.join(titles)}"
    caption = "The grey shape is the scalp of the head model."
    return Section(
        "Coregistration",
        [Figure(image, alt, caption, diagnostics_files(recordings))],
        "The digitised points should fill the scalp's outline and not spill over it, the fiducials "
        "should sit at the ears and the nose, and the sensors should surround the head.",
    )


def _draw(axes: Axes, fit: Json) -> dict[str, Artist]:
    points = {key: np.array(fit[key], dtype=float).reshape(-1, 3) for key in ("Scalp", *_POINTS)}
    framed = np.vstack([points[key] for key in ("Scalp", "Sensors", "Fiducials")])
    centre = (framed.min(axis=0) + framed.max(axis=0)) / 2
    side = max(_VIEW_MM, 1.06 * np.ptp(framed, axis=0).max())
    # A far stray stays at its view's edge, or it would pass for a point of the next view.
    centred = {key: np.clip(p - centre, -0.48 * side, 0.48 * side) for key, p in points.items()}
    marks: dict[str, Artist] = {}
    for index, (name, directions) in enumerate(_VIEWS.items()):
        shift = np.array([index * side, 0])
        flat = {key: p @ np.transpose(directions) + shift for key, p in centred.items()}
        if len(flat["Scalp"]):
            axes.fill(*_outline(flat["Scalp"]).T, facecolor="#e9edf1", edgecolor=SOFT, lw=0.7)
        for key, (label, style) in _POINTS.items():
            marks[label] = axes.plot(*np.unique(flat[key], axis=0).T, ls="", **style)[0]
        axes.text(index * side, -0.58 * side, name, ha="center", color=SOFT)
    left, level = side / 2 - _BAR_MM / 2, -0.5 * side
    axes.plot([left, left + _BAR_MM], [level, level], color=INK, lw=1.2, clip_on=False)
    axes.text(side / 2, -0.58 * side, f"{_BAR_MM} mm", ha="center", color=SOFT)
    axes.set(xlim=(-side / 2, 2.5 * side), ylim=(-side / 2, side / 2), aspect="equal")
    axes.set_axis_off()
    return marks


def _outline(points: FloatArray) -> FloatArray:
    """The farthest point in each direction from the middle, going round."""
    x, y = (points - points.mean(axis=0)).T
    sector = np.floor(np.arctan2(y, x) / (2 * np.pi) * _OUTLINE_POINTS)
    order = np.lexsort((-np.hypot(x, y), sector))
    return points[order[np.unique(sector[order], return_index=True)[1]]]
