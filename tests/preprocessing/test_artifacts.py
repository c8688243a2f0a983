"""Bad channels, rejected spans and ICA, against what the simulation planted."""

import mne
import numpy as np
import pytest

from megrel_bids.preprocessing.timeline import span_mask
from megrel_bids.simulation.design import FAULTS, Artifacts, Noise
from tests.preprocessing.helpers import (
    PLAIN,
    QUIET,
    error,
    inner,
    opm_header,
    planted,
    run,
    scaled,
    visit,
    warned,
    with_data,
)

BODY = Artifacts(14, 65, 0, 0, 0)
NO_ICA = {"ica": {"enabled": False}}


def difference(result, other, samples):
    return error(*(scaled(result, each.data()[:, samples]) for each in (result, other)))


def kinds(result):
    return [component["Kind"] for component in result.diagnostics["Components"]]


@pytest.fixture(scope="module")
def spotless():
    return run(visit(seconds=60.0).raw)[0]


def test_clean_data_survive(spotless):
    assert spotless.quality["CleanSeconds"] >= 0.97 * 60
    assert spotless.quality["RemovedComponents"] == 0
    assert spotless.quality["BadChannels"] == []
    assert spotless.quality["HeadMovementMm"] is None


def test_room_and_line_noise_go_and_the_brain_stays(spotless):
    quiet = visit(seconds=60.0, noise=Noise(room_pt=0, line_pt=0)).raw
    expected, _ = run(quiet, **PLAIN, maxwell={"method": "sss"})
    assert difference(spotless, expected, inner(spotless)) < 0.02


@pytest.mark.parametrize("electrodes", ["good", "absent", "poor"])
def test_ica_removes_blinks_and_heartbeats_at_no_cost_in_time(spotless, electrodes):
    spoiled = visit(seconds=60.0, artifacts=BODY)
    raw = spoiled.raw.copy()
    if electrodes == "absent":
        raw.pick("meg")
    elif electrodes == "poor":
        # They pick up the brain, and no blink or pulse.
        raw[["EOG061", "ECG063"]] = 1e6 * visit(seconds=60.0).raw.get_data(["MEG2112", "MEG1922"])
    result, _ = run(raw, spoiled.empty_room)
    assert set(kinds(result)) == {"ocular", "cardiac"}
    assert len(kinds(result)) <= 3
    assert result.quality["CleanSeconds"] >= 0.97 * 60
    assert result.quality["Rank"] == spotless.quality["Rank"] - len(kinds(result))
    assert np.linalg.matrix_rank(result.operator, rtol=1e-9) == result.rank["mag"]
    both = np.hstack(
        [result.data()[:, ::20], result.noise_data()[:, ::20], result.operator * 1e-12]
    )
    assert np.linalg.matrix_rank(scaled(result, both), rtol=1e-9) == result.quality["Rank"]

    samples = inner(result) & inner(spotless)
    added = spoiled.raw.get_data("meg") - visit(seconds=60.0).raw.get_data("meg")
    added = scaled(result, added[np.argsort(spoiled.raw.ch_names[:306])])
    left = scaled(result, result.data() - spotless.data())[:, samples]
    assert left.var() < 0.1 * added.var(axis=1).mean()
    assert difference(result, spotless, samples) < 0.25


def test_without_ica_blinks_cost_their_time():
    spoiled = visit(seconds=60.0, artifacts=BODY)
    result, _ = run(spoiled.raw, **NO_ICA, maxwell={"method": "off"})
    clean = span_mask(result.spans, result.raw.n_times)
    peaks = [e.onset + e.duration / 2 for e in spoiled.events if e.kind == "blink"]
    assert len(peaks) > 5
    assert not clean[result.raw.time_as_index(peaks)].any()
    assert clean.mean() > 0.7


def test_blinks_that_ica_leaves_are_rejected():
    raw = visit(artifacts=BODY).raw
    result, notes = run(raw, ica={"max_ocular": 0}, maxwell={"method": "sss"})
    assert set(kinds(result)) == {"cardiac"}
    assert result.rejected_shares["ocular"] > 0.05
    assert sum("FastICA" in sentence for sentence in notes.methods) == 1


def test_the_seed_hardly_matters():
    raw = visit(artifacts=BODY).raw
    first, second = (run(raw, seed=seed, maxwell={"method": "sss"})[0] for seed in (0, 1))
    assert difference(first, second, inner(first)) < 1e-3


def test_junk_in_a_bad_span_reaches_nothing():
    raw = visit(artifacts=BODY).raw
    data = raw.get_data()
    data[:, 3000:3600] = 1e-3 * np.random.default_rng(0).normal(size=(len(data), 600))
    data[5, 3300] = np.nan
    results = []
    for values in (raw.get_data(), data):
        late = mne.io.RawArray(values, raw.info, 4500, **QUIET)
        marks = mne.Annotations([10, 20], [2, 1], ["bad_junk", "eyes open"])
        results.append(run(late.set_annotations(marks))[0])
    assert np.array_equal(results[0].data(), results[1].data())
    assert results[0].diagnostics == results[1].diagnostics
    assert {"Onset": 10, "Duration": 2, "Cause": "annotation"} in results[1].diagnostics["Rejected"]
    cleaned = results[1].raw
    omitted = np.isnan(cleaned.get_data([0], reject_by_annotation="NaN", **QUIET)[0])
    assert np.array_equal(~omitted, span_mask(results[1].spans, cleaned.n_times))
    assert "eyes open" in cleaned.annotations.description


