"""Each vendor's real files, against MNE reading the originals."""

import mne
import mne_bids
import numpy as np
import pytest

from megrel_bids.errors import MegrelError
from tests.dataset.real_bids import RECORDINGS, write_real
from tests.dataset.trees import bad_samples, dig, put, read_first, state


def original(real_data, name):
    path = real_data / "meg" / RECORDINGS[name]
    if name == "4d":
        return mne.io.read_raw_bti(path / "c,rfDC", verbose="error")
    if name == "kit":
        extras = [path.with_name(each) for each in ("test_mrk.sqd", "test_elp.txt", "test_hsp.txt")]
        return mne.io.read_raw_kit(path, *extras, verbose="error")
    options = {"allow_maxshield": True} if path.suffix == ".fif" else {}
    return mne.io.read_raw(path, verbose="error", **options)


def assert_same_head(ours, theirs, atol=1e-6):
    # An old conversion of CTF data calls its fiducials coils, and numbers them otherwise.
    if len(dig(theirs, 2)) == 3 and not len(dig(theirs, 1)):
        np.testing.assert_allclose(dig(ours, 1), dig(theirs, 2)[[0, 2, 1]], atol=atol)
    for kind in (1, 4) if len(dig(theirs, 1)) else ():
        np.testing.assert_allclose(dig(ours, kind), dig(theirs, kind), atol=atol)
    if theirs.info["dev_head_t"] is not None:
        transforms = [raw.info["dev_head_t"]["trans"] for raw in (ours, theirs)]
        np.testing.assert_allclose(*transforms, atol=100 * atol)


@pytest.mark.parametrize("name", RECORDINGS)
def test_each_recording_is_read_as_mne_reads_it(real_data, tmp_path, name):
    write_real(real_data, tmp_path, name)
    before = state(tmp_path)
    found, _ = read_first(tmp_path)
    ours, theirs = found.raw, original(real_data, name)
    assert not ours.preload
    np.testing.assert_array_equal(ours.get_data("meg"), theirs.get_data("meg"))
    assert ours.ch_names == theirs.ch_names[: len(ours.ch_names)]
    assert ours.info["bads"] == theirs.info["bads"]
    assert_same_head(ours, theirs)
    assert ours.info.get("maxshield", False) == theirs.info.get("maxshield", False)
    has_site_files = name in ("vectorview", "active_shielding")
    assert bool(found.calibration) == bool(found.cross_talk) == has_site_files
    assert bad_samples(ours).tolist() == ([1201] if name == "ctf" else [])
    assert state(tmp_path) == before


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["vectorview", "ctf", "4d", "kit"])
def test_datasets_written_by_mne_bids(real_data, tmp_path, name):
    theirs = original(real_data, name)
    theirs.info["line_freq"] = 50
    theirs.info["bads"] += [theirs.ch_names[mne.pick_types(theirs.info, meg=True)[9]]]
    target = mne_bids.BIDSPath("01", "1", "rest", run="01", root=tmp_path, datatype="meg")
    mne_bids.write_raw_bids(theirs, target, verbose="error")
    found, warnings = read_first(tmp_path)
    assert set(found.raw.info["bads"]) == set(theirs.info["bads"])
    assert found.line_frequency == 50
    assert_same_head(found.raw, theirs)
    assert "channels.tsv" not in warnings


