"""Each system's noise suppression, and the lead field that goes with it."""

import json

import mne
import numpy as np
import pytest

from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.epochs import lay_epochs
from megrel_bids.preprocessing.headers import node_name, system_of
from megrel_bids.preprocessing.multipoles import Coils
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.settings.epoch_settings import EpochSettings
from megrel_bids.simulation.design import Artifacts, CohortDesign
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.systems import sensor_header
from tests.preprocessing.helpers import (
    PLAIN,
    QUIET,
    dipole_field,
    error,
    inner,
    lead_field_error,
    opm_header,
    planted,
    read_real,
    rhythm,
    run,
    scaled,
    topography,
    true_field,
    warned,
    with_data,
)


def header_of(real_data, system):
    return (
        opm_header() if system == "OPM" else sensor_header(read_real(real_data, system).info, 300)
    )


def in_order(result, info, values):
    names = [node_name(channel) for channel in info["chs"]]
    return values[[names.index(name) for name in result.sensors]]


def with_room_noise(raw):
    """Add a uniform field of 20 pT that wanders in direction."""
    coils = Coils.of(raw.info["chs"])
    pattern = coils.weights @ coils.normals
    unplaced = [row for row, ch in enumerate(raw.info["chs"]) if not ch["loc"][:3].any()]
    pattern[unplaced] = np.eye(3)[: len(unplaced)]
    field = 2e-11 * np.sin(2 * np.pi * np.outer([3.1, 6.7, 17.3], raw.times))
    return with_data(raw, raw.get_data() + pattern @ field)


@pytest.mark.parametrize("system", ["MEGIN", "CTF", "4D", "KIT", "OPM"])
def test_the_operator_gives_the_lead_field_of_the_cleaned_data(real_data, system, tmp_path):
    info = header_of(real_data, system)
    raw = planted(info)
    if system != "CTF":
        raw = with_room_noise(raw)
    bad = raw.ch_names[mne.pick_types(info, meg=True, ref_meg=False)[40]]
    raw[bad] = 1e-9 * np.random.default_rng(0).normal(size=raw.n_times)
    raw.info["bads"] = [bad]
    fresh, _ = run(raw, **PLAIN)
    fresh.save(tmp_path)
    result = CleanRecording.load(tmp_path)

    assert system_of(info) == result.diagnostics["System"] == system
    np.testing.assert_allclose(result.data(), fresh.data(), rtol=1e-6)
    assert lead_field_error(result) < 0.01
    found, truth = topography(result), in_order(result, info, true_field(info))[:, None]
    kept = np.linalg.lstsq(scaled(result, truth), scaled(result, found))[0].item()
    assert kept > (0.7 if system == "CTF" else 0.9), "the brain's field is not cancelled"
    left = scaled(result, result.data() - found * rhythm(result.raw.times))[:, inner(result)]
    assert left.std() / 100 < 2e-14, "a thousandth of the room's field"
    for kind, rank in result.rank.items():
        rows = fresh.data()[np.array(result.sensor_types) == kind]
        assert rank == np.linalg.matrix_rank(rows, rtol=1e-10)
    references = mne.pick_types(info, meg=False, ref_meg=True)
    assert len(mne.pick_types(result.raw.info, meg=False, ref_meg=True)) == len(references)


@pytest.mark.parametrize("system", ["CTF", "KIT"])
def test_ica_needs_no_electrodes_and_reaches_the_lead_field(real_data, system):
    info = header_of(real_data, system)
    body = Artifacts(14, 65, 0, 0, 0)
    design = CohortDesign(seconds=30, empty_room_seconds=0, artifacts=body, system=info)
    raw = simulate_visit(design, 0, 0).raw.pick(info["ch_names"])
    dipole = np.outer(true_field(raw.info), 4 * rhythm(raw.times))
    result, _ = run(with_data(raw, raw.get_data() + dipole))
    assert {each["Kind"] for each in result.diagnostics["Components"]} == {"ocular", "cardiac"}
    lead = result.operator @ dipole_field(result.forward_info)
    assert error(4 * lead, topography(result)[:, 0]) < 0.03


def test_ctf_gradients_are_mnes_from_any_grade(real_data):
    raw = planted(header_of(real_data, "CTF"))
    results = [
        run(raw.copy().apply_gradient_compensation(grade, **QUIET), raw, **PLAIN)[0]
        for grade in (0, 1, 3)
    ]
    third = raw.copy().apply_gradient_compensation(3, **QUIET)
    expected = in_order(results[0], third.copy().pick("mag").info, dipole_field(third.info))
    for result in results:
        assert result.raw.compensation_grade == 3
        assert error(result.operator @ dipole_field(result.forward_info), expected) < 1e-4
        assert error(result.data(), results[0].data()) < 1e-5
        assert error(result.noise_data(), result.data()) < 1e-5
    assert raw.compensation_grade == 0


