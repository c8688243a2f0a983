"""The single links whose ICC beats their floor."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Paragraph
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed

_PER_SET = 20
_COLUMNS = NAME_AND_BAND | {
    "node1": ("From", tables.text),
    "node2": ("To", tables.text),
    "icc": ("ICC", tables.icc),
    "floor_icc": ("Floor", tables.icc),
    "difference": ("Difference", tables.estimate),
    "q": ("q", tables.p_value),
}


def _links(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block | None]:
    sure = int((rows["q"] < condition.level).sum())
    rate = f"a false discovery rate (q) of {100 * condition.level:g}% in each metric and band"
    clearest = rows.sort_values("p", kind="stable").groupby(["metric", "band"]).head(_PER_SET)
    caption = (
        f"Up to {_PER_SET} links of each metric and band, the clearest first. Those with a high q "
        "pass only without the correction, as some do by chance alone."
    )
    found = (
        f"Links above their floor at {rate}: {sure}. Leakage also spreads a true link to its "
        "neighbours, so read each as an area."
        if sure
        else f"No link is above its floor at {rate}."
    )
    return [Paragraph(found), tables.frame_table(clearest, _COLUMNS, caption, [result.file])]


section = Tabbed(
    "abovefloor",
    _links,
    "Which links are above the floor?",
    "A person's head, and so the leakage between their signals, is the same at each visit. "
    "That alone can make a link reliable. The floor shows by how much: it is the link's ICC "
    "in the scrambled recordings, which keep each person's spectra and leakage and lose all "
    "other coupling. True coupling at zero lag looks like leakage, and counts as floor. A "
    "lone source that bursts makes the envelopes around it beat their floor. So links of "
    "envelopes are not tested at the sensors, and between regions they must also beat a "
    "second floor that keeps the bursts.",
    "Floor",
)
