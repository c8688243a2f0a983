"""The similarity of seed maps, on maps with a planted peak."""

from itertools import combinations

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.reports.group_page import write_group_report
from megrel_bids.sources.spaces import source_space
from tests.features.planted_studies import analyse, read, settings_of, write_seed_maps

SETTINGS = settings_of("wens2014", sources__spacing_mm=15, similarity__groups="site")
VISITS = [6, 6, 2, *[1] * 7]
RIGHT = source_space(SETTINGS.sources).mni[:, 0] > 0


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    truth = write_seed_maps(folder, SETTINGS, VISITS, by_chance=["SM1"])
    rows = [f"sub-{person + 1:02}\t{'ab'[person // 5]}\n" for person in range(10)]
    (folder / "participants.tsv").write_text("participant_id\tsite\n" + "".join(rows))
    return analyse(folder, SETTINGS), truth


def table(study, suffix, query):
    return read(study[0] / f"task-rest_space-MNI152_{suffix}.tsv").query(query)


def firsts(study, seed):
    return np.array([study[1][seed, person, 0] for person in range(10)])


def both(one, other):
    return [np.corrcoef(one, other)[0, 1], np.corrcoef(one[RIGHT], other[RIGHT])[0, 1]]


def test_each_reference_is_the_mean_that_it_names(study):
    maps, own = firsts(study, "A1"), np.array([study[1]["A1", 1, visit] for visit in range(6)])
    expected = {
        "canonical": maps.mean(axis=0),
        "canonical-loo": np.delete(maps, 1, axis=0).mean(axis=0),
        "own": own.mean(axis=0),
        "own-loo": np.delete(own, 3, axis=0).mean(axis=0),
    }
    query = "seed == 'A1' and placement == 'template' and participant == '02' and repeat == 4"
    rows = table(study, "similarity", query).set_index("reference")
    for name, reference in expected.items():
        found = rows.loc[name, ["whole", "contralateral"]].to_numpy(float)
        assert_allclose(found, both(own[3], reference), atol=1e-6)
    highest = np.argsort(expected["canonical"])[-int(np.ceil(maps.shape[1] / 4)) :]
    assert_allclose(rows["connectivity"], own[3, highest].mean(), rtol=1e-5)
    assert_allclose(rows["power_alpha"], 2e-22, rtol=1e-5)
    assert_allclose(rows["power_alpha/theta"], rows["power_alpha"] / rows["power_theta"], rtol=1e-5)
    query = "seed == 'A1' and placement == 'template' and reference == 'canonical'"
    means = table(study, "meansimilarity", query).set_index("participant")
    assert means.loc["02", "whole"] == pytest.approx(
        both(expected["own"], expected["canonical"])[0]
    )


def test_the_least_size_is_that_of_averaged_maps(study):
    maps, lows = firsts(study, "V1"), []
    query = "seed == 'V1' and placement == 'template' and participant.isna()"
    curves = table(study, "averaging", query).set_index(["reference", "size"])
    for size in range(1, 10):
        sets = [list(each) for each in combinations(range(10), size)]
        found = np.array([both(maps[each].mean(axis=0), maps.mean(axis=0)) for each in sets])
        lows.append(min(found.mean(axis=0) - found.std(axis=0, ddof=1)))
        assert curves.loc[("canonical", size), "whole_mean"] == pytest.approx(found[:, 0].mean())
    apart = [both(maps[each].mean(axis=0), np.delete(maps, each, 0)[0])[1] for each in sets]
    assert curves.loc[("canonical-loo", 9), "contralateral_mean"] == pytest.approx(np.mean(apart))
    least = table(study, "consistency", f"{query} and reference == 'canonical'")["least_size"]
    assert least.item() == 1 + np.argmax(np.array(lows) > 0.9) > 1


def test_optimisation_picks_the_clean_candidate(study):
    rows = table(study, "similarity", "seed == 'A1' and reference == 'canonical'")
    template, best = (rows[rows["placement"] == name] for name in ("template", "optimised"))
    chosen = (best[["x", "y", "z"]] == [-54, -22, 11]).all(axis=1).to_numpy()
    # A first map is part of the canonical map, and so may beat a cleaner one.
    assert chosen[best["repeat"] > 1].all()
    assert (best["whole"].to_numpy() > template["whole"].to_numpy())[chosen].all()


