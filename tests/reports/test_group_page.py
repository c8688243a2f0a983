import shutil
from urllib.parse import unquote

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from megrel_bids.derivatives.names import ResultName
from megrel_bids.errors import MegrelError
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.group import agreement_section as agreement
from megrel_bids.reports.group import answer_section as answer
from megrel_bids.reports.group import findings
from megrel_bids.reports.group import paper_section as paper
from megrel_bids.reports.group.condition import conditions
from megrel_bids.reports.group_page import write_group_report
from tests.reliability.by_hand import PLV, write_cohort
from tests.reports import folders
from tests.reports.folders import Parsed

OVERVIEW = ("icc", "headline")


def test_every_analysis_has_its_section(drawn):
    sections = Parsed(drawn / "group.html").sections
    assert [name for name in sections if not name.startswith("c2-")] == [
        *("answer", "table", "maps", "fingerprints", "floor", "links", "identity", "leakage"),
        *("graphs", "agreement", "length", "planning", "covariates", "recordings", "methods"),
    ]


def test_the_answer_tells_the_planted_story(drawn):
    text = Parsed(drawn / "group.html").text
    assert "The reliability of PLV is explained by the floor" in text
    assert "Connectivity: lcAEC in alpha is" in text
    assert "The clearest is <i onclick=alert(1)>$x^$ to precentral-rh" in text
    assert "From 12 participants with 2 sessions each." in text
    assert "Only 4 participants have repeats." in text
    assert "sub-02_ses-3_task-rest failed: The file is cut short." in text


def test_each_cell_shows_its_row_of_the_table(drawn):
    described = Parsed(drawn / "group.html").values("td", "title")
    table = pd.read_csv(drawn / "group/task-rest_headline.tsv", sep="\t")
    row = table.query("feature == 'connectivity' and metric == 'plv'").iloc[0]
    assert (
        f"PLV alpha: ICC {row.icc:.2f} ({row.ci_low:.2f} to {row.ci_high:.2f}), {row.grade}, "
        f"floor {row.floor_icc:.2f} ({row.floor_low:.2f} to {row.floor_high:.2f}), "
        f"leakage {np.clip(row.leakage_share, 0, 1):.0%}, explained by the floor, 12 participants"
    ) in described


@pytest.mark.parametrize("name", ["group.html", "sub-02.html"])
def test_every_link_leads_somewhere_and_every_figure_names_a_file(drawn, name):
    page = Parsed(drawn / name)
    for link in page.values("a", "href"):
        assert link[1:] in page.sections if link[0] == "#" else (drawn / unquote(link)).is_file()
    assert len(set(page.sections)) == len(page.sections)
    assert page.text.count("Numbers: ") == sum(tag == "figure" for tag, _ in page.tags)


def test_a_moved_folder_gives_the_same_bytes(drawn, tmp_path):
    moved = shutil.copytree(drawn, tmp_path / "else [where]")
    (moved / "group.html").unlink()
    assert write_group_report(moved).read_bytes() == (drawn / "group.html").read_bytes()


def test_another_tools_bare_tables(tmp_path):
    folders.small_cohort(tmp_path, 5, sensors=6, floor=False)
    for path in tmp_path.rglob("*.json"):
        path.unlink()
    page = Parsed(
        write_group_report(folders.analyse(tmp_path, analyses=(*OVERVIEW, "sensorsource")))
    )
    assert {"answer", "maps", "sensor-source"} <= set(page.sections)
    assert "No floor was measured" in page.text
    assert "Simulated" not in page.text
    assert "We analysed" not in page.text
    assert any("highest at MEG0" in alt for alt in page.values("img", "alt"))


def test_the_sensors_floor_comes_with_its_caveat(tmp_path, drawn):
    folders.small_cohort(tmp_path, 8, regions=0, sensors=5)
    page = Parsed(write_group_report(folders.analyse(tmp_path, analyses=("headline",))))
    assert "At the sensors the floor of power has no head in it" in page.text
    assert (
        "At the sensors the floor of power has no head in it"
        not in Parsed(drawn / "group.html").text
    )


