"""Missing peaks, the room's floor and fingerprints, from tables with a planted truth."""

import numpy as np
import pandas as pd
import pingouin
import pytest

import megrel_bids as megrel
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.writing import ResultWriter
from tests.reliability.fake_results import ATLAS, REGIONS, planted
from tests.reports.folders import Parsed

NODES, PEOPLE, FREQUENCIES = REGIONS[:8], 12, np.arange(1, 45, 0.25)
MEASURES = ["aperiodic_exponent", "aperiodic_offset", "peak_frequency", "peak_power"]


def run_cohort(folder, without_peak, personal):
    """Returns the peak frequencies (people, visits, nodes). The first people have no peak."""
    rng, writer = np.random.default_rng(0), ResultWriter(folder, {})
    shape = (PEOPLE, 2, len(NODES))
    values = np.stack([sum(planted(rng, 0.9, shape)) for _ in MEASURES], axis=-1)
    values = [1.2, -18, 10, 0.8] + [0.2, 0.2, 0.8, 0.1] * values
    values[:without_peak, ..., 2:] = np.nan
    ripples = 0.1 * sum(planted(rng, 0.5 * personal, (PEOPLE, 2, len(NODES) * len(FREQUENCIES))))
    keys = pd.MultiIndex.from_product([NODES, MEASURES], names=["node", "measure"]).to_frame(False)
    bins = pd.MultiIndex.from_product([NODES, FREQUENCIES], names=["node", "frequency"])
    for who, visit in np.ndindex(PEOPLE, 2):
        stem = f"sub-{who:02}_ses-{visit}_task-rest"
        room = [0, -22, np.nan, np.nan] + 0.02 * rng.normal(size=(len(NODES), 4))
        for data, own in (("", values[who, visit]), ("floor", room)):
            name = ResultName(stem, "spectrum", ATLAS, data=data)
            sidecar = {"NoiseReference": "emptyroom"} if data else {}
            writer.table(name, keys.assign(value=own.ravel()), sidecar)
        # A region's level is the person's own even where the shape is not.
        levels = np.repeat(np.random.default_rng(who).normal(size=len(NODES)), len(FREQUENCIES))
        psd = 10 ** (ripples[who, visit] + levels) / np.tile(FREQUENCIES, len(NODES))
        writer.table(ResultName(stem, "psd", ATLAS), bins.to_frame(False).assign(value=psd), {})
        writer.json(ResultName(stem, "qc", extension=".json"), {})
    analyses = {"reliability.analyses": ["icc", "headline", "identification"]}
    megrel.run(folder.parents[1], folder, "group", set=analyses)
    return values[..., 2]


def read(folder, name):
    return pd.read_csv(folder / "group" / f"task-rest_{name}.tsv", sep="\t")


@pytest.mark.parametrize(("without_peak", "is_believed"), [(3, True), (8, False)])
def test_an_icc_of_peaks_says_how_many_had_none(tmp_path, without_peak, is_believed):
    folder = tmp_path / "derivatives" / "out"
    peaks = run_cohort(folder, without_peak, personal=is_believed)[without_peak:, :, 0]
    long = pd.DataFrame(peaks).stack().rename_axis(["who", "visit"]).reset_index(name="hz")
    peer = pingouin.intraclass_corr(long, "who", "visit", "hz")["ICC"].iloc[0]
    row = read(folder, f"{ATLAS}_desc-spectrum_icc").query("measure == 'peak_frequency'").iloc[0]
    assert (row["icc"], row["n"]) == (pytest.approx(peer), PEOPLE - without_peak)

    headline = read(folder, "headline").set_index("measure")
    assert headline["missing_share"]["peak_power"] == pytest.approx(without_peak / PEOPLE)
    above = headline["verdict"] == "above the floor"
    assert above[MEASURES].tolist() == [True, True, is_believed, is_believed]
    assert f"{without_peak / PEOPLE:.0%} missing" in Parsed(folder / "group.html").text

    fingerprint = read(folder, f"{ATLAS}_identification").squeeze()
    assert (fingerprint["metric"], fingerprint["chance"]) == ("psd", pytest.approx(1 / PEOPLE))
    assert fingerprint["accuracy"] == 1 if is_believed else fingerprint["accuracy"] < 0.3
