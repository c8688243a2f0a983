"""Maxwell filtering, against MNE's and against planted dipoles."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from megrel_bids.errors import MegrelError
from megrel_bids.fif_tags import header_tags, rewritten
from megrel_bids.preprocessing import multipoles
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.reference import common_reference
from megrel_bids.settings.cleaning_settings import CleaningSettings
from megrel_bids.simulation.design import USUAL_SENSOR_ERRORS
from megrel_bids.simulation.sensor_errors import Sensors
from megrel_bids.simulation.systems import sensor_header
from tests.preprocessing.helpers import (
    CENTRE,
    PLAIN,
    QUIET,
    error,
    lead_field_error,
    planted,
    read_real,
    run,
    scaled,
    shifted,
    topography,
    true_field,
    warned,
)

SSS = PLAIN | {"maxwell": {"method": "sss"}}
OFF = PLAIN | {"maxwell": {"method": "off"}}


@pytest.fixture(scope="module")
def header():
    return sensor_header(None, 300.0)


def by_name(info, values):
    return values[np.argsort(info["ch_names"])].reshape(len(values), -1)


def test_the_basis_and_its_regularisation_are_mnes(header):
    options = {"origin": CENTRE, "bad_condition": "ignore", **QUIET}
    expected = mne.preprocessing.compute_maxwell_basis(header, regularize=None, **options)[0]
    _, _, kept, n_inside = mne.preprocessing.compute_maxwell_basis(header, **options)
    frame = mne.transforms.translation(0, 0, -CENTRE[2]) @ header["dev_head_t"]["trans"]
    basis = multipoles.Coils.of(header["chs"]).basis(frame, 8, 3)
    cosines = np.sum(basis * expected, axis=0) / np.prod(
        np.linalg.norm([basis, expected], axis=1), 0
    )
    np.testing.assert_allclose(abs(cosines), 1, atol=1e-9)
    scale = np.where(np.array(header.get_channel_types()) == "mag", 100, 1)[:, None]
    assert multipoles.informative_moments(basis * scale, 8).tolist() == list(kept[:n_inside])


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("MEGIN", ("sss_cal_mgh.dat", "ct_sparse_mgh.fif")),
        ("test_move_anon_erm_raw.fif", ("sss_cal_3053.dat", "ct_sparse.fif")),
        ("141027_cropped_90Hz_raw.fif", ("141027.dat", None)),
    ],
)
def test_calibrated_sss_of_real_data_is_mnes(real_data, name, files):
    raw = read_real(real_data, name).pick("meg")
    files = [file and real_data / "meg/elekta/calibration" / file for file in files]
    result, _ = run(raw, files=files, line=60.0, **SSS)
    located = raw.info["dev_head_t"] is not None
    expected = mne.preprocessing.maxwell_filter(
        raw,
        origin="auto" if located else (0, 0, 0),
        coord_frame="head" if located else "meg",
        calibration=files[0],
        cross_talk=files[1],
        **QUIET,
    )
    band = BandFilter(*result.passband, tuple(np.arange(60, raw.info["sfreq"] / 2 + 1, 60)))
    data = by_name(raw.info, expected.get_data())
    data = band.apply(data, raw.info["sfreq"], result.raw.info["sfreq"])[:, : result.raw.n_times]
    # MNE takes a gradiometer's imbalance along its nominal axes, and we along the calibrated.
    assert error(scaled(result, result.data()), scaled(result, data)) < 2e-3
    ours, theirs = (
        r.info["proc_history"][0]["max_info"]["sss_info"] for r in (result.raw, expected)
    )
    assert ours["components"].tolist() == theirs["components"].tolist()
    assert result.rank == {"grad": theirs["nfree"], "mag": theirs["nfree"]}


def test_a_calibration_in_the_header_is_read_as_mne_reads_it(real_data):
    raw = read_real(real_data, "MEGIN").pick("meg").crop(0, 1).load_data(**QUIET)
    folder = real_data / "meg/elekta/calibration"
    site = {"calibration": folder / "sss_cal_3053.dat", "cross_talk": folder / "ct_sparse.fif"}
    filtered = header_tags(mne.preprocessing.maxwell_filter(raw, **site, **QUIET).info)
    kinds = FIFF.FIFFB_SSS_CAL, FIFF.FIFFB_CHANNEL_DECOUPLER
    info = rewritten(raw.info, [next(filtered.blocks(kind)) for kind in kinds])
    raw = mne.io.RawArray(raw.get_data(), info, **QUIET)
    result, notes = run(raw, line=60.0, **SSS)
    assert any("site's fine calibration and cross-talk" in text for text in notes.methods)
    data = by_name(info, mne.preprocessing.maxwell_filter(raw, **QUIET).get_data())
    band = BandFilter(*result.passband, tuple(np.arange(60, info["sfreq"] / 2 + 1, 60)))
    data = band.apply(data, info["sfreq"], result.raw.info["sfreq"])[:, : result.raw.n_times]
    assert error(scaled(result, result.data()), scaled(result, data)) < 2e-3


@pytest.mark.parametrize("fault", ["text", "truncated", "no matrix", "other sensors"])
def test_a_cross_talk_file_that_does_not_fit_is_named(header, tmp_path, fault):
    path = tmp_path / "ct_sparse.fif"
    system = mne.pick_info(header, range(300)) if fault == "other sensors" else header
    Sensors.draw(system, USUAL_SENSOR_ERRORS, 0).write_cross_talk(path)
    if fault == "no matrix":
        mne.io.write_info(path, header, overwrite=True)
    elif fault != "other sensors":
        path.write_bytes(b"not a matrix" if fault == "text" else path.read_bytes()[:5000])
    with pytest.raises(MegrelError, match=r"ct_sparse\.fif cannot be read"):
        run(planted(header, 1), files=(None, path))


def test_a_calibration_that_does_not_fit_is_named(header, tmp_path):
    (tmp_path / "site.dat").write_text("not a table\n")
    with pytest.raises(MegrelError, match=r"site\.dat cannot be read"):
        run(planted(header, 1), files=(tmp_path / "site.dat", None))


def test_repeats_come_to_one_head_position(header):
    headers = [shifted(header, [0, 4, -5]), shifted(header, [0, -4, 5])]
    raws = [planted(info) for info in headers]
    results = [run(raw, others=[other.info], **SSS)[0] for raw, other in (raws, raws[::-1])]
    expected = scaled(results[0], by_name(header, true_field(header)))
    for info, result in zip(headers, results, strict=True):
        assert error(scaled(result, by_name(info, true_field(info))), expected) > 0.1
        assert error(scaled(result, topography(result)), expected) < 0.04
        field = mne.io.RawArray(np.outer(true_field(info), np.ones(10)), info, **QUIET)
        options = {"origin": CENTRE, "destination": header["dev_head_t"], **QUIET}
        moved = by_name(info, mne.preprocessing.maxwell_filter(field, **options).get_data())[:, :1]
        assert error(scaled(result, topography(result)), scaled(result, moved)) < 0.005
        assert lead_field_error(result) < 0.005
        assert result.forward_info["dev_head_t"] == info["dev_head_t"]
        np.testing.assert_allclose(
            result.raw.info["dev_head_t"]["trans"], header["dev_head_t"]["trans"], atol=1e-9
        )
    poses = [common_reference(h, CleaningSettings()).pose for h in (headers, headers[::-1])]
    assert np.array_equal(*poses)
    off = CleaningSettings(maxwell={"common_position": False})
    assert common_reference(headers, off).pose is None


def test_a_filtered_file_is_moved_but_not_filtered_again(header):
    own, other = shifted(header, [0, 0, -6]), shifted(header, [0, 0, 6])
    filtered = mne.preprocessing.maxwell_filter(planted(own), origin=CENTRE, **QUIET)
    result, notes = run(filtered, planted(own), others=[other], **PLAIN, maxwell={"far_move_mm": 5})
    expected = scaled(result, by_name(header, true_field(header)))
    assert error(scaled(result, topography(result)), expected) < 0.04
    assert lead_field_error(result) < 0.005
    assert len(result.raw.info["proc_history"]) == 1
    assert warned(notes, "6 mm from the participant's mean position")
    assert error(result.noise_data(), result.data()) < 0.01


def test_maxfilters_own_output_is_left_as_it_is(real_data):
    raw = read_real(real_data, "sample_audvis_trunc_raw_sss.fif").pick("meg")
    result, _ = run(raw, **PLAIN, filter={"notch_width": 0})
    expected = BandFilter(*result.passband).apply(raw.get_data(), raw.info["sfreq"], 250)
    expected = by_name(raw.info, expected)[:, : result.raw.n_times]
    assert error(scaled(result, result.data()), scaled(result, expected)) < 1e-4
    assert result.rank == {"grad": 69, "mag": 69}


def test_active_shielding_is_never_analysed_without_sss(real_data, tmp_path):
    result, notes = run(read_real(real_data, "test_move_anon_erm_raw.fif"), line=60.0, **OFF)
    assert warned(notes, "Active shielding")
    assert result.quality["Rank"] <= 80
    # MNE refuses a file that still claims to hold the shielding's fields.
    result.save(tmp_path)
    assert not mne.io.read_raw_fif(tmp_path / "clean_meg.fif", **QUIET).info.get("maxshield")


def test_movement_is_compensated_from_given_positions(header):
    moved = shifted(header, [0, 6, 8])
    first, second = planted(header), planted(moved)
    raw = mne.io.RawArray(np.hstack([first.get_data(), second.get_data()]), header, 3000, **QUIET)
    track = np.zeros((2, 10))
    track[:, 0] = [10, 22]
    track[:, 4:7] = [info["dev_head_t"]["trans"][:3, 3] for info in (header, moved)]
    result, notes = run(raw, track=track, **PLAIN)
    ignored, _ = run(raw, track=track, **PLAIN, maxwell={"movement_compensation": False})
    expected = scaled(result, by_name(header, true_field(header)))
    assert error(scaled(result, topography(ignored, after=13)), expected) > 0.2
    assert error(scaled(result, topography(result, after=13)), expected) < 0.05
    assert lead_field_error(result) < 0.03
    assert result.quality["HeadMovementMm"] == ignored.quality["HeadMovementMm"] == 10
    assert any("moved by up to 10 mm" in warning for warning in notes.warnings)


@pytest.mark.slow
def test_the_head_coils_give_positions_and_their_tones_go(real_data):
    info = read_real(real_data, "MEGIN").pick(["meg", "stim"]).info
    with info._unlock():
        info.update(sfreq=600.0, lowpass=200.0, line_freq=60.0, projs=[], bads=[])
    for coil, frequency in zip(info["hpi_meas"][0]["hpi_coils"], (83, 143, 163, 193), strict=True):
        coil["coil_freq"] = frequency
    data = 2e-14 * np.random.default_rng(0).normal(size=(info["nchan"], 3600))
    data[mne.pick_types(info, meg="grad")] *= 100
    raw = mne.io.RawArray(data, info, **QUIET).pick("meg")
    places = [p["r"] for p in info["dig"] if p["kind"] == mne.io.constants.FIFF.FIFFV_POINT_HPI]
    places = np.array(places)[info["hpi_results"][0]["order"] - 1]
    coils = multipoles.Coils.of(raw.info["chs"])
    for samples, shift in ((slice(0, 1800), 0), (slice(1800, 3600), 5)):
        to_device = np.linalg.inv(shifted(info, [0, 0, shift])["dev_head_t"]["trans"])
        for place, coil in zip(places, info["hpi_meas"][0]["hpi_coils"], strict=True):
            offset = coils.points - mne.transforms.apply_trans(to_device, place)
            distance = np.linalg.norm(offset, axis=1, keepdims=True)
            moment = to_device[:3, :3] @ (place - np.array(CENTRE))
            field = 3 * offset * (offset @ moment)[:, None] / distance**5 - moment / distance**3
            pattern = 2e-14 * coils.weights @ np.sum(field * coils.normals, axis=1)
            wave = np.sin(2 * np.pi * coil["coil_freq"] * raw.times[samples])
            raw[:, samples] = raw[:, samples][0] + np.outer(pattern, wave)
    result, notes = run(raw, line=60.0, **SSS)
    assert result.quality["HeadMovementMm"] == pytest.approx(5, abs=0.5), notes.warnings
    assert any("compensated" in sentence for sentence in notes.methods)
    spectra = result.diagnostics["Spectra"]["mag"]
    before, after = (
        np.interp(83, spectra[name]["Frequencies"], spectra[name]["Power"])
        for name in ("Before", "After")
    )
    assert after < 1e-3 * before
