"""The three routes on a real head, whose true skull, cortex and coregistration are known."""

import json
import shutil
from functools import cache

import mne
import nibabel as nib
import numpy as np
import pytest

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.frames import align
from megrel_bids.dataset.trans_files import TransFile
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.sources import template
from megrel_bids.sources.beamformers import tangential_leads
from megrel_bids.sources.coregistration import check_given, coregister
from megrel_bids.sources.digitisation import read_digitisation
from megrel_bids.sources.forward import lead_field
from megrel_bids.sources.freesurfer import check_same_scan
from megrel_bids.sources.heads import anatomy_files, build_head
from megrel_bids.sources.surfaces import Surface, SurfaceIndex, transform
from tests.sources.helpers import mne_forward, mne_model, peak_errors, settings

GRID = {"space": "volume", "spacing_mm": 5}


@pytest.fixture(scope="module")
def sample(real_data):
    return real_data / "anat/sample"


@pytest.fixture(scope="module")
def true_trans(real_data):
    trans = mne.read_trans(real_data / "anat/sample-trans.fif")
    return mne.transforms._ensure_trans(trans, "head", "mri")["trans"]


@pytest.fixture(scope="module")
def t1(sample):
    return nib.load(sample / "mri/T1.mgz")


@pytest.fixture(scope="module")
def scanner_to_surface(t1):
    """Both in metres."""
    affine = t1.header.get_vox2ras_tkr() @ np.linalg.inv(t1.affine)
    affine[:3, 3] /= 1000
    return affine


@pytest.fixture(scope="module")
def built(sample, t1, info, tmp_path_factory):
    path = save(tmp_path_factory.mktemp("anat"), t1.get_fdata(), t1.affine)
    anatomies = {
        "freesurfer": Anatomy("freesurfer", freesurfer_dir=sample),
        "t1w": Anatomy("t1w", path),
        "template": Anatomy("template"),
    }

    @cache
    def build(route):
        chosen = settings(head={"anatomy": route}, sources=GRID)
        return build_head(anatomies[route], [info], chosen, Notes())

    return build


@pytest.fixture(scope="module")
def marked(info, true_trans, scanner_to_surface):
    """The landmarks as mne-bids stores them: the digitised fiducials, carried onto the T1."""
    to_scanner = np.linalg.inv(scanner_to_surface) @ true_trans
    return 1000 * transform(to_scanner, read_digitisation(info).fiducials)


def save(folder, values, affine):
    path = folder / "sub-01_T1w.nii"
    nib.save(nib.Nifti1Image(values.astype(np.float32), affine), path)
    return path


def read_surface(path):
    points, triangles = nib.freesurfer.read_geometry(path)
    return Surface(points / 1000, triangles)


def skull_error(head, sample, to_surface):
    true = SurfaceIndex(read_surface(sample / "bem/inner_skull.surf"))
    return np.abs(true.heights(transform(to_surface, head.conductor.shells[0].points))).mean()


@pytest.mark.parametrize(
    ("route", "landmarks"),
    [
        ("t1w", True),
        pytest.param("freesurfer", True, marks=pytest.mark.slow),
        pytest.param("freesurfer", False, marks=pytest.mark.slow),
    ],
)
def test_coregistration_lands_within_5_mm(
    built, route, landmarks, info, true_trans, marked, scanner_to_surface, record_property
):
    notes = Notes()
    trans = coregister(built(route), info, marked if landmarks else None, notes).trans
    distances = off_by(scanner_to_surface @ trans if route == "t1w" else trans, true_trans, info)
    record_property("mean_and_max_mm", [distances.mean(), distances.max()])
    assert distances.mean() < 5
    assert not notes.warnings


@pytest.mark.parametrize("route", ["t1w", pytest.param("freesurfer", marks=pytest.mark.slow)])
def test_the_labs_own_transform_is_taken_in_mnes_frame(
    built, route, info, real_data, true_trans, scanner_to_surface
):
    given, notes = TransFile(real_data / "anat/sample-trans.fif"), Notes()
    fit = check_given(built(route), info, None, given, notes)
    to_surface = scanner_to_surface if route == "t1w" else np.eye(4)
    np.testing.assert_allclose(to_surface @ fit.trans, true_trans, atol=1e-5)
    assert fit.error_mm < 5
    assert not notes.warnings


