"""Files that a Maxwell filter, or a projector, has been through before. MNE plays that part."""

from functools import cache

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from megrel_bids.preprocessing.components import rank_at_cliff
from megrel_bids.preprocessing.headers import maxwell_record
from tests.preprocessing.helpers import (
    CENTRE,
    PLAIN,
    QUIET,
    dipole_field,
    error,
    lead_field_error,
    planted,
    read_real,
    run,
    scaled,
    shifted,
    visit,
    warned,
)

SSS = PLAIN | {"maxwell": {"method": "sss"}}


@cache
def unfiltered():
    """A recording whose coils were measured where its header has the head, and its room."""
    recorded = visit(seconds=8.0, empty_room_seconds=8.0)
    raw = recorded.raw.copy().pick("meg")
    with raw.info._unlock():
        raw.info["hpi_results"] = [{"coord_trans": raw.info["dev_head_t"].copy(), "dig_points": []}]
    return raw, recorded.empty_room


def by_mne(raw, **options):
    return mne.preprocessing.maxwell_filter(raw, **{"origin": CENTRE} | options, **QUIET)


def room_by_mne(**options):
    raw, room = unfiltered()
    return by_mne(
        mne.preprocessing.maxwell_filter_prepare_emptyroom(room, raw=raw, **QUIET), **options
    )


def with_history(raw, history):
    raw = raw.copy()
    with raw.info._unlock():
        raw.info["proc_history"] = history
    return raw


def with_record(raw, **changes):
    entry = by_mne(unfiltered()[0]).info["proc_history"][0]
    entry["max_info"]["sss_info"].update(changes)
    return with_history(raw, [entry])


def lead_field(result):
    return scaled(result, (result.operator @ dipole_field(result.forward_info))[:, None])


def gap(result, other, part="data"):
    return error(*(scaled(result, getattr(each, part)()) for each in (result, other)))


@pytest.mark.parametrize(
    "name",
    [
        "sample_audvis_5s_raw.fif",
        "141027_cropped_90Hz_raw.fif",
        "test_move_anon_erm_raw.fif",
        "sample_audvis_trunc_raw_sss.fif",
        "triux_bmlhus_erm_raw_sss.fif",
    ],
)
def test_real_files_show_their_rank_and_their_history_is_believed(real_data, name):
    raw = read_real(real_data, name).pick("meg", exclude="bads")
    scale = np.where(np.array(raw.get_channel_types()) == "mag", 100, 1)[:, None]
    rank = rank_at_cliff(np.linalg.eigvalsh(np.cov(scale * raw.get_data()))[::-1])
    assert rank == maxwell_record(raw.info["proc_history"]).get("nfree")
    assert not warned(run(raw, line=60.0, **SSS)[1], "history")


def test_both_orders_in_which_mne_has_listed_its_moments_are_read(real_data):
    old, new = (
        read_real(real_data, f"sample_audvis_5s_sss_by_mne_{version}_raw.fif")
        for version in ("1.12.1", "1.13.2")
    )
    others = [shifted(new.info, [0, 0, 10])]
    (first, notes), (second, _) = (run(raw, others=others, **PLAIN) for raw in (old, new))
    assert error(lead_field(first), lead_field(second)) < 1e-3
    assert gap(first, second) < 1e-3
    assert not warned(notes, "history")


@pytest.mark.parametrize("fault", ["lost", "origin", "frame", "moments"])
def test_a_filter_is_followed_from_the_data_when_its_history_is_wrong(fault):
    filtered = by_mne(unfiltered()[0])
    changes = {
        "origin": {"origin": np.array([0, 0.02, 0.06])},
        "frame": {"frame": FIFF.FIFFV_COORD_DEVICE},
        "moments": {"components": np.r_[np.arange(80) % 8 > 0, np.ones(15)].astype(int)},
    }
    told = (
        with_history(filtered, []) if fault == "lost" else with_record(filtered, **changes[fault])
    )
    (result, notes), known = run(told, **PLAIN), run(filtered, **PLAIN)[0]
    assert warned(notes, "history") == (fault != "moments")
    assert gap(result, known) < 1e-4
    assert error(lead_field(result), lead_field(known)) < 1e-3
    assert result.rank == known.rank


