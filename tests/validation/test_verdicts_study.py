"""The study's cohorts, its reading of tables whose answer is known, and its pass rule."""

import numpy as np
import pandas as pd
import pytest

from tests.reliability.by_hand import run
from tests.reliability.fake_results import write_results
from validation.__main__ import main
from validation.verdicts.pool import draws
from validation.verdicts.rules import failures
from validation.verdicts.scenarios import SCENARIOS
from validation.verdicts.sentences import read_cohort


def test_no_two_scenarios_or_seeds_have_the_same_people():
    seeds = {each.design(seed).seed for each in SCENARIOS.values() for seed in (0, 1)}
    assert len(seeds) == 2 * len(SCENARIOS)


def test_cohorts_dealt_from_one_shuffle_share_nobody():
    first, second, *_ = draws(SCENARIOS["coupled"], 0)
    assert sorted([*first.donors[0, 0], *second.donors[0, 0]]) == list(range(32))
    assert (first.donors == first.donors[0, 0]).all()


def test_strangers_match_neither_between_visits_nor_between_places():
    donors = np.array([each.donors for each in draws(SCENARIOS["own"], 0) if each.strangers])
    assert np.mean(donors[:, :, 0] == donors[:, :, 1]) < 0.2
    assert np.mean(donors[:, 0] == donors[:, 1]) < 0.2


def test_a_reliable_metric_with_no_floor_counts_as_a_false_verdict_without_coupling(tmp_path):
    """In these tables only lcaec beats its floor, and one link of every metric does."""
    write_results(tmp_path, 20, regions=12, sensors=0, bands=("alpha",), lengths=())
    run(tmp_path, analyses=["headline"])
    said = read_cohort(tmp_path, SCENARIOS["none"], strangers=False)
    above = said[said.sentence.str.endswith("connectivity: above the floor")]
    assert dict(zip(above.about, above.printed, strict=True)) == {
        f"{metric} alpha": metric == "lcaec" for metric in ("plv", "pli", "aec", "lcaec")
    }
    links = said[said.sentence.str.endswith("link in a table")]
    assert links.printed.tolist() == [True] * 4
    assert not above.true.any()
    assert not links.true.any()


def cells(sentence, true, printed, n, scenario="own"):
    fixed = {"sentence": sentence, "scenario": scenario, "place": "sources", "true": true}
    fixed["about"] = "alpha"
    return pd.DataFrame(fixed | {"printed": np.arange(n) < printed})


@pytest.mark.parametrize(
    ("sentence", "true", "passes", "fails"),
    [
        ("phase graph: above the floor", False, 5, 6),
        ("phase link in a table", False, 5, 6),
        ("phase link in a table", True, 80, 79),
        # 11 or fewer of 100 has a chance of 99.6% at a rate of 5%, and 10 or fewer of 98.9%.
        ("leakage slope", False, 11, 12),
    ],
)
def test_the_rule_turns_at_its_limit(sentence, true, passes, fails):
    assert failures(cells(sentence, true, passes, 100)) == []
    assert len(failures(cells(sentence, true, fails, 100))) == 1


def test_a_good_scenario_cannot_hide_a_bad_one():
    name = "envelope link in a table"
    both = pd.concat([cells(name, False, 0, 1000), cells(name, False, 2, 10, "bursts")])
    assert failures(both) == [f"“{name}” is printed falsely in 2 of 10: bursts, sources."]


def test_the_group_part_alone_needs_a_finished_pool(tmp_path, capsys):
    assert main(["verdicts", "--quick", "--keep", str(tmp_path), "--group-only"]) == 1
    assert "holds no finished pool" in capsys.readouterr().out


@pytest.mark.slow
def test_kept_results_give_the_same_sentences_again(tmp_path):
    options = ["verdicts", "--quick", "--only", "coupled", "--keep", str(tmp_path), "--output"]
    assert main([*options, str(tmp_path / "first")]) == 0
    assert main([*options, str(tmp_path / "again"), "--group-only"]) == 0
    first, again = (
        pd.read_csv(tmp_path / name / "verdicts.tsv", sep="\t") for name in ("first", "again")
    )
    pd.testing.assert_frame_equal(first, again)
    assert {"phase link in a table", "envelope link in a table"} <= set(first.sentence)
