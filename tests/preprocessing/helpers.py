"""Small recordings with a known truth, and a short way to clean them."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.dataset.raw_input import RawInput
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.pipeline import clean
from megrel_bids.preprocessing.reference import common_reference
from megrel_bids.preprocessing.timeline import span_mask
from megrel_bids.settings.cleaning_settings import CleaningSettings
from megrel_bids.simulation.design import NO_ARTIFACTS, CohortDesign
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.systems import sensor_header

QUIET = {"verbose": "error"}
# Only the spatial steps, for tests that are about nothing else.
PLAIN = {"ica": {"enabled": False}, "artifacts": {"detectors": []}, "channels": {"detect": False}}
CENTRE = (0.0, 0.0, 0.04)


def run(
    raw,
    room=None,
    *,
    others=(),
    line=50.0,
    files=(None, None),
    track=None,
    seed=0,
    scratch=None,
    **tables,
):
    """Clean a recording with these tables of settings. Returns the result and the notes."""
    settings, notes = CleaningSettings(**tables), Notes()
    reference = common_reference([raw.info, *others], settings)
    given = RawInput(raw, room, line, *files, track)
    return clean(given, reference, settings, seed, notes, scratch), notes


def warned(notes, words):
    return any(words in text for text in notes.warnings)


@cache
def visit(**changes):
    """A simulated MEGIN visit, with no artefacts unless asked for. Copy before changing it."""
    defaults = {"seconds": 30.0, "empty_room_seconds": 12.0, "artifacts": NO_ARTIFACTS}
    return simulate_visit(CohortDesign(**defaults | changes), 0, 0)


def with_alpha(ft_cm, sfreq, low_pass):
    """A visit with four shallow sources of alpha, of this RMS at the best gradiometer."""
    raw = visit(seconds=20.0, empty_room_seconds=0, sfreq=sfreq, low_pass=low_pass).raw
    raw, rng = raw.copy().pick("meg"), np.random.default_rng(0)
    centre = mne.bem.fit_sphere_to_headshape(raw.info, units="m", **QUIET)[1]
    ways = np.array([0, -1, 0.4]) + 0.3 * rng.normal(size=(4, 3))
    places = centre + 0.065 * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    fields = dipole_fields(raw.info, places, centre).reshape(-1, 4, 3)
    waves = mne.filter.filter_data(rng.normal(size=(4, raw.n_times)), sfreq, 9, 11, **QUIET)
    alpha = np.einsum("csk,sk->cs", fields, rng.normal(size=(4, 3))) @ waves
    best = alpha[mne.pick_types(raw.info, meg="grad")].std(axis=1).max()
    return with_data(raw, raw.get_data() + ft_cm * 1e-13 * alpha / best)


def with_data(raw, data):
    return mne.io.RawArray(data, raw.info, raw.first_samp, **QUIET)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def scaled(result, values):
    return values * np.where(np.array(result.sensor_types) == "mag", 100, 1)[:, None]


def inner(result, seconds=1.0):
    """A mask of the clean samples that are clear of the spans' edges."""
    edge = round(seconds * result.raw.info["sfreq"])
    return span_mask(result.spans + np.array([edge, -edge]), result.raw.n_times)


def read_real(real_data, system):
    meg = real_data / "meg"
    if system == "CTF":
        return mne.io.read_raw_ctf(meg / "ctf/testdata_ctf_short_discontinuous.ds", **QUIET)
    if system == "4D":
        files = (meg / "bti" / name for name in ("c,rfDC", "config", "hs_file"))
        return mne.io.read_raw_bti(*files, **QUIET)
    if system == "KIT":
        return mne.io.read_raw_kit(meg / "kit/test.sqd", **QUIET)
    name = "sample_audvis_5s_raw.fif" if system == "MEGIN" else system
    return mne.io.read_raw_fif(meg / "elekta" / name, allow_maxshield="yes", **QUIET)


def opm_header(sfreq=300.0):
    """Triaxial OPMs at every other place of a MEGIN helmet."""
    megin = sensor_header(None, sfreq)
    places = [ch["loc"] for ch in megin["chs"] if ch["unit"] == FIFF.FIFF_UNIT_T][::2]
    info = mne.create_info([f"G{n}-{a}" for n in range(len(places)) for a in "123"], sfreq, "mag")
    for index, channel in enumerate(info["chs"]):
        loc = places[index // 3]
        channel["loc"] = np.r_[loc[:3], np.roll(loc[3:], 3 * (index % 3))]
        channel["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    info["dev_head_t"] = megin["dev_head_t"]
    return info


def shifted(info, millimetres):
    """A header in which the head sits elsewhere."""
    moved = info.copy()
    moved["dev_head_t"]["trans"][:3, 3] += np.array(millimetres) / 1000
    return moved


def dipole_fields(info, places, centre, **options):
    """MNE's fields of dipoles of 1 A·m in a sphere, along each axis, for each MEG channel."""
    space = {"rr": places, "nn": np.tile([0.0, 1.0, 0.0], (len(places), 1))}
    sources = mne.setup_volume_source_space(pos=space, **QUIET)
    sphere = mne.make_sphere_model(centre, None, **QUIET)
    forward = mne.make_forward_solution(info, None, sources, sphere, eeg=False, **options, **QUIET)
    return forward["sol"]["data"].astype(float)


def dipole_field(info):
    """That of one tangential dipole."""
    return dipole_fields(info, np.array([[0.04, 0.01, 0.07]]), CENTRE)[:, 1]


def true_field(info):
    """The same at sensors and references alike; 0 where a reference has no position."""
    placed = [row for row, ch in enumerate(info["chs"]) if ch["loc"][:3].any()]
    plain = mne.create_info(len(placed), info["sfreq"], "mag")
    for channel, row in zip(plain["chs"], placed, strict=True):
        channel.update({key: info["chs"][row][key] for key in ("loc", "coil_type", "unit")})
    plain["dev_head_t"] = info["dev_head_t"]
    field = np.zeros(len(info["chs"]))
    field[placed] = dipole_field(plain)
    return field


def rhythm(times):
    """The planted dipole's moment."""
    return 5e-8 * np.sin(2 * np.pi * 11 * times)


def planted(info, seconds=12.0, noise=5e-15, seed=0):
    """The dipole and white sensor noise, on a header of sensors and references."""
    times = np.arange(round(seconds * info["sfreq"])) / info["sfreq"]
    sizes = np.array([100 if ch["unit"] == FIFF.FIFF_UNIT_T_M else 1 for ch in info["chs"]])
    data = (
        noise * sizes[:, None] * np.random.default_rng(seed).normal(size=(len(sizes), len(times)))
    )
    return mne.io.RawArray(data + np.outer(true_field(info), rhythm(times)), info, **QUIET)


def topography(result, after=0):
    """The planted dipole's field in the cleaned data, shape (n_sensors, 1)."""
    kept = inner(result) & (result.raw.times > after)
    wave = rhythm(result.raw.times[kept])
    return (result.data()[:, kept] @ wave / (wave @ wave))[:, None]


def lead_field_error(result):
    lead = result.operator @ dipole_field(result.forward_info)
    return error(scaled(result, lead[:, None]), scaled(result, topography(result)))