def test_landmarks_at_other_sites_than_the_digitised_ones_yield_to_the_head_shape(
    built, info, sample, true_trans, scanner_to_surface, record_property
):
    # The ear points of this file lie 2 cm from those that were digitised.
    others = template.read_fiducials(sample / "bem/sample-fiducials.fif")
    others = 1000 * transform(np.linalg.inv(scanner_to_surface), others)
    head, digitised = built("t1w"), read_digitisation(info).fiducials
    unrefined = off_by(scanner_to_surface @ align(digitised, others / 1000), true_trans, info)
    for name, landmarks in (("other_sites_mm", others), ("no_landmarks_mm", None)):
        trans = scanner_to_surface @ coregister(head, info, landmarks, Notes()).trans
        record_property(name, [off_by(trans, true_trans, info).mean(), unrefined.mean()])
        assert off_by(trans, true_trans, info).mean() < unrefined.mean() / 3


def off_by(trans, true_trans, info):
    """In mm, at every digitised point."""
    points = np.array([point["r"] for point in info["dig"]])
    return 1000 * np.linalg.norm(transform(trans, points) - transform(true_trans, points), axis=1)


def test_landmarks_with_left_and_right_swapped_are_not_used(built, info):
    head, notes = built("t1w"), Notes()
    swapped = coregister(head, info, 1000 * head.geometry.fiducials[::-1], notes)
    np.testing.assert_array_equal(swapped.trans, coregister(head, info, None, Notes()).trans)
    assert "landmarks" in notes.warnings[0]


def test_the_warped_inner_skull_lies_within_4_mm(
    built, sample, scanner_to_surface, record_property
):
    error = skull_error(built("t1w"), sample, scanner_to_surface)
    record_property("mean_mm", 1000 * error)
    assert error <= 0.004


def test_warped_regions_lie_in_their_own_hemispheres_cortex(built, sample):
    head, segmentation = built("t1w"), nib.load(sample / "mri/aseg.mgz")
    voxels = np.rint(transform(np.linalg.inv(segmentation.affine), 1000 * head.positions))
    tissue = np.asarray(segmentation.dataobj)[tuple(voxels.astype(int).T)]
    for side, cerebrum in (("lh", [2, 3]), ("rh", [41, 42])):
        members = head.regions.members[head.regions.names.index(f"supramarginal-{side}")]
        assert np.isin(tissue[members], cerebrum).mean() > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("route", ["freesurfer", "t1w", "template"])
def test_planted_sources_come_back(built, route, info, sample, true_trans, record_property):
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    positions, topographies = plant(sample, info, true_trans)
    head = built(route)
    trans = coregister(head, info, None, Notes()).trans
    # The sensors are the one frame that all routes share, so the truth is carried through them.
    planted = transform(trans @ np.linalg.inv(true_trans), positions)
    errors = peak_errors(head, lead_field(head, info, trans), planted, topographies)
    record_property("median_90th_and_max_mm", np.percentile(1000 * errors, [50, 90, 100]))
    # The template knows nothing of this skull, so only its typical source is held to the bound.
    assert (np.median(errors) if route == "template" else errors.max()) < 0.01


def plant(sample, info, true_trans):
    """Forty dipoles in the true cortex, at least 5 mm inside the true skull and above the ears."""
    segmentation = nib.load(sample / "mri/aseg.mgz")
    voxels = np.argwhere(np.isin(np.asarray(segmentation.dataobj), [3, 42]))
    cortex = transform(segmentation.header.get_vox2ras_tkr(), voxels) / 1000
    cortex = np.random.default_rng(0).permutation(cortex)[:400]
    skull = read_surface(sample / "bem/inner_skull.surf")
    seen = transform(np.linalg.inv(true_trans), cortex)[:, 2] > 0.03
    positions = cortex[seen & (SurfaceIndex(skull).heights(cortex) < -0.005)][:40]
    model = sample / "bem/sample-1280-bem-sol.fif"
    gain = mne_forward(info, true_trans, positions, model)["sol"]["data"].astype(float)
    return positions, tangential_leads(gain.reshape(len(gain), 40, 3))[:, 0]


