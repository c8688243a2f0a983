"""Whether the regions' spectra and band powers tell people apart."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed
from megrel_bids.reports.labels import measure_name
from megrel_bids.wording import opening

_COLUMNS = NAME_AND_BAND | {
    "accuracy": ("Identified", tables.percent),
    "floor_accuracy": ("By the empty room", tables.percent),
    "chance": ("By chance", tables.percent),
    "discriminability": ("Discriminability", tables.estimate),
    "i2c2": ("I2C2", tables.icc),
}
_CAPTION = (
    "A map holds every region. The spectrum is the logarithm of the density, less each region's "
    "own mean of it. The cohort's mean map is taken off, and a person is identified if the "
    "best-correlated map of another repeat is their own."
)


def _pane(condition: Condition, _: pd.DataFrame, result: Result) -> list[Block | None]:
    if "feature" not in result.table:
        return []
    rows = result.table[result.table["feature"] != "connectivity"]
    names = ["Spectrum" if m == "psd" else opening(measure_name("", m)) for m in rows["metric"]]
    rows = rows.assign(name=names, band=rows["band"].replace("", "all"))
    return [tables.frame_table(rows, _COLUMNS, _CAPTION, [result.file])]


section = Tabbed(
    "identification",
    _pane,
    "Does a person's spectrum look like their own?",
    "The empty room has no brain in it, but goes through the person's own filters. Where it "
    "identifies people too, the head's shape is enough to.",
    "Fingerprints",
)
