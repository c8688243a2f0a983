import numpy as np
import pytest
from numpy.testing import assert_allclose

from megrel_bids.reliability.maths.intraclass import icc
from validation import planning, robust_intervals, robust_leakage


def test_a_populations_icc_is_that_of_many_copies_of_its_people():
    rng = np.random.default_rng(0)
    people = rng.normal(size=(9, 1, 4)) + rng.normal(size=(9, 3, 4)) + rng.normal(size=(3, 4))
    for form, truth in robust_intervals.population_iccs(people).items():
        assert_allclose(icc(np.tile(people, (1000, 1, 1)), form).icc, truth, atol=1e-3)


@pytest.mark.parametrize("data", ["Gaussian", "Heavy-tailed", "Log-normal"])
def test_the_robust_interval_covers_where_that_from_f_does_not(data):
    values = robust_intervals.DATA[data](np.random.default_rng(0), (20, 2, 8000), 0.6).values
    result = icc(values)
    assert 0.92 < np.mean((result.robust_low < 0.6) & (result.robust_high > 0.6)) < 0.98
    from_f = np.mean((result.ci_low < 0.6) & (result.ci_high > 0.6))
    assert (from_f > 0.93) == (data == "Gaussian")


@pytest.mark.slow
def test_the_robust_interval_covers_the_logarithm_of_real_power(real_data):
    cells = [row for row in robust_intervals.real(1000) if "logarithm" in row["data"]]
    assert 0.92 < np.mean([row["robust"] for row in cells]) < 0.98
    assert np.mean([row["from_f"] for row in cells]) < 0.93


@pytest.mark.slow
def test_the_robust_leakage_tests_hold_their_level_and_walds_do_not():
    outcome = robust_leakage.run(quick=True)
    assert not outcome.failures
    # Wald's tests are valid where links share nothing, so the contrast is where they share most.
    cells = outcome.cells
    assert cells.query("test == 'robust'")["rate"].mean() <= 0.06
    rates = cells[cells["design"].str.contains("30% and 20%")].groupby("test")["rate"].mean()
    assert rates["robust"] <= 0.06 < 0.15 < rates["Wald"]


@pytest.mark.slow
def test_studies_of_the_planned_size_have_the_planned_power():
    outcome = planning.run(quick=True)
    assert not outcome.failures
    fewer = outcome.cells.query("pilot_runs == 3 and planned_runs == 1")
    assert fewer["power_as_pilot"].max() < 0.7
