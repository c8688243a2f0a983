"""How well whole maps tell the participants apart."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.fingerprints import fingerprints
from megrel_bids.reliability.maths.identification import accuracy, discriminability, i2c2
from megrel_bids.reliability.maths.whole_maps import Maps
from megrel_bids.reliability.study import MIN_LINKS, MIN_PARTICIPANTS, Study

_COLUMNS = [
    *("metric", "band", "accuracy", "discriminability", "i2c2", "chance", "n"),
    *("feature", "floor_accuracy", "floor_chance"),
]


def run(study: Study) -> None:
    rows = defaultdict(list)
    for kind, maps in study.link_maps():
        rows[kind.where].append(_row(kind.meas, kind.desc, maps) | {"feature": "connectivity"})
    if rows:
        study.notes.method(
            "Whole connectivity maps were assessed by identification accuracy [@finn2015], "
            "discriminability [@bridgeford2021] and the image intraclass correlation [@shou2013]."
        )
    for where, measure, band, values, of_rooms in fingerprints(study):
        if not (own := _departures(values)):
            study.leave_out(
                f"The fingerprint of {measure} in {where}",
                "too few of its values vary and are present in every recording",
            )
            continue
        row = _row(measure, band, own) | {"feature": "spectrum" if measure == "psd" else "power"}
        if of_rooms is not None and (rooms := _departures(of_rooms)):
            row["floor_accuracy"], row["floor_chance"] = accuracy(rooms)
        rows[where].append(row)
        study.notes.method(
            "The regions' spectra and band powers, each less the cohort's mean, were assessed as "
            "fingerprints by identification accuracy [@finn2015], discriminability "
            "[@bridgeford2021] and the image intraclass correlation [@shou2013]."
        )
    for where, found in rows.items():
        table = pd.DataFrame(found, columns=_COLUMNS)
        study.write("identification", [table], "The reliability of whole maps.", where)
    if not rows:
        study.leave_out("Identification", "there are no connectivity matrices to compare")


def _row(name: str, band: str, maps: Maps) -> dict[str, Any]:
    hits, chance = accuracy(maps)
    return {
        "metric": name,
        "band": band,
        "accuracy": hits,
        "discriminability": discriminability(maps),
        "i2c2": i2c2(maps),
        "chance": chance,
        "n": maps.n_repeated,
    }


def _departures(values: FloatArray) -> Maps | None:
    """Each map less the mean of all: what everyone shares, as 1/f, correlates any two near 1."""
    maps = Maps.complete(values)
    if maps.values.shape[1] < MIN_LINKS or maps.n_repeated < MIN_PARTICIPANTS:
        return None
    if not np.ptp(maps.values, axis=0).any():
        return None
    return replace(maps, values=maps.values - maps.values.mean(axis=0))