@pytest.mark.parametrize("grade", [0, 3])
def test_a_dead_ctf_sensor_is_found_though_compensation_gives_it_a_signal(real_data, grade):
    raw = planted(header_of(real_data, "CTF"))
    dead = mne.pick_types(raw.info, meg=True, ref_meg=False)[40]
    raw[dead] = 0
    raw.apply_gradient_compensation(grade, **QUIET)
    result, _ = run(raw, **PLAIN)
    assert result.quality["BadChannels"] == [raw.ch_names[dead].split("-")[0]]


def test_field_correction_is_mnes():
    raw = with_room_noise(planted(opm_header(), 3))
    result, _ = run(raw, **PLAIN)
    raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, **QUIET), **QUIET).apply_proj(**QUIET)
    expected, _ = run(raw, **PLAIN, maxwell={"opm_order": 0})
    assert error(result.data(), expected.data()) < 1e-3
    assert result.rank == expected.rank == run(raw, **PLAIN)[0].rank == {"mag": 150}


def test_repeats_have_the_same_nodes(real_data):
    whole = planted(header_of(real_data, "CTF"))
    absent = next(name for name in whole.ch_names if name.startswith("MRC22"))
    other_site = mne.io.read_info(real_data / "meg/ctf/test_ctf_comp_raw.fif", **QUIET)
    lacking = whole.copy().drop_channels([absent])
    infos = [whole.info, lacking.info, other_site]
    expected, (result, notes) = (
        run(whole, others=infos, **PLAIN)[0],
        run(lacking, others=infos, **PLAIN),
    )
    assert result.sensors == expected.sensors
    assert "MLC11" in result.sensors
    assert "MRC22" in result.quality["BadChannels"]
    assert warned(notes, "absent here")
    row = result.sensors.index("MRC22")
    assert topography(result)[row] == pytest.approx(topography(expected)[row], rel=0.05)
    assert result.rank["mag"] == expected.rank["mag"] - 1 == 272
    assert lead_field_error(result) < 0.01


@pytest.mark.parametrize("method", ["sss", "off"])
def test_projectors_count_only_if_they_were_applied(real_data, method):
    raw = planted(header_of(real_data, "MEGIN"))
    projectors = read_real(real_data, "MEGIN").info["projs"][:3]
    raw.add_proj(projectors, **QUIET)
    idle, _ = run(raw, **PLAIN, maxwell={"method": method})
    raw.apply_proj(**QUIET).info["bads"] = ["MEG 1311"]
    applied, _ = run(raw, **PLAIN, maxwell={"method": method})
    assert max(lead_field_error(idle), lead_field_error(applied)) < 0.01
    assert not idle.raw.info["projs"]
    if method == "off":
        truth = in_order(idle, raw.info, true_field(raw.info))[:, None]
        assert error(topography(idle), truth) < 0.01
        assert (idle.rank, applied.rank) == ({"grad": 202, "mag": 101}, {"grad": 202, "mag": 97})


def test_an_unrecorded_loss_of_rank_is_seen():
    raw = planted(opm_header(), 4)
    data = raw.get_data()
    data[:2] = data[2:4] + data[4:6]
    result, notes = run(with_data(raw, data), **PLAIN, maxwell={"opm_order": 0})
    assert result.rank == {"mag": 151}
    assert warned(notes, "a rank of 153, but the eigenvalues show 151")


@pytest.mark.parametrize(
    ("name", "seconds", "epochs"),
    [
        ("MEGIN", 0.5, 8),
        ("KIT", 0.25, 6),
        ("CTF", 0.25, 4),
        ("4D", 0.25, 2),
        ("triux_bmlhus_erm_raw_sss.fif", 0.25, 2),
    ],
)
def test_very_short_real_recordings_pass_with_warnings(real_data, name, seconds, epochs):
    result, notes = run(read_real(real_data, name), line=None)
    settings = EpochSettings(epochs={"seconds": seconds, "minimum": 1})
    assert len(lay_epochs(result.spans, result.raw.info["sfreq"], settings, Notes())) >= epochs
    assert warned(notes, "ICA was left out")
    assert len(json.dumps([result.quality, result.diagnostics], allow_nan=False)) < 100_000


def test_three_sensors_are_too_few(real_data):
    with pytest.raises(MegrelError, match="too few sensors: 3 good"):
        run(read_real(real_data, "test_elekta_3ch_raw.fif"))
