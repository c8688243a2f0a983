import nibabel as nib
import numpy as np
import pytest

from megrel_bids.settings.source_settings import SourcesSection
from megrel_bids.sources import template
from megrel_bids.sources.source_maps import dense_maps
from megrel_bids.sources.spaces import source_space

SPOT = np.array([-42.0, -24, 54])


def blob(settings):
    return np.exp(-np.sum((source_space(settings).mni - SPOT) ** 2, axis=1) / 200)


def test_a_surface_map_opens_in_nilearn_and_peaks_where_it_should(tmp_path):
    from nilearn import datasets, surface

    settings = SourcesSection()
    for side, image in dense_maps(blob(settings), settings).items():
        nib.save(image, tmp_path / f"{side}.func.gii")
    left, right = (surface.load_surf_data(tmp_path / f"{side}.func.gii") for side in "LR")
    mesh = datasets.load_fsaverage("fsaverage5")["white_matter"].parts["left"]
    assert np.linalg.norm(mesh.coordinates[np.nanargmax(left)] - SPOT) < 8
    assert np.nanmax(right) < 0.001
    np.testing.assert_array_equal(np.isnan([*left, *right]), template.desikan_killiany()[0] == 0)


def test_a_volume_map_opens_in_nilearn_and_is_the_mean_of_a_ball(tmp_path):
    from nilearn import image

    settings = SourcesSection(space="volume")
    nib.save(dense_maps(blob(settings), settings)[""], tmp_path / "map.nii.gz")
    loaded = image.load_img(tmp_path / "map.nii.gz")
    values = loaded.get_fdata()
    peak = np.unravel_index(np.nanargmax(values), values.shape)
    np.testing.assert_allclose(image.coord_transform(*peak, loaded.affine), SPOT)
    # Within 7.5 mm of a point on a 6 mm grid lie itself and six others.
    assert values[peak] == pytest.approx((1 + 6 * np.exp(-36 / 200)) / 7)
    assert np.isfinite(values).sum() * 6**3 == pytest.approx(1.88e6, rel=0.02)


def test_hemispheres_do_not_mix_and_missing_sources_are_skipped():
    settings = SourcesSection()
    values = np.where(source_space(settings).vertices < template.VERTICES_PER_HEMISPHERE, 1.0, 5.0)
    values[::10] = np.nan
    for image, expected in zip(dense_maps(values, settings).values(), (1, 5), strict=True):
        shown = image.agg_data()
        assert np.isfinite(shown).mean() > 0.85
        np.testing.assert_allclose(shown[np.isfinite(shown)], expected)


def test_without_smoothing_each_source_keeps_its_value():
    settings = SourcesSection(smoothing_mm=0)
    vertices = source_space(settings).vertices
    images = dense_maps(vertices.astype(float), settings)
    shown = np.concatenate([image.agg_data() for image in images.values()])
    np.testing.assert_array_equal(shown[vertices], vertices)