def test_the_planted_dependences_are_found(study):
    query = "placement == 'template' and reference == 'canonical-loo' and outcome == 'whole'"
    tests = table(study, "similaritytests", f"{query} and participant.isna()")
    by_seed = [
        [both(own, np.delete(maps, who, axis=0).mean(axis=0))[0] for who, own in enumerate(maps)]
        for maps in (firsts(study, seed) for seed in ("SM1", "V1", "A1"))
    ]
    assert tests.query("term == 'network'")["p"].item() == pytest.approx(stats.kruskal(*by_seed)[1])
    pairs = tests.query("question == 'network-pair' and p_bonferroni < 0.05")["term"]
    assert set(pairs) == {"SM1 beta > A1 beta", "SM1 beta > V1 alpha", "V1 alpha > A1 beta"}
    of_v1 = tests.query("seed == 'V1'").set_index("term")
    found = set(of_v1.index[of_v1["p_bonferroni"] < 0.05])
    assert {"connectivity", "power_alpha", "power_alpha/theta", "group"} <= found
    assert not found & {"power_theta", "power_beta", "variance_ratio", "head_movement_mm"}
    assert_allclose(
        of_v1.loc["power_alpha", "p_bonferroni"], 12 * of_v1.loc["power_alpha", "p"], 1e-5
    )
    assert set(table(study, "similaritytests", "question == 'time'")["participant"]) == {"01", "02"}


def test_scrambled_maps_get_the_same_figures_and_a_test(study):
    twins = np.array([study[1]["V1", person, 0, "scrambled"] for person in range(10)])
    query = "seed == 'V1' and reference == 'canonical' and participant.isna()"
    found = table(study, "data-floor_consistency", query)["whole_mean"].item()
    assert found == pytest.approx(np.corrcoef(twins.mean(axis=0), twins)[0, 1:].mean(), abs=1e-6)
    tests, pairs = table(study, "agreement", "n == 10").set_index("seed"), np.triu_indices(10, 1)
    assert (tests["p_bonferroni"] < 0.05).to_dict() == {"SM1": False, "A1": True, "V1": True}
    expected = [np.corrcoef(each)[pairs].mean() for each in (firsts(study, "V1")[:, RIGHT], twins)]
    found = tests.loc["V1", ["contralateral", "whole_scrambled"]].to_numpy(float)
    assert_allclose(found, expected, atol=1e-6)


def test_the_maps_and_the_page(study):
    image = nib.load(
        study[0] / "task-rest_space-MNI152_seed-SM1_meas-oaec_desc-beta_canonical.nii.gz"
    )
    peak = np.unravel_index(np.nanargmax(image.get_fdata()), image.shape)
    assert np.linalg.norm(nib.affines.apply_affine(image.affine, peak) - [42, -26, 54]) < 20
    page = write_group_report(study[0].parent).read_text(encoding="utf-8")
    for text in ("Mean map of SM1 (oAEC, beta) in sub-03", "Optimised seeds", "turning-points"):
        assert text in page
    # The most consistent maps are those that scrambled data give too.
    at_chance = page.index("SM1 (oAEC, beta): not shown to be more alike than by chance, so no")
    assert page.index("V1 (oAEC, alpha): two people") < at_chance
    assert page.index("Mean map of V1") < page.index("How many people does a mean map need?</")
    assert page.index("Mean map of SM1") > page.index("How many people does a mean map need?</")
    assert "The 3 sources around the seed A1" in page


def test_one_visit_each_on_a_surface_with_a_seed_on_the_right(tmp_path):
    settings = settings_of(
        "wens2014",
        sources__space="surface",
        sources__spacing_mm=24,
        seeds__points={"SM1": [42, -26, 54]},
        seeds__bands={"SM1": ["beta"]},
    )
    write_seed_maps(tmp_path, settings, [1, 1, 1])
    group = analyse(tmp_path, settings)
    rows = read(group / "task-rest_space-fsaverage_similarity.tsv")
    left = np.array(
        [nib.load(p).agg_data() for p in sorted(tmp_path.rglob("*hemi-L_seed*map.func.gii"))]
    )
    left = left[:, ~np.isnan(left[0])]
    found = rows.query("placement == 'template' and reference == 'canonical'")["contralateral"]
    assert_allclose(found, np.corrcoef(left.mean(axis=0), left)[0, 1:], atol=1e-6)
    assert set(rows["placement"]) == {"template", "optimised"}
    assert read(group / "task-rest_recordings.tsv")["used"].all()
    page = write_group_report(tmp_path).read_text(encoding="utf-8")
    assert "with the mean of all 3" in page and "not compared with chance" in page


def test_two_participants_are_refused(tmp_path):
    write_seed_maps(tmp_path, SETTINGS, [1, 1])
    with pytest.raises(MegrelError, match="at least 3 participants") as refusal:
        analyse(tmp_path, SETTINGS)
    assert refusal.value.exit_code == ExitCode.BAD_DATA
