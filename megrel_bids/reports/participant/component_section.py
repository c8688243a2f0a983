"""The independent components that were removed."""

from collections import Counter

import pandas as pd

from megrel_bids.reports.blocks import Gallery, Section, Tile, landscape
from megrel_bids.reports.figures.colours import Scale
from megrel_bids.reports.participant.subject import Participant

_SCALE = Scale("Field, as a share of its peak", -1, 1, "RdBu_r")


def section(participant: Participant) -> Section:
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