def test_jumps_and_muscle_are_rejected_and_do_not_ring():
    raw = visit(seconds=60.0).raw
    data = raw.get_data()
    data[10, 4500:] += 1e-6
    data[10, 9000:] += 2e-10
    burst = np.random.default_rng(0).normal(size=(40, 300))
    data[:40, 13500:13800] += 3 * data[:40].std(axis=1, keepdims=True).clip(max=5e-12) * burst
    options = NO_ICA | {"maxwell": {"method": "off"}}
    result, expected = run(with_data(raw, data), **options)[0], run(raw, **options)[0]
    clean = span_mask(result.spans, result.raw.n_times)
    assert not clean[result.raw.time_as_index([15, 30, 45.05, 45.5, 45.95])].any()
    assert clean.mean() > 0.93
    assert result.quality["BadChannels"] == []
    samples = inner(result, 0.5) & inner(expected, 0.5)
    row = result.sensors.index(raw.ch_names[10])
    assert error(result.data()[row, samples], expected.data()[row, samples]) < 0.1


@pytest.mark.parametrize(
    ("blanks", "left", "rate"),
    [([(10, 14)], 0, 200), ([(0, 2), (20, 20.4)], 0.02, 300), ([(5, 25)], 0, 250)],
)
def test_blanked_stretches_are_rejected_after_a_filter_has_blurred_them(blanks, left, rate):
    raw = visit().raw.copy().pick("meg")
    for blank in blanks:
        samples = slice(*raw.time_as_index(blank))
        raw[:, samples] = left * raw[:, samples][0]
    result, _ = run(raw.filter(0.3, 80, **QUIET).resample(rate, **QUIET), **PLAIN)
    clean, times = span_mask(result.spans, result.raw.n_times), result.raw.times
    for start, stop in blanks:
        assert not clean[(times >= start) & (times < stop)].any()
    lost = np.diff(blanks).sum() + 0.6 * len(blanks)
    assert result.quality["CleanSeconds"] > 30 - lost


def test_quiet_stretches_that_are_alive_stay():
    raw = visit().raw.copy().pick("meg")
    raw[:, :6000] = 10 * raw[:, :6000][0]
    assert run(raw, **PLAIN, maxwell={"method": "off"})[0].quality["CleanSeconds"] == 30


def test_sensors_with_a_wrong_gain_or_a_shared_fault_are_bad():
    raw = visit().raw.copy().pick("meg")
    data, row = raw.get_data(), raw.ch_names.index("MEG1922")
    data[row] *= -1
    fault = 3e-11 * np.random.default_rng(0).normal(size=raw.n_times)
    data[[raw.ch_names.index(name) for name in ("MEG0712", "MEG0713")]] += fault
    found = run(with_data(raw, data), **NO_ICA)[0].quality["BadChannels"]
    assert found == ["MEG0712", "MEG0713", "MEG1922"]


@pytest.mark.parametrize(("strength", "implant"), [(0.3, 10), (10, 0)])
def test_bad_channels_are_those_planted(strength, implant):
    artifacts = Artifacts(14, 65, 0, 0, 5, FAULTS, nearby_pt=implant)
    spoiled = visit(artifacts=artifacts, strength=strength)
    result, _ = run(spoiled.raw, **NO_ICA)
    assert result.quality["BadChannels"] == sorted(spoiled.bad_channels)


@pytest.mark.slow
def test_bad_channels_of_a_real_recording_are_mnes(real_data):
    raw = mne.io.read_raw_fif(real_data / "meg/elekta/sample_audvis_5s_raw.fif", **QUIET)
    raw.pick("meg").info["bads"] = []
    folder = real_data / "meg/elekta/calibration"
    files = folder / "sss_cal_mgh.dat", folder / "ct_sparse_mgh.fif"
    noisy, flat = mne.preprocessing.find_bad_channels_maxwell(
        raw, duration=4.9, calibration=files[0], cross_talk=files[1], **QUIET
    )
    found = run(raw, files=files, line=60.0)[0].quality["BadChannels"]
    assert found == sorted(name.replace(" ", "") for name in noisy + flat) == ["MEG1032", "MEG2443"]


def test_noisy_and_dead_sensors_without_maxwell_filtering():
    raw = planted(opm_header(), 12)
    data = raw.get_data()
    data[3] += 1e-13 * np.random.default_rng(1).normal(size=raw.n_times)
    data[30], data[60] = 1e-12, 1e-4 * data[60]
    result, notes = run(with_data(raw, data))
    assert result.quality["BadChannels"] == sorted(raw.ch_names[row] for row in (3, 30, 60))
    assert warned(notes, "Blinks may remain")
