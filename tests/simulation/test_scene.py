"""The parts of a visit, and what makes a simulation hard."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfreqz, welch
from scipy.stats import kurtosis

from megrel_bids.simulation.design import (
    FAULTS,
    NO_ARTIFACTS,
    USUAL_SENSOR_ERRORS,
    Artifacts,
    Background,
    CohortDesign,
    Heads,
    Noise,
)
from megrel_bids.simulation.planted import Rhythm
from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.simulated_visit import record, simulate_visit
from megrel_bids.simulation.systems import noise_scales
from megrel_bids.simulation.traits import Trait

QUIET = {"verbose": "error"}
SMALL = CohortDesign(1, 1, 8, sfreq=150, empty_room_seconds=0, background=Background(40))
BRAIN = replace(SMALL.twin(), noise=Noise(0, 0, 0), eog_and_ecg=False)
# MNE's expansion misses a few per cent of a shallow source's field, and next to none of this one's.
DEEP_SOURCE = Rhythm("deep", ((25.0, -20.0, 15.0),), (8, 13), Trait(100, 100))
DEEP = replace(BRAIN, planted=(DEEP_SOURCE,), background=Background(0))
HARD = replace(
    SMALL,
    strength=3,
    low_pass=60,
    heads=Heads(movement_mm=5),
    sensors=USUAL_SENSOR_ERRORS,
    artifacts=Artifacts(20, 65, 8, 8, 0, person_spread=0.4, visit_spread=0.3, nearby_pt=5),
)


def scene(design, **changes):
    return Scene.of(replace(design, **changes), 0, 0)


def error(found, true, system):
    scales = noise_scales(system)[:, None]
    return np.linalg.norm((found - true) / scales) / np.linalg.norm(true / scales)


def maxwell(raw, **options):
    options |= {"origin": (0, 0.01, 0.04), "regularize": None, "bad_condition": "ignore"}
    return mne.preprocessing.maxwell_filter(raw, **options, **QUIET).get_data("meg")


def test_the_default_cohort_has_the_samples_of_the_first_release():
    raw = simulate_visit(CohortDesign(seconds=4, empty_room_seconds=0), 1, 1).raw
    assert 1e12 * raw.get_data([0, 2, 305])[:, 600] == pytest.approx(
        [5.32845, 5.95119, -4.11298], rel=1e-4
    )


@pytest.mark.parametrize("design", [SMALL, HARD], ids=["usual", "hard"])
def test_the_parts_add_up_to_the_recording_and_to_its_twin(design):
    design = replace(design, artifacts=replace(design.artifacts, bad_channels=0))
    whole = scene(design)
    kept = whole.part("brain") + whole.part("sensor noise")
    spoilt = kept + sum(whole.part(name) for name in ("room", *whole.artifacts))
    assert error(record(whole).raw.get_data("meg"), spoilt, whole.system) < 1e-5
    assert error(record(scene(design.twin())).raw.get_data("meg"), kept, whole.system) < 1e-5


@pytest.mark.parametrize("strength", [0.3, 10])
def test_strength_scales_the_brain_and_nothing_else(strength):
    design = replace(SMALL, artifacts=Artifacts(bad_channels=0))
    usual = scene(design)
    change = record(scene(design, strength=strength)).raw.get_data("meg")
    change -= record(usual).raw.get_data("meg")
    assert error(change, (strength - 1) * usual.part("brain"), usual.system) < 1e-4


def test_a_head_that_barely_moves_gives_the_still_heads_field():
    still, moving = scene(BRAIN), scene(BRAIN, heads=Heads(movement_mm=1e-4))
    assert error(moving.part("brain"), still.part("brain"), still.system) < 1e-4


def test_mnes_movement_compensation_undoes_the_movement():
    moving = scene(DEEP, heads=Heads(movement_mm=8))
    visit, still = record(moving), record(scene(DEEP)).raw.get_data()
    assert error(maxwell(visit.raw), still, moving.system) > 0.1
    compensated = maxwell(visit.raw, head_pos=visit.head_positions, mc_interp="zero")
    # A row of the table is exact halfway to the next, and rows are 2 s apart.
    halfway = np.abs(visit.raw.times % 2 - 1) < 0.1
    assert error(compensated[:, halfway], still[:, halfway], moving.system) < 0.01
    centres = np.linalg.inv(moving.track.poses) @ np.r_[moving.visit.head.centre, 1]
    assert np.linalg.norm(centres - centres[0], axis=1).max() == pytest.approx(0.008)


def test_the_ideal_field_at_another_position_is_where_mne_moves_the_data():
    here = scene(DEEP)
    raw = record(here).raw
    there = mne.transforms.translation(0.003, -0.002, 0.004) @ raw.info["dev_head_t"]["trans"]
    moved = maxwell(raw, destination=mne.Transform("meg", "head", there))
    assert error(moved, here.ideal(there).part("brain"), here.system) < 0.01
    assert error(moved, here.part("brain"), here.system) > 0.05


@pytest.mark.parametrize("kind", ["gain", "tilt_degrees", "imbalance", "cross_talk"])
def test_mne_cancels_the_room_only_with_the_files_that_describe_the_sensors(kind, tmp_path):
    errors = replace(SMALL.sensors, unknown=0, **{kind: getattr(USUAL_SENSOR_ERRORS, kind)})
    visit = record(scene(BRAIN, strength=0, seconds=4, noise=Noise(0, 50, 0), sensors=errors))
    files = {"calibration": tmp_path / "sss_cal.dat", "cross_talk": tmp_path / "ct_sparse.fif"}
    visit.site.write_calibration(files["calibration"])
    visit.site.write_cross_talk(files["cross_talk"])
    assert maxwell(visit.raw, **files).std() < 0.1 * maxwell(visit.raw).std()


def test_the_nearby_source_survives_mnes_sss_but_not_its_tsss():
    near = scene(SMALL.twin(), artifacts=replace(NO_ARTIFACTS, nearby_pt=10))
    sizes = near.part("nearby").std(axis=1) / noise_scales(near.system)
    assert sizes.max() / 1e-11 == pytest.approx(1, abs=0.2)
    raw, twin = record(near).raw, maxwell(record(scene(SMALL.twin())).raw)
    assert error(maxwell(raw), twin, near.system) > 2
    assert error(maxwell(raw, st_duration=8, st_correlation=0.9), twin, near.system) < 0.5


def test_hearts_and_blinks_differ_in_size_between_people_and_visits():
    artifacts = replace(HARD.artifacts, nearby_pt=0)
    design = replace(SMALL, participants=200, sessions=2, seconds=4, artifacts=artifacts)
    usual, varied = scene(design, artifacts=Artifacts(20, 65)), scene(design)
    for kind, size in record(varied).sizes.items():
        assert abs(np.log(size)) > 0.01
        assert error(varied.part(kind), size * usual.part(kind), usual.system) < 1e-5
    visits = (replace(varied.visit, participant=p, session=s) for p, s in np.ndindex(200, 2))
    logs = np.log([replace(varied, visit=each).artifacts["blink"].size for each in visits])
    first, second = logs.reshape(-1, 2).T
    assert np.cov(first, second)[0] == pytest.approx([0.4**2 + 0.3**2, 0.4**2], abs=0.05)


def test_each_kind_of_fault_has_its_signature():
    faults = replace(NO_ARTIFACTS, bad_channels=len(FAULTS), faults=FAULTS)
    spoilt = scene(BRAIN, seconds=20, strength=0, artifacts=faults)
    visit = record(spoilt)
    data = visit.raw.get_data() / noise_scales(spoilt.system)[:, None] / 3e-12
    by_kind = {kind: data[visit.raw.ch_names.index(n)] for n, kind in visit.bad_channels.items()}
    assert not by_kind["flat"].any()
    assert (by_kind["noisy"].std(), kurtosis(by_kind["noisy"])) == pytest.approx((1, 0), abs=0.2)
    assert np.mean(by_kind["intermittent"] != 0) == pytest.approx(0.4, abs=0.01)
    assert np.diff(by_kind["drifting"]).std() < 0.3 * by_kind["drifting"].std()
    assert 10 < np.sum(np.abs(np.diff(by_kind["popping"])) > 1.9) < 35


def test_the_low_pass_takes_the_sensors_noise_and_is_in_the_header():
    room = record(scene(SMALL.twin(), low_pass=40, empty_room_seconds=20)).empty_room
    frequencies, power = welch(room.get_data("mag"), 150, nperseg=150)
    _, response = sosfreqz(butter(4, 40, fs=150, output="sos"), frequencies, fs=150)
    assert np.sqrt(power.mean(axis=0)[2:]) / 3e-15 == pytest.approx(
        abs(response[2:]) ** 2, abs=0.06
    )
    assert room.info["lowpass"] == 40


def test_a_patch_is_weaker_than_a_point_and_lies_where_mne_fits_it():
    def field(extent_mm):
        source = Rhythm("patch", ("postcentral-lh",), (8, 13), Trait(100, 100), extent_mm=extent_mm)
        return record(scene(BRAIN, planted=(source,), background=Background(0))).raw

    fits = []
    for raw in (field(0.1), field(12)):
        pattern = raw.get_data()[:, :1] * raw.get_data()[0].std() / abs(raw.get_data()[0, 0])
        with mne.use_log_level("error"):
            sphere = mne.make_sphere_model((0, 0.01, 0.038), 0.09)
            evoked = mne.EvokedArray(pattern, raw.info)
            fits.append(mne.fit_dipole(evoked, mne.make_ad_hoc_cov(raw.info), sphere)[0])
    point, patch = fits
    assert 0.001 < np.linalg.norm(patch.pos - point.pos) < 0.012
    assert 1e-9 < patch.amplitude[0] < point.amplitude[0] < 1.1e-8
