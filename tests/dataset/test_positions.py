"""Where the head is: landmarks, coils, and heads that were never located."""

import json
import shutil
import struct

import mne
import numpy as np
import pytest
from mne.io.bti.bti import _read_bti_header
from mne.io.kit import read_mrk
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist

from megrel_bids.dataset import frames
from tests.dataset.ctf_folders import CtfFolder
from tests.dataset.real_bids import write_real
from tests.dataset.trees import dig, put, put_raw, read_first, small_raw

STANDARD = {
    "dewar": [(5.65685, 5.65685, -27), (-5.65685, 5.65685, -27), (5.65685, -5.65685, -27)],
    "head": [(8, 0, 0), (0, 8, 0), (0, -8, 0)],
}


def hc_text(coils):
    return "".join(
        f"measured {name} coil position relative to {frame} (cm):\n"
        f"\tx = {x}\n\ty = {y}\n\tz = {z}\n"
        for frame, points in coils.items()
        for name, (x, y, z) in zip(("nasion", "left ear", "right ear"), points, strict=True)
    )


def in_device(raw, points):
    return apply_trans(np.linalg.inv(raw.info["dev_head_t"]["trans"]), points)


@pytest.fixture
def digitised(real_data, tmp_path):
    """A CTF folder with the coils of a real digitisation, whose files are not in place yet."""
    source = real_data / "meg/ctf/ds000246_digitisation"
    stated = json.loads((source / "sub-0001_coordsystem.json").read_text())
    coils = np.array([*stated["HeadCoilCoordinates"].values()])
    pose = mne.transforms.translation(1, 0, -26) @ mne.transforms.rotation(0.1, -0.05, 0.8)
    ctf = CtfFolder(real_data, tmp_path, trials=1)
    ctf.file(".hc").write_text(hc_text({"dewar": apply_trans(pose, coils), "head": coils}))
    return ctf, stated, source / "sub-0001_headshape.pos"


@pytest.mark.parametrize("given", ["json", "json alone", "beside", "inside", "no coils", "fif"])
def test_ctf_landmarks_are_not_the_coils(digitised, tmp_path, given):
    ctf, stated, pos = digitised
    # MNE carries every line of a file in the folder into the coils' frame, as if it were scalp.
    inside = shutil.copyfile(pos, ctf.path / "points.pos")
    theirs = mne.io.read_raw_ctf(ctf.path, verbose="error")
    named = [line.split()[0] for line in pos.read_text().splitlines() if len(line.split()) > 3]
    carried = np.array([p["r"] for p in theirs.info["dig"] if p["ident"] >= 2000])
    labels = np.array([name for name in named if not name.isdigit()])
    expected = [carried[labels == name].mean(axis=0) for name in ("LPA", "Nasion", "RPA")]
    if given != "inside":
        inside.unlink()
    if given in ("beside", "no coils", "json"):
        lines = pos.read_text().splitlines()
        kept = [line for line in lines if given != "no coils" or not line.startswith("HPI")]
        put(tmp_path, "sub-01_headshape.pos", "\n".join(kept))
    if given in ("json", "json alone", "fif"):
        put(tmp_path, "sub-01_coordsystem.json", stated)
    if given == "fif":
        theirs.save(ctf.path.with_suffix(".fif"), verbose="error")
        shutil.rmtree(ctf.path)

    found, warnings = read_first(tmp_path)
    ours = found.raw
    np.testing.assert_allclose(dig(ours, 1), expected, atol=0.0015)
    assert np.linalg.norm(dig(ours, 1)[1] - dig(ours, 2)[1]) == pytest.approx(0.0205, abs=0.001)
    np.testing.assert_allclose(*(r.info["dev_head_t"]["trans"] for r in (ours, theirs)), atol=1e-6)
    if given != "json alone":
        assert len(dig(ours, 4)) > 200
        assert cdist(dig(ours, 4), dig(theirs, 4)).min(axis=1).max() < 0.001
    assert ("DigitizedHeadPoints names" in warnings) if given == "json alone" else not warnings


