import json
import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.trans_files import TransFile
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.sources import template
from megrel_bids.sources.coregistration import check_given, coregister
from megrel_bids.sources.digitisation import has_digitisation, read_digitisation
from megrel_bids.sources.heads import build_head
from megrel_bids.sources.scaled_template import template_geometry
from megrel_bids.sources.surfaces import SurfaceIndex, remesh, transform
from tests.sources.helpers import settings, with_points

SCALE = np.array([0.88, 0.97, 0.92])


def digitise(info, seed, strays=0):
    """A visit of a stretched template, with 3 mm of error on fiducials and 1 mm on the rest."""
    rng = np.random.default_rng(seed)
    fiducials = template.fiducials() * SCALE + rng.normal(0, 0.003, (3, 3))
    to_head = mne.transforms.get_ras_to_neuromag_trans(*fiducials[[1, 0, 2]])
    scalp = template.scalp().points * SCALE
    shape = rng.choice(scalp[scalp[:, 2] > -0.03], 150, replace=False)
    shape += rng.normal(0, 0.001, shape.shape)
    shape[:strays] *= rng.uniform(1.3, 3, (strays, 1))
    visit = with_points(info, transform(to_head, fiducials), transform(to_head, shape))
    return visit, to_head


def template_head(infos, **tables):
    return build_head(Anatomy("template"), infos, settings(**tables), Notes())


@pytest.fixture(scope="module")
def visits(info):
    return [digitise(info, seed, strays=10 * seed) for seed in range(3)]


@pytest.fixture(scope="module")
def stretched(visits):
    return template_head([visit for visit, _ in visits])


def test_planted_size_and_position_come_back_despite_strays(stretched, visits, record_property):
    true = template.from_mni(stretched.sources.mni) * SCALE
    for visit, to_head in visits:
        fit = coregister(stretched, visit, None, Notes())
        found = transform(np.linalg.inv(fit.trans), stretched.positions)
        error = np.linalg.norm(found - transform(to_head, true), axis=1).mean()
        record_property("mean_mm", 1000 * error)
        assert error < 0.003
        assert fit.error_mm < 1.5
    assert len(fit.diagnostics["DroppedPoints"]) >= 15


def test_the_head_depends_on_neither_order_nor_repeated_runs(stretched, visits):
    infos = [visits[i][0] for i in (2, 2, 2, 0, 1)]
    again = pickle.loads(pickle.dumps(template_head(infos)))
    np.testing.assert_array_equal(again.positions, stretched.positions)
    np.testing.assert_array_equal(again.conductor.transfer, stretched.conductor.transfer)


@pytest.mark.parametrize("system", ["megin", "ctf", "4d", "kit"])
def test_real_digitisations_fit_the_template(headers, system, record_property):
    info, notes = headers[system], Notes()
    fit = coregister(template_head([info]), info, None, notes)
    record_property("error_mm", fit.error_mm)
    assert fit.error_mm < 8
    assert ("fiducials alone" in " ".join(notes.warnings)) == (system == "ctf")
    # This header's nasion lies on the forehead.
    assert ("leaves a fiducial" in " ".join(notes.warnings)) == (system == "4d")
    picture = json.loads(json.dumps(fit.diagnostics))
    assert 0 < np.max(picture["Sensors"], axis=0)[2] - np.max(picture["Scalp"], axis=0)[2] < 60


def test_sensors_inside_the_head_are_refused(head, info):
    sunk = info.copy()
    sunk["dev_head_t"]["trans"][2, 3] -= 0.045
    with pytest.raises(MegrelError, match="sensors inside the head"):
        coregister(head, sunk, None, Notes())


def test_a_head_outside_the_helmet_is_refused(head, info):
    away = info.copy()
    away["dev_head_t"]["trans"][2, 3] += 0.2
    with pytest.raises(MegrelError, match="outside the helmet"):
        coregister(head, away, None, Notes())


NO_HEADS = {
    "a cloud": lambda shape: np.random.default_rng(0).uniform(-0.15, 0.15, (200, 3)),
    "too small": lambda shape: 0.75 * shape,
    "too large": lambda shape: 1.25 * shape,
    "turned sideways": lambda shape: shape[:, [1, 0, 2]] * [1, -1, 1],
}


@pytest.mark.parametrize("fault", NO_HEADS)
def test_a_shape_that_fits_no_head_counts_for_nothing(head, info, fault):
    points, notes = read_digitisation(info), Notes()
    spoiled = with_points(info, points.fiducials, NO_HEADS[fault](points.shape))
    bare = with_points(info, points.fiducials, [])
    fit = coregister(head, spoiled, None, notes)
    np.testing.assert_array_equal(fit.trans, coregister(head, bare, None, Notes()).trans)
    assert "does not fit the head, and was dropped" in notes.warnings[0]
    for with_it, without in (([spoiled, info], [info]), ([spoiled], [bare])):
        sizes = [
            template_geometry(each, head.sources, head.settings, Notes())
            for each in (with_it, without)
        ]
        np.testing.assert_array_equal(sizes[0].fiducials, sizes[1].fiducials)


