"""A value must land where its node is: a mirrored map would look just as good."""

from xml.etree import ElementTree

import matplotlib
import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.reports.figures import brain_maps as brain
from megrel_bids.reports.figures import matrix
from megrel_bids.reports.figures.colours import ICC_SCALE, Scale
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.figures.sensor_maps import SensorMap
from megrel_bids.reports.painters import painter_for
from megrel_bids.sources import template
from tests.reliability.fake_results import REGIONS
from tests.reports.folders import HOSTILE, colours, content

TOP = ICC_SCALE.colour(1)


def darkest_at(image):
    """The middle of the pixels with an ICC of 1, as shares of the width and of the height."""
    pixels = colours(image)
    rows, columns = np.nonzero(pixels == TOP)
    return columns.mean() / pixels.shape[1], rows.mean() / pixels.shape[0]


def only(nodes, chosen):
    return pd.Series([float(node == chosen) for node in nodes], list(nodes))


def test_the_icc_scale_darkens_steadily_so_that_hue_is_not_needed():
    lightness = ICC_SCALE.palette[ICC_SCALE.levels(np.linspace(0, 1, 20))] @ [0.21, 0.72, 0.07]
    assert (np.diff(lightness) < 0).all()
    assert ICC_SCALE.colour(-0.7) == ICC_SCALE.colour(0) != ICC_SCALE.colour(np.nan)


@given(st.floats(-2, 2) | st.sampled_from([np.nan, np.inf, 0.0, 1.0]))
def test_a_cell_has_the_colour_that_its_value_has_on_a_map(value):
    (on_map,) = ICC_SCALE.palette[ICC_SCALE.levels([value])]
    assert ICC_SCALE.colour(value) == "#{:02x}{:02x}{:02x}".format(*on_map)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), max_size=6))
def test_any_values_give_a_usable_scale(values):
    scale = Scale.spanning("x", values)
    assert scale.high > scale.low
    assert all(0 <= place <= 1 for place, _ in scale.legend.ticks)


@pytest.mark.parametrize(
    ("region", "across", "down"),
    [
        ("rostralmiddlefrontal-lh", (0, 0.2), (0, 0.5)),
        ("lateraloccipital-rh", (0.5, 0.7), (0, 0.6)),
        ("precuneus-lh", (0, 0.25), (0.5, 0.75)),
        ("rostralanteriorcingulate-rh", (0.5, 0.7), (0.5, 1)),
    ],
)
def test_regions_lie_where_the_caption_says(region, across, down):
    x, y = darkest_at(brain.RegionMap().image(only(REGIONS, region), ICC_SCALE))
    assert across[0] < x < across[1]
    assert down[0] < y < down[1]


def test_a_volume_is_sampled_at_its_own_coordinates():
    affine = nib.affines.from_matvec(np.diag([-4.0, 4, 4]), [90, -126, -72])
    x_mm = np.broadcast_to(90 - 4.0 * np.arange(46)[:, None, None], (46, 55, 46))
    values = brain.volume_on_cortex(nib.Nifti1Image(x_mm, affine))
    middle = (template.cortex("white") + template.cortex("pial")) / 2
    np.testing.assert_allclose(values, template.to_mni(middle)[:, 0], atol=2)


def test_nodes_of_any_atlas_lie_at_their_coordinates():
    positions = {"left front": [-40, 50, 10], "right back": [40, -90, 10]}
    pixels = colours(brain.NodeMap(positions).image(only(positions, "left front"), ICC_SCALE))
    split = round(pixels.shape[1] * 190 / 342)
    from_left, from_above = pixels[:, :split], pixels[:, split:]
    assert np.nonzero(from_left == TOP)[1].mean() < split / 3
    assert (np.mean(np.nonzero(from_above == TOP), axis=1) < np.array(from_above.shape) / 3).all()


def test_sensors_lie_where_mne_puts_them(real_data):
    info = mne.io.read_info(real_data / "meg/elekta/sample_audvis_trunc_raw_sss.fif", "error")
    positions = {c["ch_name"].replace(" ", ""): c["loc"][:3] for c in info["chs"] if c["kind"] == 1}
    own, from_layout = SensorMap(positions), painter_for("space-sensor", list(positions), {})
    for site in ("MEG011", "MEG081", "MEG262", "MEG212"):
        values = pd.Series({name: float(name.startswith(site)) for name in positions})
        places = [darkest_at(each.image(values, ICC_SCALE)) for each in (own, from_layout)]
        np.testing.assert_allclose(*places, atol=0.1)


def test_the_nose_is_up_and_left_is_left():
    positions = {"L": [-1, 0, 0], "R": [1, 0, 0], "F": [0, 1, 0], "B": [0, -1, 0], "T": [0, 0, 1]}
    painter = SensorMap(positions)
    assert darkest_at(painter.image(only(positions, "L"), ICC_SCALE))[0] < 0.3
    assert darkest_at(painter.image(only(positions, "F"), ICC_SCALE))[1] < 0.3


def test_a_link_lands_in_its_two_cells():
    links = pd.DataFrame({"node1": ["a-rh", "a-lh"], "node2": ["b-lh", "b-lh"], "icc": [1, 0.0]})
    nodes = matrix.node_order(["a-lh", "a-rh", "b-lh"])
    pixels = colours(matrix.matrix_image(matrix.links_as_matrix(links, "icc", nodes), ICC_SCALE))
    assert nodes == ["a-lh", "b-lh", "a-rh"]
    assert np.argwhere(pixels == TOP).tolist() == [[1, 2], [2, 1]]
    assert pixels[0, 2] == ICC_SCALE.colour(np.nan)


@pytest.mark.parametrize(("nodes", "on_page"), [(68, 110), (246, 220), (1000, 30), (306, 2000)])
def test_any_number_of_matrices_of_any_size_fits_a_page(nodes, on_page):
    noise = np.random.default_rng(0).uniform(-0.5, 1.5, (nodes, nodes))
    image = matrix.matrix_image(noise, ICC_SCALE, matrix.block_size(nodes, on_page))
    assert on_page * len(image.uri) < 8e6


def test_text_stays_text_in_a_plot_whatever_the_users_style():
    curves = [Curve("_$x^$ <b>\x00名", [0, 1], [0, 1])]
    panels = [Panel("$\\frac$ & <i>", curves, Axis(HOSTILE), Axis("y"))]
    image = curves_image(panels)
    texts = set(ElementTree.fromstring(content(image)).itertext())
    assert {"_$x^$ <b> 名", "$\\frac$ & <i>", HOSTILE} <= texts
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert curves_image(panels) == image
