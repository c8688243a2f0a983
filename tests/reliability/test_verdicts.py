"""Verdicts on tables whose leakage, coupling and noise were planted."""

import numpy as np
import pandas as pd
import pytest

from megrel_bids.derivatives.names import SENSORS, ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.reliability.maths.floors import p_beyond_faint_floor
from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.reports.group_page import write_group_report
from tests.reliability.by_hand import run, table
from tests.reliability.fake_results import planted, square
from tests.reports.folders import Parsed

ATLAS, NODES, LINKS = "atlas-X", [f"n{index}" for index in range(12)], 66


def draw(stable, features, seed, people=30):
    return sum(planted(np.random.default_rng(seed), stable, (people, 2, features)))


def write(folder, kind, real, floor, reference, facts=lambda who, visit: {}, place=ATLAS):
    """`kind` is a metric, for links; or a table's suffix and key columns."""
    writer = ResultWriter(folder, {"SettingsHash": "0"})
    for who, visit in np.ndindex(real.shape[:2]):
        stem = f"sub-{who}_ses-{visit + 1}_task-rest"
        writer.json(ResultName(stem, "qc", extension=".json"), facts(who, visit))
        for data, values in (("", real[who, visit]), ("floor", floor[who, visit])):
            sidecar = {"NoiseReference": reference} if data and reference else {}
            if isinstance(kind, str):
                name = ResultName(stem, "relmat", place, meas=kind, desc="alpha", data=data)
                writer.matrix(name, NODES, square(values, len(NODES)), sidecar)
            else:
                rows = pd.DataFrame(kind[1] | {"value": values})
                writer.table(ResultName(stem, kind[0], ATLAS, data=data), rows, sidecar)
    record = run(folder, analyses=["headline"])["Conditions"][0]
    return table(folder, "headline"), " ".join(record["Warnings"])


def page(folder):
    return Parsed(write_group_report(folder)).text


@pytest.mark.parametrize(
    ("share", "said"), [(1.0, "explained by the floor"), (0.7, None), (0.2, "undecided")]
)
def test_the_share_tells_leakage_from_coupling_where_two_iccs_cannot(tmp_path, share, said):
    leakage, coupling = np.sqrt(share) * draw(0.9, LINKS, 0), draw(0.9, LINKS, 1)
    real, floor = leakage + np.sqrt(1 - share) * coupling, leakage + 0.1 * draw(0, LINKS, 2)
    row = write(tmp_path, "aec", real, floor, "scrambled")[0].iloc[0]

    def stable(values):
        return sum(np.cov(values[..., link].T)[0, 1] for link in range(LINKS))

    assert row.leakage_share == pytest.approx(1 - stable(real - floor) / stable(real), abs=1e-5)
    assert row.leakage_share == pytest.approx(share, abs=0.05)
    assert row.floor_icc > 0.8
    assert row.verdict == (said or "explained by the floor")
    assert f"{min(row.leakage_share, 1):.0%} leakage" in page(tmp_path)


def test_a_floor_that_is_reliable_in_its_own_way_explains_nothing(tmp_path):
    real, floor = draw(0.9, LINKS, 0), draw(0.9, LINKS, 1)
    assert write(tmp_path, "plv", real, floor, "scrambled")[0].verdict[0] == "undecided"


@pytest.mark.parametrize("reference", ["scrambled", None, "emptyroom", "white"])
def test_only_a_scrambled_floor_lifts_connectivity(tmp_path, reference):
    rows, warnings = write(tmp_path, "pli", draw(0.8, LINKS, 0), draw(0, LINKS, 1), reference)
    older = reference in ("emptyroom", "white")
    assert rows.verdict[0] == ("undecided" if older else "above the floor")
    assert np.isnan(rows.leakage_share[0]) == np.isnan(rows.links_above_floor[0]) == older
    assert bool(list(tmp_path.glob("group/*abovefloor.tsv"))) != older
    assert ("an older one" in warnings) == ("an older one" in page(tmp_path)) == older
    assert ("do not state their NoiseReference" in warnings) == (reference is None)


@pytest.mark.parametrize("metric", ["lcaec", "pli"])
def test_a_graph_of_envelopes_is_never_above_the_floor(tmp_path, metric):
    keys = {"metric": metric, "band": "alpha", "threshold": "none", "density": 1, "node": None}
    kind = "graph", keys | {"measure": ["global_efficiency"]}
    rows, _ = write(tmp_path, kind, draw(0.95, 1, 0), draw(0, 1, 1), "scrambled")
    assert rows.verdict[0] == ("undecided" if metric == "lcaec" else "above the floor")
    assert ("sources only burst" in page(tmp_path)) == (metric == "lcaec")


@pytest.mark.parametrize("metric", ["aec", "lcaec", "pli"])
@pytest.mark.parametrize("place", [SENSORS, ATLAS])
def test_envelopes_at_the_sensors_get_no_verdict_link_or_low_share(tmp_path, metric, place):
    real, floor = draw(0.9, LINKS, 0), 0.1 * draw(0, LINKS, 1)
    row = write(tmp_path, metric, real, floor, "scrambled", place=place)[0].iloc[0]
    withheld = place == SENSORS and metric != "pli"
    assert row.verdict == ("undecided" if withheld else "above the floor")
    assert np.isnan(row.links_above_floor) == np.isnan(row.leakage_share) == withheld
    text = page(tmp_path)
    assert ("sources only burst" in text) == ("Single links above" not in text) == withheld