def test_the_limit_on_the_error_warns_and_then_refuses(head, info):
    error, notes = coregister(head, info, None, Notes()).error_mm, Notes()
    lenient, strict = (
        replace(head, settings=settings(head={"max_error_mm": factor * error}).head)
        for factor in (1.5, 0.9)
    )
    coregister(lenient, info, None, notes)
    assert "may be misplaced" in notes.warnings[0]
    with pytest.raises(MegrelError, match="max_error_mm"):
        coregister(strict, info, None, Notes())


def test_what_counts_as_digitised(head, info, real_data):
    fiducials = read_digitisation(info).fiducials
    unmeasured = info.copy()
    unmeasured["dev_head_t"] = mne.Transform("meg", "head")
    unusable = [
        mne.io.read_info(real_data / "meg/elekta/141027_cropped_90Hz_raw.fif", verbose="error"),
        *(with_points(info, bad, []) for bad in (fiducials[:2], 0 * fiducials, 1e3 * fiducials)),
        with_points(info, np.nan * fiducials, []),
    ]
    assert has_digitisation(with_points(info, fiducials, []))
    for header in [unmeasured, *unusable]:
        assert not has_digitisation(header)
        with pytest.raises(MegrelError, match="no fiducials or no head position"):
            coregister(head, header, None, Notes())
    with pytest.raises(MegrelError, match="No recording has digitised"):
        template_head(unusable)


def test_heights_and_remeshing_on_a_sphere():
    fine = template.icosahedron(4)
    ball = fine.moved_to(0.09 * fine.points)
    heights = np.linspace(-0.03, 0.05, 42)
    points = (0.09 + heights[:, None]) * template.icosahedron(1).points[:, ::-1]
    np.testing.assert_allclose(SurfaceIndex(ball).heights(points), heights, atol=3e-4)
    coarse = remesh(ball, template.icosahedron(3), np.array([0.01, -0.02, 0.005]))
    np.testing.assert_allclose(np.linalg.norm(coarse.points, axis=1), 0.09, atol=2e-4)
    assert coarse.volume() == pytest.approx(4 / 3 * np.pi * 0.09**3, rel=0.015)


def given(tmp_path, head, visit, matrix, frames=("head", "mri")):
    path, notes = tmp_path / "sub-01-trans.fif", Notes()
    mne.Transform(*frames, matrix).save(path, overwrite=True)
    return check_given(head, visit, None, TransFile(path), notes), " ".join(notes.warnings)


def test_a_true_transform_is_taken_as_it_is_either_way(stretched, visits, tmp_path):
    visit, to_head = visits[2]
    for matrix, frames in ((np.linalg.inv(to_head), ("head", "mri")), (to_head, ("mri", "head"))):
        fit, said = given(tmp_path, stretched, visit, matrix, frames)
        np.testing.assert_allclose(fit.trans, np.linalg.inv(to_head), atol=1e-6)
        assert fit.error_mm < 2
        assert "own fit" not in said
        assert "made for fsaverage" in said


@pytest.mark.parametrize(
    "error",
    [
        mne.transforms.translation(0, 0.03, 0),
        mne.transforms.translation(0, 0, -0.02),
        mne.transforms.rotation(0, 0, np.pi),
        mne.transforms.rotation(np.radians(35), 0, 0),
    ],
)
def test_a_wrong_transform_is_refused_by_name(stretched, visits, tmp_path, error):
    visit, to_head = visits[0]
    with pytest.raises(MegrelError, match=r"sub-01-trans\.fif is implausible"):
        given(tmp_path, stretched, visit, error @ np.linalg.inv(to_head))


def test_a_turn_that_keeps_the_head_shape_on_the_scalp_is_warned_of(stretched, visits, tmp_path):
    visit, to_head = visits[0]
    turn = mne.transforms.rotation(0, 0, np.radians(15))
    assert (
        "from megrel's own fit"
        in given(tmp_path, stretched, visit, turn @ np.linalg.inv(to_head))[1]
    )


@pytest.mark.parametrize(
    ("matrix", "frames", "cause"),
    [
        (np.eye(4), ("meg", "head"), "other frames"),
        (np.diag([1.1, 1, 1, 1]), ("head", "mri"), "not a rotation"),
        (np.diag([-1.0, 1, 1, 1]), ("head", "mri"), "not a rotation"),
    ],
)
def test_what_is_no_coregistration_is_refused(stretched, visits, tmp_path, matrix, frames, cause):
    with pytest.raises(MegrelError, match=cause):
        given(tmp_path, stretched, visits[0][0], matrix, frames)