def test_a_condition_without_repeats_says_so(tmp_path):
    folders.small_cohort(tmp_path, 3)
    folders.small_cohort(tmp_path, 3, task="once", sessions=1)
    page = Parsed(write_group_report(folders.analyse(tmp_path, analyses=OVERVIEW)))
    assert "There is no table of mean ICCs for task-once" in page.text
    assert page.sections[0] == "answer"


def test_dense_maps_are_drawn(tmp_path):
    folders.small_cohort(tmp_path, 3, regions=4)
    rng = np.random.default_rng(0)
    for qc in list(tmp_path.rglob("*_qc.json")):
        stem = qc.name.removesuffix("_qc.json")
        for hemi in "LR":
            name = ResultName(
                stem, "map", "space-fsaverage", hemi, "V1", "oaec", "alpha", "", ".func.gii"
            )
            values = nib.gifti.GiftiDataArray(rng.random(10242, dtype=np.float32))
            nib.save(nib.GiftiImage(darrays=[values]), name.path(tmp_path))
    page = Parsed(write_group_report(folders.analyse(tmp_path, analyses=("maps",))))
    assert sum("oAEC from V1 in alpha on the cortex" in a for a in page.values("img", "alt")) == 1


def test_nothing_to_draw(tmp_path):
    with pytest.raises(MegrelError, match="Run the group level") as caught:
        write_group_report(tmp_path)
    assert caught.value.exit_code == 66


def test_the_papers_values_stand_beside_the_users(drawn, tmp_path):
    shutil.copytree(drawn / "group", tmp_path / "group")
    folders.update_json(tmp_path / "group/group.json", Preset="pourmotabbed2022")
    (table,) = paper.section(conditions(Folder(tmp_path))[0]).blocks[0].panes["Source space"]
    own = pd.read_csv(tmp_path / "group/task-rest_atlas-DK_desc-graph_icc.tsv", sep="\t")
    icc = own.query("metric == 'lcaec' and measure == 'path_length'")["icc"].item()
    row = ["lcAEC", "path length", "alpha", f"{icc:.2f}", "0.81"]
    assert row in [[cell.text for cell in cells] for cells in table.rows]


def test_rounding_never_contradicts_a_grade(drawn):
    condition = conditions(Folder(drawn))[0]
    shown = [condition.icc_text(icc) for icc in (0.7499, 0.75, 0.397, 0.744, -0.001, -0.2)]
    assert shown == ["0.749", "0.75", "0.397", "0.74", "0.00", "−0.20"]


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        (
            ("explained by the floor", "above the floor"),
            "PLI in beta is the most reliable measure that beats",
        ),
        (
            ("explained by the floor", "undecided"),
            "PLI in beta may be reliable, but no measure clearly",
        ),
        (("explained by the floor", "not reliable"), "Whatever is reliable here is explained"),
        (("no floor", "no floor"), "PLV in alpha is the most reliable measure"),
        (("not reliable", "not reliable"), "No measure shown here is reliable"),
    ],
)
def test_the_headline_prefers_what_beats_its_floor(verdicts, expected):
    rows = pd.DataFrame(
        {
            "metric": ["plv", "pli"],
            "band": ["alpha", "beta"],
            "icc": [0.9, 0.5],
            "verdict": verdicts,
        }
    ).assign(measure="", threshold="", feature="connectivity")
    rows = rows.assign(n=16, difference=0.5, difference_low=0.4)
    assert findings.headline(rows, 0.95).startswith(expected)


@pytest.mark.parametrize(("tried", "ending"), [(2, "beats its floor"), (30, "may be luck")])
def test_a_narrow_win_among_many_measures_may_be_luck(tried, ending):
    rows = pd.DataFrame({"verdict": ["above the floor"] + ["not reliable"] * (tried - 1)})
    rows = rows.assign(metric="pli", band="beta", measure="", threshold="", feature="connectivity")
    rows = rows.assign(icc=0.5, n=16, difference=0.5, difference_low=0.1)
    assert findings.headline(rows, 0.95).endswith(ending)