def test_landmarks_far_from_the_coils_are_not_used(digitised, tmp_path):
    _, stated, _ = digitised
    stated["AnatomicalLandmarkCoordinates"]["NAS"][2] = -6
    put(tmp_path, "sub-01_coordsystem.json", stated)
    found, warnings = read_first(tmp_path)
    np.testing.assert_allclose(dig(found.raw, 1)[:, 2], 0, atol=1e-6)
    assert "from the head coils, and were not used" in warnings


SPOILED = {
    "standard": hc_text(STANDARD),
    "zeros": hc_text(dict.fromkeys(STANDARD, np.zeros((3, 3)))),
    "unable": "Unable to make coil position measurement\n",
    "empty": "",
    "absent": None,
}


@pytest.mark.parametrize("fault", [*SPOILED, "fif"])
def test_an_unlocated_ctf_head_is_placed_by_the_hlc_channels(real_data, tmp_path, fault):
    ctf = CtfFolder(real_data, tmp_path, trials=1)
    tracking = [row for row, name in enumerate(ctf.real.ch_names) if name.startswith("HLC")]
    ctf.counts[tracking, :120] = 0
    ctf.save()
    ctf.file(".hc").unlink()
    if (text := SPOILED.get(fault, SPOILED["standard"])) is not None:
        ctf.file(".hc").write_text(text)
    if fault == "fif":
        converted = mne.io.read_raw_ctf(ctf.path, verbose="error")
        converted.save(ctf.path.with_suffix(".fif"), verbose="error")
        shutil.rmtree(ctf.path)
    found, warnings = read_first(tmp_path)
    ours, real = found.raw, ctf.real
    # The coils were measured before this real recording, and tracked during it, 3 mm away.
    for kind in (1, 3):
        measured = in_device(real, dig(real, kind))
        np.testing.assert_allclose(in_device(ours, dig(ours, kind)), measured, atol=0.004)
    assert "HLC channels gave it" in warnings


def test_with_no_hlc_either_there_is_no_position(real_data, tmp_path):
    ctf = CtfFolder(real_data, tmp_path, trials=1)
    ctf.counts[[name.startswith("HLC") for name in ctf.real.ch_names]] = 0
    ctf.save()
    ctf.file(".hc").write_text(SPOILED["standard"])
    found, warnings = read_first(tmp_path)
    assert found.raw.info["dev_head_t"] is None and not len(dig(found.raw, 1))
    assert "not located" in warnings


@pytest.mark.parametrize("matrix", [np.eye(4), 2 * np.eye(4), np.full((4, 4), np.nan)])
def test_a_transform_that_is_no_measurement_is_no_position(tmp_path, matrix):
    raw = small_raw()
    raw.info["dev_head_t"] = mne.Transform("meg", "head", np.eye(4))
    raw.info["dev_head_t"]["trans"][:3] = matrix[:3]
    put_raw(tmp_path, raw)
    assert read_first(tmp_path)[0].raw.info["dev_head_t"] is None


@pytest.mark.parametrize("diagonal", [1, np.nan])
def test_a_4d_head_that_was_never_located(real_data, tmp_path, diagonal):
    matrix = np.vstack([diagonal * np.eye(3, 4), np.ones(4)])
    folder = write_real(real_data, tmp_path, "4d")
    header = _read_bti_header(folder / "c,rfDC", folder / "config")
    stored = header["bti_transform"][0].astype(">f8").tobytes()
    content = (folder / "config").read_bytes()
    assert stored in content
    (folder / "config").write_bytes(content.replace(stored, matrix.astype(">f8").tobytes()))
    assert read_first(tmp_path)[0].raw.info["dev_head_t"] is None


@pytest.fixture
def kit(real_data, tmp_path):
    """The real markers, with digitised coils that agree with them to half a millimetre."""
    path = write_real(real_data, tmp_path, "kit")
    markers = path.with_name("sub-01_task-rest_markers.sqd")
    elp = np.loadtxt(real_data / "meg/kit/test_elp.txt", comments="%")
    fit = mne.transforms.fit_matched_points(1000 * read_mrk(markers), elp[3:], out="trans")
    noise = np.random.default_rng(0).normal(0, 0.3, (5, 3))
    elp[3:] = apply_trans(fit, 1000 * read_mrk(markers)) + noise
    return path, markers, elp, real_data / "meg/kit/test_hsp.txt"


