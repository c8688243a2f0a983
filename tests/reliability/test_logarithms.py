"""The logarithms of power that the group level derives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from megrel_bids.reliability.maths.intraclass import icc
from tests.reliability.by_hand import result_path, run, table, write_json
from tests.reliability.maths.test_intraclass import cohort

NODES = ["a", "b", "c"]
LOGS = cohort(0.8, (12, 2, 3)) - 60
POWER = np.exp(LOGS)


def write_power(folder, name="atlas-X_power", run="", **measures):
    for who, visit in np.ndindex(12, 2):
        parts = [
            pd.DataFrame(
                {"node": NODES, "band": "alpha", "measure": measure, "value": values[who, visit]}
            )
            for measure, values in measures.items()
        ]
        path = result_path(folder, f"sub-{who}_ses-{visit}_task-rest{run}", f"{name}.tsv")
        pd.concat(parts).to_csv(path, sep="\t", index=False)


def rows(folder, measure, name="atlas-X_desc-power_icc"):
    return table(folder, name).query("measure == @measure")


def warnings(record):
    return " ".join(record["Conditions"][0]["Warnings"])


def test_tables_and_their_floors_get_logarithms(tmp_path):
    write_power(tmp_path, absolute=POWER, relative=POWER, dipole_power=POWER[..., ::-1])
    # Another set of rows must not shift the logarithms against each other.
    write_power(tmp_path, "atlas-X_data-floor_power", dipole_power=np.exp(LOGS**2 / 100))
    run(tmp_path, analyses=("icc", "variation"))
    expected, found = icc(LOGS), rows(tmp_path, "log_absolute")
    for column in ("icc", "mean", "sem", "robust_low", "robust_high"):
        assert_allclose(found[column], getattr(expected, column), rtol=1e-6)
    assert_allclose(rows(tmp_path, "log_dipole_power")["icc"], expected.icc[::-1], rtol=1e-6)
    assert_allclose(rows(tmp_path, "absolute")["icc"], icc(POWER).icc, rtol=1e-6)
    summary = table(tmp_path, "summary").set_index("measure")["floor_mean"]
    assert len(summary) == 5
    assert summary["log_dipole_power"] == pytest.approx(icc(LOGS**2).icc.mean())
    geometric = np.exp(LOGS.mean(axis=2)).ravel()
    assert_allclose(rows(tmp_path, "dipole_power", "means")["value"], geometric, rtol=1e-6)
    assert not table(tmp_path, "variation")["measure"].str.startswith("log_").any()


def test_runs_are_averaged_as_logarithms(tmp_path):
    other = cohort(0.2, LOGS.shape, seed=1) - 60
    write_power(tmp_path, run="_run-1", absolute=POWER)
    write_power(tmp_path, run="_run-2", absolute=np.exp(other))
    run(tmp_path)
    assert_allclose(rows(tmp_path, "log_absolute")["icc"], icc(LOGS + other).icc, rtol=1e-6)


def test_zero_power_has_no_logarithm(tmp_path):
    power = POWER.copy()
    power[0, 0, 1] = 0
    write_power(tmp_path, absolute=power)
    assert "are zero" in warnings(run(tmp_path))
    assert rows(tmp_path, "log_absolute")["n"].tolist() == [12, 11, 12]
    assert rows(tmp_path, "absolute")["n"].tolist() == [12, 12, 12]


def test_decibels_get_no_second_logarithm(tmp_path):
    write_power(tmp_path, absolute=LOGS + 61, dipole_power=POWER)
    assert "in logarithms already" in warnings(run(tmp_path))
    assert rows(tmp_path, "log_absolute").empty
    assert len(rows(tmp_path, "log_dipole_power")) == 3


def test_a_tables_own_logarithms_stand(tmp_path):
    write_power(tmp_path, absolute=POWER, Log_Absolute=np.log10(POWER))
    run(tmp_path)
    assert_allclose(rows(tmp_path, "log_absolute")["mean"], np.log10(POWER).mean(axis=(0, 1)))


def test_only_absolute_power_depends_on_the_noise_reference(tmp_path):
    write_power(tmp_path, absolute=POWER, dipole_power=POWER)
    for who, visit in np.ndindex(12, 2):
        stem, reference = f"sub-{who}_ses-{visit}_task-rest", "white" if who < 2 else "emptyroom"
        write_json(tmp_path, stem, "atlas-X_power", NoiseReference=reference)
    run(tmp_path)
    assert table(tmp_path, "atlas-X_desc-power_icc").groupby("measure")["n"].max().to_dict() == {
        "absolute": 10,
        "log_absolute": 10,
        "dipole_power": 12,
        "log_dipole_power": 12,
    }
