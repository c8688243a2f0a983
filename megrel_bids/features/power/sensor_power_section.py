"""Power at each type of sensor and in the helmet's regions, beside that of the empty rooms."""

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import HELMET, SENSORS
from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Block, Gallery, Section, Table, Tile, present, tabs
from megrel_bids.reports.figures.colours import ICC_SCALE, Scale
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.icc_grid import icc_grid
from megrel_bids.reports.group.paper_section import paper_figures
from megrel_bids.reports.painters import painter_for
from megrel_bids.wording import opening

_DATA = {"": "Participants", "floor": "Empty rooms"}
_MEAN_SCALE = Scale("Share of the band's highest sensor", 0.0, 1.0)
_ROOM_COLUMNS = {"where": ("Where", tables.text)} | NAME_AND_BAND
_ROOM_COLUMNS |= {
    "icc": ("Mean ICC", tables.icc),
    "interval": ("Interval", tables.text),
    "icc_max": ("Highest", tables.icc),
    "significant": ("Above 0 after FDR", tables.count),
    "features": ("Of", tables.count),
}


def section(condition: Condition) -> Section | None:
    if "sensor_power" not in paper_figures(condition):
        return None
    layout = condition.diagnostics.get("Cleaning", {}).get("Layout", {})
    types = dict(zip(layout.get("Names", []), layout.get("Types", []), strict=True))
    panes = {}
    for kind, title in labels.SENSOR_TYPES.items():
        sensors = [name for name, own in types.items() if own == kind]
        panes[title] = present(
            _regions(condition, kind, "absolute"),
            _regions(condition, kind, "relative"),
            *_sensors(condition, sensors),
        )
    return Section(
        "How reliable is power over the helmet?",
        tabs(panes),
        "No one is in an empty room, so its ICC shows what the room and chance alone give.",
        "Helmet",
    )


def _regions(condition: Condition, kind: str, measure: str) -> Table | None:
    parts, files = [], []
    for data, name in _DATA.items():
        if result := condition.one("icc", where=HELMET, desc="power", data=data):
            rows = condition.rows(result)
            files.append(result.file)
            wanted = [measure, "alpha_frequency"] if measure == "absolute" else [measure]
            rows = rows[rows["node"].str.endswith(f"-{kind}") & rows["measure"].isin(wanted)]
            region = rows["node"].str.removesuffix(f"-{kind}").str.replace("-", ", ")
            column = rows["band"].where(rows["measure"] == measure, "alpha frequency")
            parts.append(rows.assign(data=name, region=region, column=column))
    if not parts:
        return None
    iccs = pd.concat(parts).set_index(["data", "region", "column"])["icc"]
    title = opening(labels.measure_name("", measure))
    return icc_grid(iccs, ["Of", "Region"], title, "The ICC of each region's mean.", files)


def _sensors(condition: Condition, sensors: list[str]) -> list[Block]:
    painter = painter_for(SENSORS, sensors, condition.diagnostics) if sensors else None
    iccs, means = {}, {}
    for data, name in _DATA.items():
        result = condition.one("icc", where=SENSORS, desc="power", data=data)
        if painter is None or result is None:
            continue
        rows = condition.rows(result)
        rows = rows[rows["node"].isin(sensors) & (rows["measure"] == "absolute")]
        for band, part in rows.dropna(subset="icc").groupby("band", sort=False):
            icc, mean = (part.set_index("node")[column] for column in ("icc", "mean"))
            alt = f"{name}: ICC of absolute power in {band}, highest at {icc.idxmax()}"
            note = f"mean {tables.decimals(icc.mean())}"
            iccs[name, band] = Tile(painter.image(icc, ICC_SCALE), alt, result.file, note)
            if not data:
                alt = f"Mean absolute power in {band}, highest at {mean.idxmax()}"
                image = painter.image(mean / np.max(mean), _MEAN_SCALE)
                means[name, band] = Tile(image, alt, result.file)
    if painter is None or not means:
        return []
    return [
        Gallery(iccs, ICC_SCALE.legend, painter.views, "ICC of absolute power at each sensor"),
        Gallery(means, _MEAN_SCALE.legend, painter.views, "Mean absolute power"),
    ]


def empty_room_section(condition: Condition) -> Section | None:
    result = condition.one("emptyrooms")
    if result is None:
        return None
    rows = condition.rows(result)
    rows = rows.assign(
        where=rows["place"].map(labels.place_name), interval=tables.spans(rows, "ci_low", "ci_high")
    )
    caption = f"Means over all types of sensor, with {condition.confidence} intervals."
    return Section(
        "Are the empty rooms unreliable, as they should be?",
        present(tables.frame_table(rows, _ROOM_COLUMNS, caption, [result.file])),
        "An ICC well above 0 here means that something other than the brain tells the participants "
        "apart, such as the dates of their visits.",
        "Rooms",
    )