@pytest.mark.parametrize("share", [0.1, 1.0])
def test_a_single_feature_has_a_leakage_share_only_if_that_is_most_of_it(tmp_path, share):
    keys = {"metric": "plv", "band": "alpha", "threshold": "none", "density": 1, "node": None}
    floor = np.sqrt(share) * draw(0.9, 1, 0)
    real = floor + np.sqrt(1 - share) * draw(0.9, 1, 1)
    rows, _ = write(tmp_path, ("graph", keys | {"measure": ["degree"]}), real, floor, "scrambled")
    assert rows.leakage_share[0] == pytest.approx(1 if share == 1 else np.nan, nan_ok=True)


def test_a_single_feature_has_no_share_if_its_floor_may_be_chance(tmp_path):
    keys = {"metric": "pli", "band": "alpha", "threshold": "none", "density": 1, "node": None}
    floor = draw(0, 1, 0)
    floor[:, 1] += 0.25 * floor[:, 0] - np.polyfit(*floor[..., 0].T, 1)[0] * floor[:, 0]
    rows, _ = write(tmp_path, ("graph", keys | {"measure": ["degree"]}), floor, floor, "scrambled")
    assert rows.floor_low[0] < 0 < rows.floor_icc[0]
    assert np.isnan(rows.leakage_share[0])


def test_the_first_screen_names_the_strongest_link_and_not_its_more_reliable_copy(tmp_path):
    real, floor = 0.01 * draw(0, LINKS, 0), 0.01 * draw(0, LINKS, 1)
    real[..., :1], real[..., 1:2] = 0.6 + 0.1 * draw(0.8, 1, 2), 0.2 + 0.1 * draw(0.99, 1, 3)
    write(tmp_path, "pli", real, floor, "scrambled")
    links = table(tmp_path, f"{ATLAS}_abovefloor").query("q < 0.05")
    assert links.node2.tolist() == ["n2", "n1"]
    assert links.excess.tolist() == pytest.approx((real - floor).mean(axis=(0, 1))[[1, 0]])
    assert "The clearest is n0 to n1," in page(tmp_path)


@pytest.mark.parametrize("form", ["1,1", "3,1"])
@pytest.mark.parametrize("share", [0.01, 0.1])
def test_a_faint_floor_that_is_perfectly_reliable_lifts_one_link_in_twenty(share, form):
    floor = np.sqrt(share) * draw(1, 20_000, 0, people=16)
    real = floor + np.sqrt(1 - share) * draw(0, 20_000, 1, people=16)
    p = p_beyond_faint_floor(icc(real, form), real, floor, form)
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.01)
    assert np.isnan(p_beyond_faint_floor(icc(real, form), real, real, form)).all()


@pytest.mark.parametrize("ghosts", [True, False])
def test_envelope_links_that_the_shifted_twin_has_too_are_not_above_the_floor(tmp_path, ghosts):
    real, floor = 5 + draw(0.9, LINKS, 0), draw(0, LINKS, 1)
    twin, writer = ghosts * real + 0.1 * floor, ResultWriter(tmp_path, {"SettingsHash": "0"})
    for who, visit in np.ndindex(real.shape[:2]):
        stem = f"sub-{who}_ses-{visit + 1}_task-rest"
        name = ResultName(stem, "relmat", ATLAS, meas="lcaec", desc="alpha", data="shifted")
        writer.matrix(name, NODES, square(twin[who, visit], len(NODES)), {})
    row = write(tmp_path, "lcaec", real, floor, "scrambled")[0].iloc[0]
    assert row.verdict == ("undecided" if ghosts else "above the floor")
    assert row.links_above_floor == (0 if ghosts else LINKS)
    assert ("sources only burst" in page(tmp_path)) == ghosts


POWER = "power", {"node": NODES, "band": "alpha", "measure": "dipole_power"}


@pytest.mark.parametrize(
    ("brain", "said"), [(30, "above the floor"), (0.1, "explained by the floor")]
)
def test_a_reliable_room_explains_power_only_if_it_is_much_of_it(tmp_path, brain, said):
    room = np.exp(0.3 * draw(0.95, 12, 0))
    real = 1e-20 * (room + brain * np.exp(0.3 * draw(0.8, 12, 1)))
    rows, _ = write(tmp_path, POWER, real, 1e-20 * room, "emptyroom")
    assert rows.set_index("measure").verdict.to_dict() == {
        "dipole_power": said,
        "log_dipole_power": said,
    }
    assert rows.noise_share[0] == rows.noise_share[1] == pytest.approx(float(brain < 1), abs=0.05)
    assert "log dipole power in alpha is" in page(tmp_path)


@pytest.mark.parametrize("key", ["EmptyRoom", "EmptyRoomDigest"])
@pytest.mark.parametrize("sharing", [5, 30])
def test_a_room_that_repeats_share_is_no_floor(tmp_path, key, sharing):
    room = np.exp(draw(0, 12, 0))
    room[:sharing, 1] = room[:sharing, 0]

    def facts(who, visit):
        return {"EmptyRoom": f"{who} {visit}"} | {key: f"{who} {visit * (who >= sharing)}"}

    real = room + np.exp(draw(0.9, 12, 1))
    rows, warnings = write(tmp_path, POWER, real, room, "emptyroom", facts)
    assert f"{sharing} participants have one empty room" in warnings
    logarithm = rows.iloc[1]
    if sharing == 30:
        assert logarithm.verdict == "no floor"
    else:
        assert (logarithm.n_paired, logarithm.verdict) == (25, "above the floor")
        assert abs(logarithm.floor_icc) < 0.15
