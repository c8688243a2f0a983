import json

import nibabel
import numpy as np
import pytest

from megrel_bids.dataset.anatomy import AnatomyFinder
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from tests.dataset.trees import put

RAS = np.array([[-75.0, -10, -40], [2, 85, -30], [78, -12, -42]])
# Sagittal slices, in voxels of three sizes.
AFFINE = np.array([[0, 0, -1.5, 90], [-1, 0, 0, 120], [0, 2, 0, -110], [0, 0, 0, 1]])


def put_t1(root, landmarks, stem="sub-01_ses-mri"):
    nibabel.Nifti1Image(np.zeros((2, 2, 2)), AFFINE).to_filename(put(root, f"{stem}_T1w.nii.gz"))
    put(root, f"{stem}_T1w.json", {"AnatomicalLandmarkCoordinates": landmarks})


def voxels(names, ras=RAS):
    points = nibabel.affines.apply_affine(np.linalg.inv(AFFINE), ras)
    return dict(zip(names.split(), points.tolist(), strict=True))


def find(root, mode="auto", query=None):
    return AnatomyFinder(root, mode, "", query).find("01", Notes())


@pytest.mark.parametrize("names", ["LPA NAS RPA", "lpa Nasion rpa", "left_ear nasion right_ear"])
def test_landmarks_go_through_the_affine(tmp_path, names):
    put_t1(tmp_path, voxels(names))
    np.testing.assert_allclose(find(tmp_path).landmarks_ras("1"), RAS)


def test_landmarks_of_each_session(tmp_path):
    first = voxels("LPA_ses-01 NAS_ses-01 RPA_ses-01")
    put_t1(tmp_path, first | voxels("LPA_ses-02 NAS_ses-02 RPA_ses-02", RAS + 2))
    notes = Notes()
    np.testing.assert_allclose(find(tmp_path).landmarks_ras("02", notes), RAS + 2)
    np.testing.assert_allclose(find(tmp_path).landmarks_ras("03", notes), RAS)
    assert len(notes.warnings) == 1


@pytest.mark.parametrize(
    "landmarks", ["n/a", {"NAS": [1, 2, 3]}, voxels("LPA NAS RPA", RAS / 1000), {"LPA": "x"}]
)
def test_unusable_landmarks_are_ignored_with_a_warning(tmp_path, landmarks):
    put_t1(tmp_path, landmarks)
    notes = Notes()
    assert find(tmp_path).landmarks_ras("", notes) is None
    assert "ignored" in notes.warnings[0]


def test_the_best_anatomy_is_taken(tmp_path):
    assert find(tmp_path).kind == "template"
    for mode in ("t1w", "freesurfer"):
        with pytest.raises(MegrelError) as raised:
            find(tmp_path, mode)
        assert raised.value.exit_code == ExitCode.MISSING_INPUT
    put_t1(tmp_path, None, "sub-01_ses-1")
    put_t1(tmp_path, voxels("LPA NAS RPA"), "sub-01_ses-2")
    assert find(tmp_path).t1w.name == "sub-01_ses-2_T1w.nii.gz"
    assert find(tmp_path, query={"session": "1"}).t1w.name == "sub-01_ses-1_T1w.nii.gz"
    surface = put(tmp_path, "derivatives/freesurfer/sub-01/surf/lh.white")
    assert find(tmp_path).freesurfer_dir == surface.parents[1]
    modes = ["freesurfer", "t1w", "template", "none"]
    assert [find(tmp_path, mode).kind for mode in modes] == modes


@pytest.mark.parametrize(
    "home",
    ["freesurfer/subjects/01", "freesurfer-7.4/sub-01", "fmriprep/sourcedata/freesurfer/sub-01"],
)
def test_freesurfer_is_found_in_its_usual_places(tmp_path, home):
    put(tmp_path, "derivatives/freesurfer/subjects/fsaverage/mri/T1.mgz")
    image = put(tmp_path, f"derivatives/{home}/mri/T1.mgz")
    assert find(tmp_path).freesurfer_dir == image.parents[1]


def test_real_landmarks_in_mm_and_named_by_session(real_data, tmp_path):
    (sidecar,) = (real_data / "layouts/ds006502/sub-01").rglob("*_T1w.json")
    stated, notes = json.loads(sidecar.read_bytes())["AnatomicalLandmarkCoordinates"], Notes()
    put_t1(tmp_path, stated)
    expected = [stated[f"{name}-meg2"] for name in ("LPA", "Nasion", "RPA")]
    np.testing.assert_array_equal(find(tmp_path).landmarks_ras("meg2", notes), expected)
    assert "scanner's mm" in notes.warnings[0]
