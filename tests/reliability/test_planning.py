"""Plans for other numbers of runs than the pilot's, against planted variances."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from megrel_bids.reports.group_page import write_group_report
from tests.reliability.by_hand import run, table, write_matrix
from tests.reports.folders import Parsed, small_cohort

NODES = [f"n{index}" for index in range(21)]
PERSON, VISIT, RUN = 0.36, 0.1, 0.54


def pilot(folder, runs, people=30):
    """`runs` are the numbers that the participants have, in turn. Later runs are shifted."""
    rng = np.random.default_rng(0)
    for who in range(people):
        stable = np.sqrt(PERSON) * rng.standard_normal(210)
        for visit in (1, 2):
            own = stable + np.sqrt(VISIT) * rng.standard_normal(210)
            for number in range(runs[who % len(runs)]):
                values = own + 3 * number * (len(runs) == 1) + np.sqrt(RUN) * rng.normal(size=210)
                write_matrix(folder, f"sub-{who}_ses-{visit}_task-rest_run-{number}", values, NODES)


def true_icc(runs):
    return PERSON / (PERSON + VISIT + RUN / runs)


def plan(folder, **options):
    record = run(folder, analyses=["headline", "planning"], **options)
    plans = table(folder, "planning").set_index(["goal", "target"])
    return plans, " ".join(record["Conditions"][0]["Warnings"])


@pytest.fixture(scope="module")
def three_runs(tmp_path_factory):
    pilot(folder := tmp_path_factory.mktemp("three"), [3])
    return folder


@pytest.mark.parametrize("planned", [1, 2, 3, 8])
def test_the_plan_is_for_the_planned_runs(three_runs, planned):
    plans, warnings = plan(three_runs, planned_runs=planned)
    row = plans.loc["effect", 0.5]
    assert (row.pilot_runs, row.planned_runs, warnings) == (3, planned, "")
    assert [row.icc, row.planned_icc] == pytest.approx([true_icc(3), true_icc(planned)], abs=0.03)
    assert row.planned_icc_low < true_icc(planned) < row.planned_icc_high
    for answer, icc in (
        ("participants", row.icc),
        ("needed", row.planned_icc),
        ("needed_low", row.planned_icc_high),
        ("needed_high", row.planned_icc_low),
    ):
        # The square of a two-sample t is a noncentral F.
        n = row[answer] - np.array([1, 0])
        power = stats.ncf.sf(stats.f.isf(0.05, 1, 2 * n - 2), 1, 2 * n - 2, 0.5**2 * icc * n / 2)
        assert power[0] < 0.8 <= power[1]
    assert plans.loc[("icc", 0.9), "needed"] == np.ceil(9 * (1 / row.planned_icc - 1))


def test_unequal_numbers_of_runs(tmp_path):
    pilot(tmp_path, [1, 2, 4])
    for planned in (1, 3):
        iccs = plan(tmp_path, planned_runs=planned)[0]["planned_icc"]
        assert iccs.iloc[0] == pytest.approx(true_icc(planned), abs=0.035)
    write_group_report(tmp_path)
    text = Parsed(tmp_path / "group.html").text
    row = table(tmp_path, "planning").query("goal == 'effect' and target == 0.5").iloc[0]
    assert "Planned for 3 runs in each visit" in text
    assert "so none is assumed" not in text
    assert "mean of 2.33 runs, on average" in text
    assert f"{row.needed:.0f} ({row.needed_low:.0f}–{row.needed_high:.0f})" in text


def test_single_runs_cannot_show_what_more_would_gain(tmp_path):
    pilot(tmp_path, [1], people=10)
    plans, warnings = plan(tmp_path, planned_runs=2)
    assert "could not allow for 2 runs" in warnings
    row, headline = plans.loc["effect", 0.5], table(tmp_path, "headline").iloc[0]
    assert row.needed == row.participants
    assert [row.planned_icc_low, row.planned_icc_high] == [headline.ci_low, headline.ci_high]
    write_group_report(tmp_path)
    assert "so none is assumed" in Parsed(tmp_path / "group.html").text


def test_group_results_with_no_robust_columns_still_get_a_page_that_says_so(tmp_path):
    small_cohort(tmp_path, metrics=("plv", "bwc"), floor=False)
    run(tmp_path, analyses=["headline", "leakage", "planning"])
    for path in tmp_path.glob("group/*.tsv"):
        frame = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
        newer = frame.filter(regex="robust|planned|needed|pilot").columns
        frame.drop(columns=newer).to_csv(path, sep="\t", index=False)
    write_group_report(tmp_path)
    page = Parsed(tmp_path / "group.html")
    assert {"leakage", "planning"} <= set(page.sections)
    assert page.text.count("Run the group level again") == 2