@pytest.mark.slow
def test_three_shells_are_mnes_and_a_missing_cortex_is_warped(
    sample, info, true_trans, record_property
):
    notes, chosen = Notes(), settings(head={"shells": 3}, sources={"spacing_mm": 24})
    head = build_head(Anatomy("freesurfer", freesurfer_dir=sample), [info], chosen, notes)
    assert any("template's cortex" in warning for warning in notes.warnings)
    assert len(head.conductor.shells) == 3
    oracle = mne_forward(info, true_trans, head.positions, mne_model(head.conductor.shells))
    expected = oracle["sol"]["data"].reshape(oracle["nchan"], -1, 3) @ true_trans[:3, :3].T
    ours = lead_field(head, info, true_trans)
    assert np.linalg.norm(ours - expected) < 1e-4 * np.linalg.norm(expected)
    # And with the model that MNE makes of FreeSurfer's own files.
    surfaces = mne.read_bem_surfaces(sample / "bem/sample-1280-1280-1280-bem.fif", verbose="error")
    model = mne.make_bem_solution(surfaces, verbose="error")
    gain = mne_forward(info, true_trans, head.positions, model)["sol"]["data"]
    expected = gain.reshape(len(gain), -1, 3) @ true_trans[:3, :3].T
    errors = np.linalg.norm(ours - expected, axis=(0, 2)) / np.linalg.norm(expected, axis=(0, 2))
    record_property("median_95th_and_max", np.percentile(errors, [50, 95, 100]))
    assert np.median(errors) < 0.03 and np.percentile(errors, 95) < 0.1


@pytest.mark.slow
def test_a_folder_with_only_a_stripped_brain_gets_skull_and_scalp_from_the_warp(
    sample, info, tmp_path
):
    (tmp_path / "mri").mkdir()
    shutil.copy(sample / "mri/brain.mgz", tmp_path / "mri")
    notes = Notes()
    head = build_head(Anatomy("freesurfer", None, tmp_path), [info], settings(), notes)
    assert head.kind == "freesurfer"
    assert skull_error(head, sample, np.eye(4)) <= 0.004
    assert all(words in " ".join(notes.warnings) for words in ("inner_skull", "no scalp"))
    assert coregister(head, info, None, notes).error_mm < 8


@pytest.mark.slow
def test_a_tilted_noisy_unevenly_lit_t1_in_another_voxel_order_is_warped_too(
    sample, t1, info, scanner_to_surface, tmp_path
):
    image = nib.as_closest_canonical(nib.Nifti1Image(t1.get_fdata(), t1.affine))
    values = image.get_fdata() * np.linspace(0.6, 1.4, image.shape[1])[:, None]
    noise = np.random.default_rng(0).normal(0, 5, (2, *values.shape))
    moved = mne.transforms.translation(40, -60, 25) @ mne.transforms.rotation(-0.5, 0.1, 0.15)
    path = save(tmp_path, 30 * np.hypot(values + noise[0], noise[1]), moved @ image.affine)
    head = build_head(Anatomy("t1w", path), [info], settings(head={"anatomy": "t1w"}), Notes())
    moved[:3, 3] /= 1000
    assert skull_error(head, sample, scanner_to_surface @ np.linalg.inv(moved)) <= 0.004
    assert coregister(head, info, None, Notes()).error_mm < 3


