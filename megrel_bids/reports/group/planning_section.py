"""The repeats and participants that a new study needs."""

import numpy as np
import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Paragraph, Section
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.robust import OLDER_RESULTS
from megrel_bids.wording import counted

# By goal: a panel's title and axes, and a table's heading.
_GOALS = {
    "icc": ("To reach an ICC", "Target ICC", "Repeats to average", "Repeats for ICC {:g}"),
    "effect": (
        "To detect a group difference",
        "True effect (Cohen's d)",
        "People per group",
        "Per group for d {:g}",
    ),
    "width": (
        "To measure the ICC itself",
        "Width of its interval",
        "People",
        "People for width {:g}",
    ),
}
_NEEDED = ["needed", "needed_low", "needed_high"]
_MOST_SHOWN = 9999


def section(condition: Condition) -> Section:
    def pane(rows: pd.DataFrame, result: Result) -> list[Block | None]:
        design = Paragraph(_design(condition, rows))
        if "needed" not in rows:
            needed = rows["repeats"].where(rows["goal"] == "icc", rows["participants"])
            rows = rows.assign(needed=needed, needed_low=np.nan, needed_high=np.nan)
        curves = _curves(condition.in_best_band(rows), result.file)
        return [design, curves, _table(condition, rows, result.file)]

    power = condition.folder.group_record["Settings"]["statistical_power"]
    return Section(
        "How many repeats and people do you need?",
        condition.place_tabs("planning", pane),
        "For a feature with the measure's mean ICC, taken at face value: what the floor explains "
        "is not brain, and more data will not make it so. Group sizes are for a two-sample t test "
        f"with {100 * power:g}% power and one visit each.",
        "Planning",
    )


def _design(condition: Condition, rows: pd.DataFrame) -> str:
    """The recordings that the numbers are for."""
    if condition.is_split:
        return (
            "A repeat here is as long as half of a recording, and comes from the same sitting. "
            "What changes from day to day passes for stable, so a new study will need more."
        )
    if "planned_runs" not in rows:
        return f"Planned for as many runs in a visit as here, with no range. {OLDER_RESULTS}"
    planned, here = int(rows["planned_runs"].iloc[0]), rows["pilot_runs"].max()
    text = f"Planned for {counted(planned, 'run')} in each visit (reliability.planned_runs), "
    text += f"{'each ' * (planned > 1)}as long as a recording here."
    if here > 1:
        text += f" The ICCs elsewhere on this page are of the mean of {here:.3g} runs"
        text += "." if float(here).is_integer() else ", on average."
    if planned > here and rows["planned_icc"].equals(rows["icc"]):
        text += " These recordings show no gain from a further run, so none is assumed."
    if condition.record["RepeatKind"] != "session":
        text += (
            " The repeats here are not sessions. If they were recorded in one visit, what changes "
            "from day to day passes for stable, and a new study will need more."
        )
    return text


def _curves(rows: pd.DataFrame, file: str) -> Figure | None:
    panels = []
    for goal, (title, x_label, y_label, _) in _GOALS.items():
        own = rows[rows["goal"] == goal].dropna(subset="needed")
        curves = [
            Curve(name if band in name.lower() else f"{name}, {band}", p["target"], p["needed"])
            for (name, band), part in own.groupby(["name", "band"], sort=False)
            for p in [part.sort_values("target")]
        ]
        if curves:
            x = Axis(
                x_label, ticks={target: f"{target:g}" for target in sorted(set(own["target"]))}
            )
            limits = (
                0.85 * 10 ** np.floor(np.log10(own["needed"].min())),
                2.2 * own["needed"].max(),
            )
            panels.append(Panel(title, curves, x, Axis(y_label, limits, log=True)))
    if not panels:
        return None
    return Figure(
        curves_image(panels, Layout(width=410, height=280)),
        "Repeats and participants needed, against the target ICC, the effect and the precision",
        "Each measure in its most reliable band, on logarithmic scales.",
        [file],
    )


def _table(condition: Condition, rows: pd.DataFrame, file: str) -> Block | None:
    wide = rows.drop_duplicates(["name", "band"])
    columns = dict(NAME_AND_BAND, icc=("ICC", tables.icc))
    if "planned_icc" in rows and (rows["pilot_runs"] > 1).any():
        columns |= {"icc": ("ICC here", tables.icc), "planned_icc": ("As planned", tables.icc)}
    for goal, (*_, heading) in _GOALS.items():
        for target, part in rows[rows["goal"] == goal].groupby("target"):
            name, answers = heading.format(target), part[_NEEDED].itertuples(index=False, name=None)
            wide = wide.merge(part[["name", "band"]].assign(**{name: list(answers)}), "left")
            columns[name] = (name, _answer)
    caption = "A dash means that no number is enough, since the ICC is not above zero."
    if "planned_icc" in rows:
        caption = (
            f"In brackets: the answers over the ICC's {condition.confidence} interval. To be safe, "
            f"plan for the upper one; ∞ means that the ICC may be zero. {caption} Widths are those "
            "of F's interval; the robust one can be wider."
        )
    return tables.frame_table(wide, columns, caption, [file])


def _answer(needed: tuple[float, float, float]) -> tables.Cell:
    if pd.isna(needed[0]):
        return tables.Cell(tables.MISSING)
    usual, low, high = map(_count, needed)
    is_bare = pd.isna(needed[1]) or low == high
    return tables.Cell(usual if is_bare else f"{usual} ({low}–{high})", needed[0])


def _count(number: float) -> str:
    if pd.isna(number):
        return "∞"
    return f">{_MOST_SHOWN}" if number > _MOST_SHOWN else f"{number:.0f}"
