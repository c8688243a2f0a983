from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist

from megrel_bids.errors import MegrelError
from megrel_bids.simulation.design import DEFAULT_PLANTED, Heads
from megrel_bids.simulation.simulated_heads import Head, digitise, seat
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.simulation.template_cortex import load_template


def head_to_mri():
    """Read anew: the template's own transform would undo its own mistake."""
    transform = mne.read_trans(Path(mne.__file__).parent / "data/fsaverage/fsaverage-trans.fif")
    assert (transform.from_str, transform.to_str) == ("head", "MRI (surface RAS)")
    return transform["trans"]


def test_planted_places_lie_in_their_regions_of_freesurfers_own_annotation(real_data):
    template = load_template()
    for place in (place for source in DEFAULT_PLANTED for place in source.places):
        region, side = place.split("-")
        white, _ = nibabel.freesurfer.read_geometry(real_data / f"anat/fsaverage/surf/{side}.white")
        annotation = real_data / f"anat/fsaverage/label/{side}.aparc.annot"
        labels, _, names = nibabel.freesurfer.read_annot(annotation)
        in_mri = 1000 * apply_trans(head_to_mri(), template.locate(place))
        assert names[labels[cdist([in_mri], white).argmin()]].decode() == region
        assert template.locate(tuple(in_mri)) == pytest.approx(template.locate(place))


def test_a_misspelt_region_names_the_nearest():
    with pytest.raises(MegrelError, match="precentral-lh"):
        load_template().locate("precentrl-lh")


def test_heads_sit_clear_of_the_sensors_and_differently_each_time():
    rng, system, heads = np.random.default_rng(0), sensor_header(None, 300.0), Heads()
    in_device = np.array([channel["loc"][:3] for channel in system["chs"]])
    origins = []
    for _ in range(20):
        head = Head.draw(rng, heads)
        pose = seat(rng, head, system, heads)
        gaps = cdist(apply_trans(pose, in_device), head.warp(load_template().scalp))
        assert 0.016 <= gaps.min() < 0.03
        origins.append(pose[:3, 3])
    assert np.std(origins, axis=0).min() > 0.001


def test_a_head_too_large_for_the_helmet_is_refused():
    rng, heads = np.random.default_rng(0), Heads(size=(2.5, 2.5))
    with pytest.raises(MegrelError, match="does not fit"):
        seat(rng, Head.draw(rng, heads), sensor_header(None, 300.0), heads)


def test_the_digitised_points_lie_on_the_scalp_in_the_frame_of_their_fiducials():
    rng, heads = np.random.default_rng(0), Heads()
    head = Head.draw(rng, heads)
    montage, to_head = digitise(rng, head, heads)
    points = montage.get_positions()
    assert [*points["lpa"][1:], *points["rpa"][1:]] == pytest.approx([0] * 4, abs=1e-7)
    scalp = apply_trans(to_head, head.warp(load_template().scalp))
    assert 0.001 < cdist(points["hsp"], scalp).min(axis=1).mean() < 0.002


def test_the_cortexs_normals_and_areas_are_freesurfers(real_data):
    template = load_template()
    white, faces = nibabel.freesurfer.read_geometry(real_data / "anat/fsaverage/surf/lh.white")
    normals = mne.surface.complete_surface_info({"rr": white, "tris": faces}, verbose="error")["nn"]
    patch = template.patch(template.locate("postcentral-lh"), 0.015)
    to_mri = head_to_mri()
    nearest = cdist(1000 * apply_trans(to_mri, template.cortex[patch]), white).argmin(axis=1)
    areas = apply_trans(to_mri, template.areas[patch], move=False)
    sizes = np.linalg.norm(areas, axis=1)
    assert np.mean(np.sum(areas * normals[nearest], axis=1) / sizes) > 0.9
    # Paths along the mesh's edges are a little longer than straight ones.
    assert 0.6 < sizes.sum() / (np.pi * 0.015**2) < 1.05