@pytest.mark.parametrize(("icc", "ending"), [(0.7, "beats its floor"), (0.6, "may be luck")])
def test_power_must_beat_the_luck_of_a_single_number_however_narrow_its_interval(icc, ending):
    """The upper 0.25% of F(15, 15) starts at 4.67, which is an ICC of 0.65."""
    rows = pd.DataFrame({"verdict": ["above the floor"] + ["not reliable"] * 19})
    rows = rows.assign(metric="", band="beta", measure="relative", threshold="", feature="power")
    rows = rows.assign(icc=icc, ci_low=icc - 0.05, n=16, k=2, noise_share=0.0)
    assert findings.headline(rows, 0.95).endswith(ending)


def test_limits_of_agreement_match_bland_and_altmans_example():
    # Peak flow by two meters (Lancet, 1986): a mean difference of -2.1 and an SD of 38.8 l/min.
    large = [494, 395, 516, 434, 476, 557, 413, 442, 650, 433, 417, 656, 267, 478, 178, 423, 427]
    mini = [512, 430, 520, 428, 500, 600, 364, 380, 658, 445, 432, 626, 260, 477, 259, 350, 451]
    rows = pd.DataFrame(
        {"participant": [*range(17)] * 2, "repeat": [3] * 17 + [1] * 17, "value": large + mini}
    )
    low, mean, high = agreement.limits_of_agreement(agreement.first_two_repeats(rows))
    assert mean == pytest.approx(-2.1, abs=0.05)
    assert (high - low) / (2 * 1.96) == pytest.approx(38.8, abs=0.05)


def first_screen(root):
    (block,) = answer.section(conditions(Folder(root))[0]).blocks[:1]
    return next(iter(block.panes.values()))[0] if hasattr(block, "panes") else block


def test_the_answer_names_the_commonest_warning(tmp_path):
    folders.small_cohort(tmp_path, 3, regions=4, floor=False)
    for index, path in enumerate(sorted(tmp_path.rglob("*_qc.json"))[:4]):
        common = f"Only {40 + index} s were clean. Record for longer."
        folders.update_json(path, Warnings=[common] if index else ["No empty room."])
    assert first_screen(folders.analyse(tmp_path, analyses=OVERVIEW)).limits[-1] == (
        "In 3 of 6 recordings: Only 41 to 43 s were clean. "
        "See “Recordings” for this and 1 other warning."
    )


def test_an_answer_of_nothing_reliable_points_to_reliable_graphs(tmp_path):
    folders.small_cohort(tmp_path, regions=10, metrics=("pli",), floor=False)
    for path in tmp_path.rglob("*_power.*"):
        path.unlink()
    found = first_screen(folders.analyse(tmp_path, analyses=OVERVIEW))
    assert found.headline.startswith("No measure shown here")
    assert found.findings[-1][0] == "Graph measures are not counted here."


def test_constant_tables_are_called_so(tmp_path):
    write_cohort(tmp_path, np.ones((3, 2, 6)))
    assert "No feature varies" in first_screen(folders.analyse(tmp_path, analyses=OVERVIEW)).text


def test_a_length_curve_without_the_whole_recordings_says_so(tmp_path):
    values = np.random.default_rng(0).random((3, 2, 6))
    for name in (PLV, f"{PLV}_data-first30s"):
        write_cohort(tmp_path, values, name=name)
    page = Parsed(write_group_report(folders.analyse(tmp_path, analyses=("length",))))
    assert "The whole recordings, whose length is not known" in page.text


def test_bare_tables_take_the_preset_of_the_group_level(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/megrel-group.toml").write_text('preset = "garces2016"')
    assert Folder(tmp_path).preset == "garces2016"
