"""The cleaned file is an ordinary one in MNE."""

import mne
import numpy as np
import pytest

from tests.preprocessing.helpers import (
    CENTRE,
    PLAIN,
    QUIET,
    dipole_fields,
    opm_header,
    planted,
    read_real,
    run,
)


def recording(real_data, system):
    if system == "OPM":
        return planted(opm_header(), 4)
    raw = read_real(real_data, system)
    if raw.info["dev_head_t"] is None:
        raw.info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(*CENTRE))
    return raw


@pytest.mark.parametrize(
    "system", ["MEGIN", "sample_audvis_trunc_raw_sss.fif", "CTF", "4D", "KIT", "OPM"]
)
def test_mne_can_do_the_usual_things_with_it(real_data, system, tmp_path):
    result, _ = run(recording(real_data, system), **PLAIN)
    result.save(tmp_path)
    raw = mne.io.read_raw_fif(tmp_path / "clean_meg.fif", preload=True, **QUIET)
    n_sensors = len(result.sensors)
    # MNE asks for this on any KIT file, whose references have no positions.
    fields = dipole_fields(
        raw.info, np.array([[0.04, 0, 0.07]]), CENTRE, ignore_ref=system == "KIT"
    )
    assert np.isfinite(fields[:, 1]).sum() == n_sensors
    ranks = mne.compute_rank(raw.copy().pick(range(n_sensors)), "info", **QUIET)
    assert sum(ranks.values()) >= result.quality["Rank"]

    for anonymous in (raw.copy().anonymize(**QUIET), raw.copy().anonymize(daysback=99, **QUIET)):
        anonymous.pick("mag").resample(125, **QUIET)
        anonymous.save(tmp_path / "again_raw.fif", overwrite=True, **QUIET)
        again = mne.io.read_raw_fif(tmp_path / "again_raw.fif", **QUIET)
        np.testing.assert_allclose(again.get_data(), anonymous.get_data(), rtol=1e-5)
        assert len(again.ch_names) == result.sensor_types.count("mag")


def test_mne_leaves_out_the_rejected_time_and_no_other():
    raw = planted(opm_header(), 8)
    raw.set_annotations(mne.Annotations([1, 5], [2, 1], ["badminton", "BAD blink"]))
    result, _ = run(raw, **PLAIN)
    assert result.quality["CleanSeconds"] == pytest.approx(7, abs=0.01)
    kept = result.raw.get_data([0], reject_by_annotation="omit", **QUIET)
    assert kept.size == np.diff(result.spans).sum()
    assert "event badminton" in result.raw.annotations.description


@pytest.mark.parametrize(
    "name", ["sample_audvis_trunc_raw_sss.fif", "triux_bmlhus_erm_raw_sss.fif"]
)
def test_an_earlier_programs_history_is_kept_whole(real_data, name, tmp_path):
    raw = read_real(real_data, name)
    run(raw, line=60.0, **PLAIN)[0].save(tmp_path)
    written = mne.io.read_info(tmp_path / "clean_meg.fif", **QUIET)["proc_history"]
    assert any(entry["max_info"]["sss_info"] for entry in written)
    for ours, theirs in zip(written, raw.info["proc_history"], strict=True):
        assert not mne.utils.object_diff({key: ours[key] for key in theirs}, theirs)


def test_the_header_has_the_new_band_and_rate_and_whole_names(tmp_path):
    raw = planted(opm_header(1000.0), 4)
    raw.rename_channels(lambda name: f"a_long_name_of_a_sensor_{name}", **QUIET)
    band = {"high_pass": 2, "low_pass": 40, "sampling_rate": 200}
    run(raw, filter=band, **PLAIN)[0].save(tmp_path)
    info = mne.io.read_info(tmp_path / "clean_meg.fif", **QUIET)
    assert (info["highpass"], info["lowpass"], info["sfreq"]) == (2, 40, 200)
    assert info.ch_names == sorted(raw.ch_names)
    for channel in info["chs"]:
        own = raw.info["chs"][raw.ch_names.index(channel["ch_name"])]
        np.testing.assert_allclose(channel["loc"], own["loc"], rtol=1e-6)
        assert (channel["coil_type"], channel["unit"]) == (own["coil_type"], own["unit"])