def test_a_full_reconstruction_gives_the_participants_own_vertices(real_data, info, tmp_path):
    folder = tmp_path / "sub-01"
    shutil.copytree(real_data / "anat/fsaverage", folder, copy_function=shutil.copyfile)
    for path in (folder, *folder.iterdir()):
        path.chmod(0o755)
    (folder / "bem/fsaverage-fiducials.fif").unlink()
    order = np.random.default_rng(0).permutation(template.VERTICES_PER_HEMISPHERE)
    for path in [*folder.glob("surf/?h.white"), *folder.glob("surf/?h.sphere.reg")]:
        points, triangles = nib.freesurfer.read_geometry(path)
        nib.freesurfer.write_geometry(path, 0.9 * points[order], np.argsort(order)[triangles])
    anatomy, notes = Anatomy("freesurfer", None, folder), Notes()
    head = build_head(anatomy, [info], settings(head={"shells": 3}), notes)
    np.testing.assert_allclose(head.positions, 0.9 * template.from_mni(head.sources.mni), atol=1e-6)
    np.testing.assert_allclose(head.geometry.fiducials, 0.9 * template.fiducials(), atol=1e-6)
    assert notes.warnings == [
        "Three shells need FreeSurfer's three BEM surfaces, so one shell was used."
    ]
    assert {"rh.white", "inner_skull.surf"} < {path.name for path in anatomy_files(anatomy)}


SPOILED = {
    "blank": lambda values: 0 * values,
    "a slab": lambda values: values[:, :, 30:50],
    "noise in a head": lambda values: (
        (values > 20) * np.random.default_rng(0).uniform(50, 150, values.shape)
    ),
    "upside down": lambda values: values[:, ::-1],
    "back to front": lambda values: values[:, :, ::-1],
    "another contrast": lambda values: (values > 20) * (150 - values).clip(10),
}


@pytest.mark.parametrize(
    "fault",
    [*list(SPOILED)[:2], *(pytest.param(f, marks=pytest.mark.slow) for f in list(SPOILED)[2:])],
)
def test_a_failed_warp_is_reported_and_not_used(fault, t1, info, head, tmp_path, record_property):
    path, notes = save(tmp_path, SPOILED[fault](t1.get_fdata()), t1.affine), Notes()
    fallen = build_head(Anatomy("t1w", path), [info], settings(), notes)
    record_property("warning", notes.warnings)
    assert fallen.kind == "template"
    np.testing.assert_array_equal(fallen.positions, head.positions)
    assert path.name in notes.warnings[0]
    assert not any("warp" in sentence for sentence in notes.methods)


def test_an_unreadable_t1_fails_when_asked_for_and_an_absent_one_always(info, tmp_path):
    path = tmp_path / "sub-01_T1w.nii.gz"
    path.write_bytes(b"not an image")
    with pytest.raises(MegrelError, match=r"T1w\.nii\.gz cannot be read"):
        build_head(Anatomy("t1w", path), [info], settings(head={"anatomy": "t1w"}), Notes())
    path.unlink()
    path.symlink_to(tmp_path / "annex")
    with pytest.raises(MegrelError, match="datalad get") as caught:
        build_head(Anatomy("t1w", path), [info], settings(), Notes())
    assert caught.value.exit_code == ExitCode.MISSING_INPUT


@pytest.mark.parametrize("shift_mm", [0, 12])
def test_landmarks_of_another_scan_than_freesurfers_are_noticed(
    t1, marked, scanner_to_surface, shift_mm, tmp_path
):
    affine = mne.transforms.translation(0, 0, shift_mm) @ t1.affine
    voxels = transform(np.linalg.inv(t1.affine), marked).tolist()
    landmarks = dict(zip(("LPA", "NAS", "RPA"), voxels, strict=True))
    sidecar = tmp_path / "sub-01_T1w.json"
    sidecar.write_text(json.dumps({"AnatomicalLandmarkCoordinates": landmarks}))
    anatomy = Anatomy("freesurfer", save(tmp_path, t1.get_fdata(), affine), None, (sidecar,))
    notes = Notes()
    check_same_scan(anatomy, scanner_to_surface @ np.diag([1e-3, 1e-3, 1e-3, 1]), notes)
    assert ["12 mm apart" in text for text in notes.warnings] == [True] * bool(shift_mm)
