"""How well whole maps tell the participants apart."""

from collections import defaultdict

import pandas as pd

from megrel_bids.reliability.maths.identification import accuracy, discriminability, i2c2
from megrel_bids.reliability.study import Study


def run(study: Study) -> None:
    rows = defaultdict(list)
    for kind, maps in study.link_maps():
        hits, chance = accuracy(maps)
        rows[kind.where].append(
            {
                "metric": kind.meas,
                "band": kind.desc,
                "accuracy": hits,
                "discriminability": discriminability(maps),
                "i2c2": i2c2(maps),
                "chance": chance,
                "n": maps.n_repeated,
            }
        )
    for where, own in rows.items():
        study.write("identification", [pd.DataFrame(own)], "The reliability of whole maps.", where)
    if not rows:
        study.leave_out("Identification", "there are no connectivity matrices to compare")
        return
    study.notes.method(
        "Whole connectivity maps were assessed by identification accuracy [@finn2015], "
        "discriminability [@bridgeford2021] and the image intraclass correlation [@shou2013]."
    )
