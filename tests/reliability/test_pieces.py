"""A large cohort goes in pieces and by way of the disk, and gets the numbers of the whole."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.features.connectivity.maths import concordance
from megrel_bids.reliability import stacks, study
from megrel_bids.reliability.maths import anova, floors, nested
from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.reliability.maths.resampling import bootstrap_mean_icc
from megrel_bids.reliability.maths.whole_maps import Maps
from tests.reliability.by_hand import run, table, write_matrix
from tests.reliability.fake_results import ATLAS, REGIONS
from tests.reliability.maths.test_intraclass import cohort, every_form
from tests.reliability.nested_results import write_nested


@pytest.fixture
def small_pieces(monkeypatch):
    def shrink():
        monkeypatch.setattr(stacks, "_MEMORY_BYTES", 0)
        monkeypatch.setattr(study, "_KEPT_ICCS", 0)
        monkeypatch.setattr(concordance, "_KEPT_PAIRS", 0)
        monkeypatch.setattr(anova, "_BLOCK_SIZE", 1)
        monkeypatch.setattr(nested, "_BLOCK_SIZE", 1)

    return shrink


def with_gaps(seed, features=150):
    """The first block of features shares its missing repeats, and the others do not."""
    values = cohort(0.5, (9, 3, features), seed)
    values[0, 1] = values[1, 1:] = values[2, 0, 70:90] = values[3, :, 140:] = np.nan
    return values


@pytest.mark.parametrize("repeats", ["auto", "split"])
def test_an_uneven_cohort_gets_the_same_tables(tmp_path, small_pieces, repeats):
    rng, name = np.random.default_rng(0), f"{ATLAS}_meas-plv_desc-alpha"
    write_nested(tmp_path, 7, visits=3, metrics=["plv"], nodes=18)
    for path in [*tmp_path.glob("sub-01/ses-2/meg/*"), *tmp_path.glob("sub-02/ses-[23]/meg/*")]:
        path.unlink()
    write_matrix(tmp_path, "sub-03_ses-1_task-rest", rng.random(153), REGIONS[20:2:-1], name)
    for path in tmp_path.glob("sub-*/*/meg/*_qc.json"):
        stem = path.name.removesuffix("_qc.json")
        write_matrix(tmp_path, stem, rng.random(136), REGIONS[1:18], f"{name}_data-floor")

    def tables():
        run(tmp_path, repeats=repeats, analyses=None, effect_sizes=[])
        names = [path.stem.partition("_")[2] for path in tmp_path.glob("group/*.tsv")]
        return {name: table(tmp_path, name) for name in names}

    whole = tables()
    small_pieces()
    pieces = tables()
    assert pieces.keys() == whole.keys() >= {"headline", "variance", f"{ATLAS}_kendall"}
    for key, expected in whole.items():
        pd.testing.assert_frame_equal(pieces[key], expected, rtol=1e-7, atol=1e-12, obj=key)


@every_form
def test_each_replicate_is_the_mean_icc_of_the_people_drawn(small_pieces, form):
    small_pieces()
    values, sets = with_gaps(0), np.arange(150) % 2
    values[..., 5] = 1
    drawn_from = values[anova.usable_values(values, form).any(axis=(1, 2))]
    n, found = len(drawn_from), bootstrap_mean_icc(values, sets, form, 5, seed=3)
    draws = np.random.default_rng(3).multinomial(n, np.full(n, 1 / n), size=5)
    for replicate, counts in zip(found.replicates, draws, strict=True):
        iccs = icc(np.repeat(drawn_from, counts, axis=0), form).icc
        assert_allclose(replicate, [np.nanmean(iccs[sets == each]) for each in (0, 1)])


def test_stable_shares_are_those_of_each_features_covariances(small_pieces):
    small_pieces()
    floor = with_gaps(1)
    real = floor + with_gaps(2)

    def stable(values):
        pairs = [values[:, pair] for pair in ([0, 1], [0, 2], [1, 2])]
        pairs = [pair[~np.isnan(pair).any(axis=1)] for pair in pairs]
        covariances = [np.cov(pair.T)[0, 1] for pair in pairs]
        return np.average(covariances, weights=[len(pair) - 1 for pair in pairs])

    whole, left, own = (sum(map(stable, np.moveaxis(v, 2, 0))) for v in (real, real - floor, floor))
    found = floors.stable_shares(real, floor, np.zeros(150, int))
    assert_allclose(np.ravel(found), [1 - left / whole, own / whole])


def test_coupled_links_are_those_of_a_t_test_on_each_persons_mean(small_pieces):
    small_pieces()
    real, floor = with_gaps(1) + 1.5, 0.1 * with_gaps(2)
    excess = np.ma.masked_invalid(real - floor).mean(axis=1)
    p = [stats.ttest_1samp(each.compressed(), 0, alternative="greater").pvalue for each in excess.T]
    expected = np.less(p, 0.001)
    assert 20 < expected.sum() < 130
    assert floors.is_coupled(real, floor).tolist() == expected.tolist()


def test_kept_shuffles_serve_only_their_own_design_and_seed(small_pieces):
    values = cohort(0, (8, 3, 30))
    uneven = values.copy()
    uneven[0, 1] = np.nan
    cases = [(Maps.complete(each), 199, seed) for each in (values, uneven) for seed in (0, 0, 1)]
    kept = [concordance.concordance(*case).p_permutation for case in cases]
    small_pieces()
    assert kept == [concordance.concordance(*case).p_permutation for case in cases]
    assert len(set(kept)) > 2
