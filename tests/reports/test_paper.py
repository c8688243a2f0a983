"""Which of the user's rows stand beside a paper's values."""

from types import SimpleNamespace

import pandas as pd
import pytest

from megrel_bids.reports.group import chance
from megrel_bids.reports.group import paper_section as paper

NODAL = {"metric": "iplv", "band": "theta", "measure": "strength", "threshold": "omst-gce"}
SEED = {
    "seed": "SM1",
    "metric": "oaec",
    "placement": "template",
    "participant": "",
    "reference": "canonical",
    "outcome": "whole",
}
OWN = {"participant": "01", "reference": "own"}
CASES = [("dimitriadis2018", "Nodal strength", NODAL, {"threshold": "none"})] + [
    (
        "wens2014",
        each["title"],
        SEED | (OWN if "over_participants" in each else {}),
        {"metric": "aec"},
    )
    for each in paper.papers()["wens2014"]["comparison"]
]


@pytest.mark.parametrize(("preset", "title", "studied", "added"), CASES)
def test_a_further_threshold_or_metric_does_not_replace_the_papers(
    preset, title, studied, added, monkeypatch
):
    comparison = next(c for c in paper.papers()[preset]["comparison"] if c["title"] == title)
    column = comparison["column"]
    name = SimpleNamespace(where=comparison["place"], suffix=comparison["file"]["suffix"])
    tables = [
        pd.DataFrame([studied | {column: value}, studied | added | {column: 9.0}])
        for value in (3.0, 2.0)
    ]
    real, twin = (SimpleNamespace(table=table, file="", name=name) for table in tables)
    monkeypatch.setattr(chance, "twin", lambda *_: twin)
    shown = paper._compare(SimpleNamespace(find=lambda **_: [real]), comparison)
    (row,) = shown.rows
    assert [row[shown.header.index(each)].order for each in ("Yours", "Yours, scrambled")] == [3, 2]
