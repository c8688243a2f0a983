"""Small blocks from scratch files give what one block in memory gives."""

import errno
import io
import tracemalloc

import mne
import numpy as np
import pytest
from scipy.special import sph_harm_y

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.measuring.sensor_sets import sensor_sets
from megrel_bids.notes import Notes
from megrel_bids.preprocessing import measurement, multipoles, sample_store, suppression, tsss
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import Timeline, in_real_time, span_mask
from megrel_bids.settings.epoch_settings import EpochSettings
from megrel_bids.simulation.design import Artifacts
from megrel_bids.workflows.execution.tasks import failures_explained
from tests.preprocessing.helpers import (
    PLAIN,
    QUIET,
    error,
    opm_header,
    planted,
    run,
    scaled,
    visit,
    with_data,
)


def use_blocks(monkeypatch, n_values):
    monkeypatch.setattr(sample_store, "MOST_BYTES_IN_MEMORY", 0)
    for module in (sample_store, measurement):
        monkeypatch.setattr(module, "_VALUES_AT_ONCE", n_values)


def stored(values, folder):
    samples = Samples.zeros(values.shape, values.dtype, folder)
    samples[:, :] = values
    return samples


def test_a_file_acts_as_an_array(monkeypatch, tmp_path):
    use_blocks(monkeypatch, 50)
    rng, plain = np.random.default_rng(0), np.zeros((7, 101))
    samples = Samples.zeros(plain.shape, float, tmp_path)
    assert not isinstance(samples.values, np.ndarray)
    assert not list(tmp_path.iterdir()), "it has no name"
    for where in (np.s_[2:5, 10:90], np.s_[-1:, 95:200], np.s_[:, 33:34], np.s_[3:3, :]):
        samples[where] = plain[where] = rng.normal(size=plain[where].shape)
    samples.part(slice(1, 6), slice(20, 60))[2:3, 5:] = plain[3:4, 25:60] = 8
    assert np.array_equal(samples[:, :], plain)
    assert np.array_equal(samples.part(slice(2, None)).row(1, slice(-80, -3)), plain[3, -80:-3])
    matrix = rng.normal(size=(3, 5))
    np.testing.assert_allclose(samples.through(matrix)[:, :], matrix @ plain[:5])
    np.testing.assert_allclose(samples.gram(), plain @ plain.T)
    samples.save(tmp_path / "kept")
    assert np.array_equal(Samples.saved(tmp_path / "kept", (7, 101), float)[:, :], plain)
    with pytest.raises(OSError, match="ends too soon"):
        Samples.saved(tmp_path / "kept", (7, 102), float)[:, :]