@pytest.mark.parametrize("job", [FIFF.FIFFV_SSS_JOB_HEAD_POS, FIFF.FIFFV_SSS_JOB_FILTER])
def test_a_history_does_not_excuse_unfiltered_data(job):
    raw = unfiltered()[0]
    (result, notes), expected = run(with_record(raw, job=job), **SSS), run(raw, **SSS)[0]
    assert warned(notes, "taken as not filtered")
    assert np.array_equal(result.data(), expected.data())


def test_a_filtered_file_in_16_bits_is_still_known(tmp_path):
    filtered = by_mne(unfiltered()[0])
    for channel, values in zip(filtered.info["chs"], filtered.get_data(), strict=True):
        channel.update(cal=abs(values).max() / 2000, range=1.0)
    mne.io.RawArray(filtered.get_data(), filtered.info, **QUIET).save(
        tmp_path / "short_raw.fif", fmt="short", **QUIET
    )
    result, notes = run(mne.io.read_raw_fif(tmp_path / "short_raw.fif", **QUIET), **PLAIN)
    assert not warned(notes, "history")
    assert gap(result, run(filtered, **PLAIN)[0]) < 0.01


@pytest.mark.parametrize("moved", [False, True])
def test_a_raw_room_gets_the_noise_of_a_recording_that_was_moved(moved):
    raw, room = unfiltered()
    options = {"destination": shifted(raw.info, [0, 5, -15])["dev_head_t"]} if moved else {}
    filtered = by_mne(raw, **options)
    result, notes = run(filtered, room, **PLAIN)
    expected, theirs = run(filtered, room_by_mne(**options), **PLAIN)
    assert gap(result, expected, "noise_data") < 0.01
    assert warned(notes, "The empty room was moved in the same way") == moved
    assert not warned(theirs, "room")
    with filtered.info._unlock():
        filtered.info["hpi_results"] = []
    assert warned(run(filtered, room, **PLAIN)[1], "does not tell whether")


def test_a_room_that_was_filtered_by_itself_is_named():
    raw, room = unfiltered()
    alone = by_mne(room, coord_frame="meg", origin=(0, 0, 0))
    result, notes = run(by_mne(raw), alone, **PLAIN)
    assert warned(notes, "Maxwell-filtered by itself")
    both = scaled(result, np.hstack([result.data(), result.noise_data()]))
    assert np.linalg.matrix_rank(both, rtol=1e-9) == result.quality["Rank"]


@pytest.mark.parametrize("count", [2, 3])
def test_projectors_of_the_room_are_named_and_followed(count):
    raw, room = unfiltered()
    projectors = mne.compute_proj_raw(room, n_mag=count, n_grad=0, **QUIET)
    applied = raw.copy().add_proj(projectors, **QUIET).apply_proj(**QUIET)
    (result, notes), (twin, twins) = run(applied, **SSS), run(raw, **SSS)
    assert warned(notes, projectors[-1]["desc"])
    assert not warned(twins, "Projectors")
    assert projectors[0]["desc"] in result.quality["Steps"]["Applied projectors"]
    assert twin.quality["Steps"]["Applied projectors"] == "none"
    dipole = planted(raw.info, 4).add_proj(projectors, **QUIET).apply_proj(**QUIET)
    assert lead_field_error(run(dipole, **SSS)[0]) < 0.005


def test_a_projector_after_the_filter_stays_applied():
    filtered = by_mne(unfiltered()[0])
    projectors = mne.compute_proj_raw(filtered, n_mag=1, n_grad=1, **QUIET)
    applied = filtered.add_proj(projectors, **QUIET).apply_proj(**QUIET)
    result = run(applied, **PLAIN)[0]
    expected = run(with_history(applied, []), **PLAIN)[0]
    assert gap(result, expected) < 1e-4
    for vector in (each["data"] for each in projectors):
        rows = [result.sensors.index(name) for name in vector["col_names"]]
        for values in (result.data()[rows], lead_field(result)[rows]):
            assert np.linalg.norm(vector["data"] @ values) < 1e-5 * np.linalg.norm(values)