def place(kit, root, elp, **options):
    """Our position and MNE's, and our warnings."""
    path, markers, _, hsp = kit
    np.savetxt(root / "elp.txt", elp)
    put(root, "sub-01_acq-ELP_headshape.pos", (root / "elp.txt").read_text())
    theirs = mne.io.read_raw_kit(path, markers, root / "elp.txt", hsp, verbose="error", **options)
    found, warnings = read_first(root)
    return found.raw.info["dev_head_t"]["trans"], theirs.info["dev_head_t"]["trans"], warnings


@pytest.mark.parametrize("mm", [0, 6, 15, 80])
def test_one_poor_kit_coil_is_left_out(kit, tmp_path, mm):
    for coil in range(5):
        elp = kit[2].copy()
        outward = elp[3 + coil] - elp[3:].mean(axis=0)
        elp[3 + coil] += mm * outward / np.linalg.norm(outward)
        ours, theirs, warnings = place(kit, tmp_path, elp, bad_coils=[coil] if mm else [])
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
        assert (f"Marker coil {coil + 1} " in warnings) if mm else not warnings


def test_a_poor_kit_coil_is_left_out_after_conversion_to_fif(kit, tmp_path):
    path, markers, elp, hsp = kit
    elp[5, 0] += 10
    _, expected, _ = place(kit, tmp_path, elp, bad_coils=[2])
    converted = mne.io.read_raw_kit(path, markers, tmp_path / "elp.txt", hsp, verbose="error")
    converted.save(path.with_suffix(".fif"), verbose="error")
    path.unlink()
    placed = read_first(tmp_path)[0].raw.info["dev_head_t"]["trans"]
    np.testing.assert_allclose(placed, expected, atol=1e-4)


def test_a_kit_coil_that_was_not_found_and_a_damaged_marker_file(kit, tmp_path):
    _, markers, elp, _ = kit
    _, expected, _ = place(kit, tmp_path, elp, bad_coils=[3])
    content = bytearray(markers.read_bytes())
    struct.pack_into("<i", content, content.index(read_mrk(markers)[3].tobytes()) - 28, 0)
    markers.write_bytes(content)
    found, warnings = read_first(tmp_path)
    np.testing.assert_allclose(found.raw.info["dev_head_t"]["trans"], expected, atol=1e-4)
    assert "Only 4 marker coils" in warnings
    markers.write_bytes(content[:100])
    found, warnings = read_first(tmp_path)
    assert found.raw.info["dev_head_t"] is None and "position is unknown" in warnings


@pytest.mark.parametrize(
    ("kinds", "factor"), [([4], 1000), ([4], 10), ([4], 0.01), ([1, 2, 3, 4], 100), ([4], 3)]
)
def test_a_header_in_another_unit_is_mended_or_loses_its_shape(real_data, tmp_path, kinds, factor):
    real = mne.io.read_raw_fif(real_data / "meg/elekta/sample_audvis_5s_raw.fif", verbose="error")
    spoiled = real.copy().crop(0, 0.1)
    for point in spoiled.info["dig"]:
        point["r"] = point["r"] * (factor if point["kind"] in kinds else 1)
    put_raw(tmp_path, spoiled)
    found, warnings = read_first(tmp_path)
    for kind in (1, 3, 4):
        expected = [] if (kind, factor) == (4, 3) else dig(real, kind)
        np.testing.assert_allclose(dig(found.raw, kind), expected, atol=1e-6)
    assert ("dropped" if factor == 3 else "scaled") in warnings


def test_making_and_removing_the_list_of_points_leaves_the_electrodes():
    info = mne.create_info(["MEG 0111", "EEG057"], 100, ["mag", "eeg"])
    places = np.arange(24.0).reshape(2, 12) / 100
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:] = place
    scalp = np.eye(3) / 10
    frames.set_points(info, frames.SCALP, scalp)
    np.testing.assert_array_equal([point["r"] for point in info["dig"]], scalp)
    frames.set_points(info, frames.SCALP, None)
    assert info["dig"] is None
    np.testing.assert_array_equal([channel["loc"] for channel in info["chs"]], places)