def test_a_full_disk_is_an_error_of_input_and_output(monkeypatch, tmp_path):
    class Full(io.BytesIO):
        def write(self, content):
            if len(content) > 1:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content)

    use_blocks(monkeypatch, 10_000)
    monkeypatch.setattr(sample_store.tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(MegrelError, match="Free some space") as caught, failures_explained():
        run(planted(opm_header(), 4), scratch=tmp_path, **PLAIN)
    assert caught.value.exit_code == ExitCode.IO
    assert str(tmp_path) in str(caught.value)


@pytest.mark.parametrize("sfreq", [250, 300.3075, 1000, 1792.89])
def test_rows_are_filtered_alike_in_any_block(sfreq, monkeypatch, tmp_path):
    data = np.random.default_rng(0).normal(size=(11, round(9 * sfreq) | 1)).astype(np.float32)
    times = np.arange(data.shape[1]) / sfreq
    timeline = Timeline.clean(len(times), sfreq).rejecting(abs(times - 1.3) < 0.2, "jump")
    steps = sfreq, timeline.spans, 250, timeline.resampled(250).spans
    band = BandFilter(0.5, 100, (50, 100))
    whole = band.apply_to_spans(Samples(data), *steps)[:, :]
    use_blocks(monkeypatch, 1)
    assert error(band.apply_to_spans(stored(data, tmp_path), *steps)[:, :], whole) < 1e-6


def test_joined_spans_go_back_to_their_times():
    spans, joined = np.array([[2, 5], [6, 7], [11, 16]]), np.arange(1.0, 10)[None]
    whole = np.zeros((1, 18))
    whole[:, span_mask(spans, 18)] = joined
    for start, stop in zip(*np.triu_indices(19, 1), strict=True):
        found = in_real_time(Samples(joined), spans, start, stop)
        assert np.array_equal(found, whole[:, start:stop])


def test_the_whole_cleaning_is_the_same_in_small_blocks(monkeypatch, tmp_path):
    made = visit(artifacts=Artifacts(14, 65, 2, 0, 1, nearby_pt=20))
    data = made.raw.get_data()[:, :-7]
    # Blocks are read a second at a time, and each fault lies across such an edge.
    data[40, 1500:] += 3000 * np.diff(data[40]).std()
    data[:, 2990:3050] = 0
    data[3, 5390:5410] = np.nan
    raw = with_data(made.raw, data)
    raw.annotations.append(raw.first_time + 17.9, 0.25, "BAD_gap")
    times = raw.first_time + np.array([0, 11.1, 23.4])
    pose = raw.info["dev_head_t"]["trans"]
    quaternion = mne.transforms.rot_to_quat(pose[:3, :3])
    track = np.array([[t, *quaternion, *(pose[:3, 3] + t / 2e4), 1, 0, 0] for t in times])

    monkeypatch.setattr(sample_store, "_VALUES_AT_ONCE", 2**30)
    monkeypatch.setattr(measurement, "_VALUES_AT_ONCE", 2**30)
    whole, told = run(raw, made.empty_room, track=track)
    use_blocks(monkeypatch, 308 * 337)
    streamed, notes = run(raw, made.empty_room, track=track, scratch=tmp_path)

    assert {"annotation", "flat", "jump", "muscle"} <= whole.rejected_shares.keys()
    assert whole.quality["Steps"]["Movement compensation"] == "yes"
    assert whole.quality["RemovedComponents"]
    assert (streamed.quality, notes) == (whole.quality, told)
    assert np.array_equal(streamed.spans, whole.spans)
    for take in (CleanRecording.data, CleanRecording.noise_data):
        assert error(scaled(whole, take(streamed)), scaled(whole, take(whole))) < 1e-6

    streamed.save(tmp_path)
    saved = CleanRecording.load(tmp_path)
    written, room = saved.data(), whole.noise_data()
    for each in sensor_sets(saved, EpochSettings(epochs={"seconds": 2}), Notes()).values():
        assert error(each.basis @ each.signals.data[:, :], written[each.rows]) < 1e-6
        assert error(each.basis @ each.noise.data[:, :], room[each.rows]) < 1e-6


def test_no_step_holds_the_recording(monkeypatch, tmp_path):
    planted(opm_header(1000.0), 120).save(tmp_path / "long_raw.fif", **QUIET)
    raw = mne.io.read_raw_fif(tmp_path / "long_raw.fif", **QUIET)
    use_blocks(monkeypatch, 2**17)
    tables = PLAIN | {"artifacts": {}, "channels": {"detect": False, "window_seconds": 1}}
    run(raw.copy().crop(0, 3), scratch=tmp_path, **tables)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        run(raw, scratch=tmp_path, **tables)[0].save(tmp_path / "saved")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.4 * 4 * len(raw.ch_names) * raw.n_times


def test_the_regression_in_blocks_is_least_squares(monkeypatch, tmp_path):
    use_blocks(monkeypatch, 700)
    rng = np.random.default_rng(0)
    given, wanted = 1e-12 * rng.normal(size=(2, 6, 1001))
    given[5] = 3 * given[0] - given[1]
    weights = suppression._least_squares(stored(wanted, tmp_path), stored(given, tmp_path))
    expected = np.linalg.lstsq(given[:5].T, wanted.T)[0].T @ given[:5]
    assert error(weights @ given, expected) < 1e-10


@pytest.mark.parametrize(("faintest", "kept"), [(1e-3, 20), (1e-7, 19), (0, 19)])
def test_tsss_whitens_without_negligible_waveforms(faintest, kept):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20))).Q
    gram = 1e-24 * turn * np.r_[np.ones(19), faintest**2] @ turn.T
    whitener = tsss._whitener(gram)
    np.testing.assert_allclose(whitener @ gram @ whitener.T, np.eye(kept), atol=1e-8)


def test_the_harmonics_are_scipys():
    points = np.vstack([np.random.default_rng(0).normal(size=(20, 3)), [0, 0, 1], [0, 0, -1]])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    degrees, orders = (each[:, None] for each in multipoles.degrees_and_orders(13))
    angles = np.arccos(points[:, 2]), np.arctan2(points[:, 1], points[:, 0])
    both = sph_harm_y(degrees, abs(orders), *angles) * np.where(orders, np.sqrt(2), 1)
    expected = np.where(orders < 0, both.imag, both.real)
    np.testing.assert_allclose(multipoles._real_harmonics(points, 13), expected, atol=1e-12)
