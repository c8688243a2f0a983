"""The rejected spans, on each recording's time line."""

from matplotlib.artist import Artist
from matplotlib.patches import Patch

from megrel_bids.reports.blocks import Figure, Image, Section
from megrel_bids.reports.figures.axes import PAGE_WIDTH, Layout, drawing, shorten
from megrel_bids.reports.figures.colours import RULE, SERIES
from megrel_bids.reports.figures.curves import Axis, dress
from megrel_bids.reports.participant.subject import Participant, Recording, diagnostics_files

_CAUSES = ("ocular", "muscle", "jump", "annotation", "flat", "skip", "short")
_KEPT = "not rejected"


def section(participant: Participant) -> Section | None:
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
