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
