from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.sources import template
from megrel_bids.sources.conductor import MIN_DEPTH, keep_inside, solve_conductor
from megrel_bids.sources.coregistration import coregister
from megrel_bids.sources.forward import lead_field
from megrel_bids.sources.heads import build_head
from megrel_bids.sources.surfaces import transform
from tests.dataset.real_bids import write_real
from tests.dataset.trees import read_first
from tests.sources.helpers import mne_forward, mne_model, settings

FEW = settings(sources={"spacing_mm": 24})


def relative_error(ours, theirs):
    return np.linalg.norm(ours - theirs, axis=(0, 2)) / np.linalg.norm(theirs, axis=(0, 2))


def as_ours(forward, trans):
    return forward["sol"]["data"].reshape(forward["nchan"], -1, 3) @ trans[:3, :3].T


def at_sensors(head, info, trans, names):
    """Our field at these sensors, which MNE brings to the header's grade of compensation."""
    has_references = bool(info.compensation_grade)
    plain = mne.pick_info(info, mne.pick_types(info, True, ref_meg=has_references, exclude=()))
    field = lead_field(head, plain, trans)
    for channel in plain["chs"]:
        channel["coil_type"] &= 0xFFFF
    raw = mne.io.RawArray(field.reshape(len(field), -1), plain, verbose="error")
    if has_references:
        raw.apply_gradient_compensation(info.compensation_grade, verbose="error")
    return raw.get_data(names).reshape(len(names), -1, 3)


@pytest.mark.slow
@pytest.mark.parametrize("system", ["megin", "ctf", "4d", "kit"])
def test_lead_field_is_mnes_from_the_original_files(
    real_data, tmp_path, headers, system, record_property
):
    """MNE reads the recording and meshes fsaverage's skull; it gets only the fit and the places."""
    write_real(real_data, tmp_path, {"megin": "vectorview"}.get(system, system))
    raw = read_first(tmp_path)[0].raw
    info = (raw.apply_gradient_compensation(3, verbose="error") if system == "ctf" else raw).info
    head = build_head(Anatomy("template"), [info], FEW, Notes())
    trans = coregister(head, info, None, Notes()).trans
    path = Path(mne.__file__).parent / "data/fsaverage/fsaverage-inner_skull-bem.fif"
    with mne.use_log_level("error"):
        (fine,) = mne.read_bem_surfaces(path)
        fine["rr"] *= np.ptp(head.geometry.fiducials, axis=0) / np.ptp(template.fiducials(), axis=0)
        model = mne.make_bem_solution([mne.bem._ico_downsample(fine, 3) | {"sigma": 0.3, "id": 1}])
    oracle = mne_forward(headers[system], trans, head.positions, model, ignore_ref=system == "kit")
    ours = at_sensors(head, info, trans, oracle.ch_names)
    errors = np.percentile(relative_error(ours, as_ours(oracle, trans)), [50, 95, 100])
    record_property("median_95th_and_max", errors)
    assert errors[0] < 0.03 and errors[1] < 0.1


@pytest.mark.parametrize("system", ["megin", "ctf", "4d", "kit"])
def test_on_one_mesh_the_arithmetic_is_mnes(headers, system):
    info = headers[system]
    head = build_head(Anatomy("template"), [info], FEW, Notes())
    trans = coregister(head, info, None, Notes()).trans
    model = mne_model(head.conductor.shells)
    oracle = mne_forward(info, trans, head.positions, model, ignore_ref=system == "kit")
    ours = at_sensors(head, info, trans, oracle.ch_names)
    assert relative_error(ours, as_ours(oracle, trans)).max() < 1e-4


def test_references_declared_as_plain_meg_keep_their_rows(headers):
    info = headers["4d"]
    head = build_head(Anatomy("template"), [info], FEW, Notes())
    plain = info.copy()
    for pick in mne.pick_types(info, meg=False, ref_meg=True):
        plain["chs"][pick]["kind"] = mne.io.constants.FIFF.FIFFV_MEG_CH
    trans = coregister(head, plain, None, Notes()).trans
    np.testing.assert_array_equal(lead_field(head, plain, trans), lead_field(head, info, trans))


def test_a_spherical_shell_gives_the_closed_form(head, info):
    trans = coregister(head, info, None, Notes()).trans
    centre, sphere = np.array([0, -0.015, 0.005]), template.icosahedron(3)
    shell = sphere.moved_to(centre + 0.075 * sphere.points)
    positions = centre + 0.06 * template.icosahedron(1).points[:, ::-1]
    ball = replace(
        head,
        conductor=solve_conductor([shell], [0.3]),
        geometry=replace(head.geometry, positions=positions),
    )
    origin = transform(np.linalg.inv(trans), centre)
    sarvas = mne.make_sphere_model(origin, head_radius=None, verbose="error")
    oracle = as_ours(mne_forward(info, trans, positions, sarvas), trans)
    assert relative_error(lead_field(ball, info, trans), oracle).max() < 0.02


@pytest.mark.slow
def test_the_coarse_mesh_is_close_to_the_fine_one(head, info, record_property):
    chosen = settings(head={"shell_vertices": 2562})
    fine = build_head(Anatomy("template"), [info], chosen, Notes())
    trans = coregister(head, info, None, Notes()).trans
    errors = relative_error(lead_field(head, info, trans), lead_field(fine, info, trans))
    record_property("median_95th_and_max", np.percentile(errors, [50, 95, 100]))
    assert len(fine.conductor.transfer) == 2562
    assert np.median(errors) < 0.02


def test_a_sensor_with_no_position_is_named(head, info):
    broken = info.copy()
    broken["chs"][0]["loc"][:] = np.nan
    with pytest.raises(MegrelError, match=info.ch_names[0]):
        lead_field(head, broken, np.eye(4))


def test_only_shallow_sources_move_and_all_end_inside():
    sphere = template.icosahedron(3)
    shell = sphere.moved_to(0.08 * sphere.points)
    radii = np.linspace(0, 0.1, 162)
    moved = keep_inside(radii[:, None] * template.icosahedron(2).points, shell)
    expected = np.minimum(radii, 0.08 - MIN_DEPTH)
    np.testing.assert_allclose(np.linalg.norm(moved, axis=1), expected, atol=5e-4)
