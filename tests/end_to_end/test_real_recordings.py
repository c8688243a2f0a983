"""Each real recording gives results, or a refusal that names the true cause."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

import megrel_bids as megrel
from tests.dataset.real_bids import write_real
from tests.end_to_end import command

PREFIX = "sub-01/meg/sub-01_task-rest_"


@pytest.fixture(scope="module")
def sample(real_data, tmp_path_factory):
    root = tmp_path_factory.mktemp("sample")
    write_real(real_data, root / "bids", "vectorview")
    options = ["--epoch-seconds", 0.5, "--min-epochs", 3, "--bands", "alpha", "beta"]
    command.megrel(root / "bids", root / "out", "participant", *options, "--nprocs", 1)
    return root / "out"


def read_qc(output):
    return json.loads((output / f"{PREFIX}qc.json").read_text())


def test_the_sample_reaches_source_space(sample):
    assert read_qc(sample)["CoregistrationErrorMm"] < 8
    for where, size in (("space-sensor", 101), ("atlas-DK", 68)):
        for metric in ("plv", "pli", "dwpli", "aec", "lcaec"):
            path = sample / f"{PREFIX}{where}_meas-{metric}_desc-beta_relmat.tsv"
            matrix = pd.read_csv(path, sep="\t", index_col="node").to_numpy()
            assert np.array_equal(np.isnan(matrix), np.eye(size, dtype=bool))
            assert np.array_equal(matrix, matrix.T, equal_nan=True)


def against_mne(output, raw):
    """Our sensor power over MNE's of `raw`, by band."""
    # A quarter of a second is left out at each end, for the filters' edges.
    raw.pick("meg").crop(round(0.25 * raw.info["sfreq"]) / raw.info["sfreq"])
    epochs = mne.make_fixed_length_epochs(raw, 0.5, preload=True, verbose="error")
    spectrum = epochs[: read_qc(output)["Epochs"]].compute_psd(
        "multitaper", bandwidth=2, normalization="full", verbose="error"
    )
    psd, frequencies = spectrum.average().get_data(return_freqs=True)
    table = pd.read_csv(output / f"{PREFIX}space-sensor_power.tsv", sep="\t")
    ours = table.set_index(["measure", "band", "node"])["value"].sort_index()
    names = [name.replace(" ", "") for name in raw.ch_names]
    return {
        band: ours["absolute", band][names]
        / psd[:, (frequencies >= low) & (frequencies < high)].mean(axis=1)
        for band, (low, high) in {"alpha": (8, 13), "beta": (13, 30)}.items()
    }


def test_sensor_power_is_that_of_mnes_steps_on_the_raw_file(sample):
    """The file is too short for ICA, and is one window for tSSS and the search for bad sensors."""
    source = sample.with_name("bids") / "sub-01" / "meg"
    site = {
        "calibration": source / "sub-01_acq-calibration_meg.dat",
        "cross_talk": source / "sub-01_acq-crosstalk_meg.fif",
    }
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(source / "sub-01_task-rest_meg.fif", preload=True)
        noisy, flat = mne.preprocessing.find_bad_channels_maxwell(raw, min_count=1, **site)
        raw.info["bads"] += noisy + flat
        raw = mne.preprocessing.maxwell_filter(
            raw, st_duration=raw.times[-1], st_correlation=0.9, **site
        )
        raw.filter(0.5, 100).resample(250)
    for ratios in against_mne(sample, raw).values():
        assert (ratios - 1).abs().median() < 0.05


def test_the_cleaned_file_holds_the_data_behind_the_tables(sample):
    raw = mne.io.read_raw_fif(sample / f"{PREFIX}desc-preproc_meg.fif", verbose="error")
    for ratios in against_mne(sample, raw).values():
        np.testing.assert_allclose(ratios, 1, rtol=1e-4)


@pytest.mark.parametrize("step", ["tSSS", "ICA", "envelope"])
def test_a_step_that_cannot_work_is_in_the_log_and_in_qc(sample, step):
    warning = next(text for text in read_qc(sample)["Warnings"] if step in text)
    assert warning in next(sample.glob("logs/*.log")).read_text()


def run_short(real_data, folder, name, **options):
    write_real(real_data, folder / "bids", name)
    options = {"epoch_seconds": 0.25, "min_epochs": 2, "bands": ["gamma"]} | options
    megrel.run(
        folder / "bids",
        folder / "out",
        "participant",
        nprocs=1,
        skip_bids_validation=True,
        **options,
    )
    return read_qc(folder / "out")


@pytest.mark.parametrize(
    ("name", "anatomy"),
    [
        ("kit", "template"),
        ("4d", "template"),
        ("ctf", "template"),
        ("vectorview_sss", "template"),
        ("triux_sss", "none"),
        ("active_shielding", "none"),
    ],
)
def test_each_system_gives_results(real_data, tmp_path, name, anatomy):
    options = {"save_sources": True, "set": {"sources.spacing_mm": 12}}
    assert run_short(real_data, tmp_path, name, **options)["Anatomy"] == anatomy
    where = "atlas-DK" if anatomy == "template" else "space-sensor"
    path = tmp_path / "out" / f"{PREFIX}{where}_meas-plv_desc-gamma_relmat.tsv"
    plv = pd.read_csv(path, sep="\t", index_col="node").stack().dropna()
    assert len(plv) > 4000
    assert plv.between(0, 1).all()
    if anatomy == "template":
        assert_saved_sources_fit_together(tmp_path / "out" / PREFIX)


def assert_saved_sources_fit_together(prefix):
    """A unit-gain filter passes a unit dipole at its own source, in its best orientation."""
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(f"{prefix}desc-preproc_meg.fif")
        sources, regions = (
            mne.read_evokeds(f"{prefix}atlas-DK_desc-{each}_ave.fif", "gamma")
            for each in ("sources", "regions")
        )
        forward = mne.read_forward_solution(f"{prefix}fwd.fif").pick_channels(sources.ch_names)
        saved = mne.io.read_raw_fif(f"{prefix}atlas-DK_desc-gamma_raw.fif").get_data()
    gain = forward["sol"]["data"].reshape(len(sources.ch_names), -1, 3)
    passed = np.linalg.norm(np.einsum("cs,csk->sk", sources.data, gain), axis=1)
    assert np.median(passed) == pytest.approx(1, abs=0.03)
    assert passed.min() > 0.999
    again = regions.data.T @ raw.get_data(regions.ch_names)
    assert np.abs(again - saved).max() < 1e-3 * np.abs(saved).max()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("triux_3_channels", "3 good MEG channels"),
        ("ctf_fif", "too short"),
        ("vectorview_empty_room", "no band lies within"),
    ],
)
def test_a_refusal_names_the_cause(real_data, tmp_path, name, cause):
    with pytest.raises(megrel.MegrelError, match=cause) as caught:
        run_short(real_data, tmp_path, name)
    assert caught.value.exit_code == 65
    assert cause in (tmp_path / "out" / f"{PREFIX}failure.json").read_text()