@pytest.mark.parametrize(("name", "pattern"), [("ctf", "*.meg4"), ("4d", "c,*"), ("kit", "*g.sqd")])
def test_truncated_files_are_refused(real_data, tmp_path, name, pattern):
    write_real(real_data, tmp_path, name)
    (data,) = tmp_path.rglob(pattern)
    data.write_bytes(data.read_bytes()[: data.stat().st_size * 2 // 3])
    with pytest.raises(MegrelError, match=r"sub-01_task-rest_meg.*truncated"):
        read_first(tmp_path)


def test_4d_channels_by_the_vendors_names(real_data, tmp_path):
    write_real(real_data, tmp_path, "4d")
    put(tmp_path, "sub-01_task-rest_channels.tsv", "name\tstatus\nA17\tbad\nMLzA\tbad")
    assert read_first(tmp_path)[0].raw.info["bads"] == ["MEG 017", "RFM 001"]


def test_a_head_shape_beside_a_ctf_folder_lands_where_one_inside_would(real_data, tmp_path):
    folder = write_real(real_data, tmp_path, "ctf")
    shape = put(tmp_path, "sub-01_headshape.pos", "3\n1 9.5 1 5\n2 -1 7.5 6\n3 0.5 -2 13\n")
    ours = read_first(tmp_path)[0].raw
    shape.rename(folder / "shape.pos")
    assert len(dig(ours, 4)) == 3
    assert_same_head(ours, mne.io.read_raw_ctf(folder, verbose="error"))


def test_kit_markers_and_digitiser_formats(real_data, tmp_path):
    path = write_real(real_data, tmp_path, "kit", "sub-01_task-rest_run-2")
    kit = real_data / "meg" / "kit"
    path.with_name("sub-01_task-rest_markers.sqd").unlink()
    found, warnings = read_first(tmp_path)
    assert found.raw.info["dev_head_t"] is None and "no marker file" in warnings
    for source, name in {
        "test_mrk.sqd": "task-rest_acq-run01_markers.sqd",
        "test_mrk_pre.sqd": "task-rest_acq-run02pre_markers.sqd",
        "test_mrk_post.sqd": "task-rest_acq-run02post_markers.mrk",
        "test.elp": "acq-ELP_headshape.pos",
        "test.hsp": "acq-HSP_headshape.pos",
    }.items():
        path.with_name(f"sub-01_{name}").write_bytes((kit / source).read_bytes())
    markers = [kit / "test_mrk_pre.sqd", kit / "test_mrk_post.sqd"]
    theirs = mne.io.read_raw_kit(path, markers, kit / "test.elp", kit / "test.hsp", verbose="error")
    assert_same_head(read_first(tmp_path)[0].raw, theirs)


def test_kit_coils_from_the_coordinate_system(real_data, tmp_path):
    path = write_real(real_data, tmp_path, "kit")
    theirs = original(real_data, "kit")
    for shape in path.parent.glob("*headshape*"):
        shape.unlink()
    names = ["LPA", "NAS", "RPA", *(f"coil{n}" for n in range(1, 6))]
    points = np.vstack([dig(theirs, 1), dig(theirs, 2)]).tolist()
    stated = dict(zip(names, points, strict=True))
    put(tmp_path, "sub-01_coordsystem.json", {"HeadCoilCoordinates": stated})
    placed = read_first(tmp_path)[0].raw.info["dev_head_t"]["trans"]
    np.testing.assert_allclose(placed, theirs.info["dev_head_t"]["trans"], atol=1e-4)
    stated["coil1"], stated["coil2"] = stated["coil2"], stated["coil1"]
    put(tmp_path, "sub-01_coordsystem.json", {"HeadCoilCoordinates": stated})
    found, warnings = read_first(tmp_path)
    assert found.raw.info["dev_head_t"] is None and "same order" in warnings


def test_head_positions(real_data, tmp_path):
    write_real(real_data, tmp_path, "vectorview_empty_room")
    source = real_data / "meg" / "elekta" / "test_move_anon_raw.pos"
    expected = mne.chpi.read_head_pos(source)
    expected[:, 0] += read_first(tmp_path)[0].raw.first_time - expected[0, 0]
    path = put(tmp_path, "sub-01_task-rest_headpos.pos")
    mne.chpi.write_head_pos(path, expected)
    within = expected[expected[:, 0] < expected[0, 0] + 9.99]
    np.testing.assert_allclose(read_first(tmp_path)[0].head_positions, within, atol=1e-3)
