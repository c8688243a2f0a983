"""A MEGIN file's record of Maxwell filtering: held against the data, read and written."""

from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.fif_tags import NO_DATE, NO_ID, Block, Tag, encode
from megrel_bids.notes import Notes
from megrel_bids.preprocessing import multipoles
from megrel_bids.preprocessing.components import rank_at_cliff
from megrel_bids.preprocessing.headers import head_pose, maxwell_record, recorded_band
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.maxwell import Expansion
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.multipoles import n_moments
from megrel_bids.preprocessing.poses import USUAL_CENTRE, centred, head_centre
from megrel_bids.settings.cleaning_settings import Maxwell

_JOBS_WITHOUT_SSS = (
    FIFF.FIFFV_SSS_JOB_NOTHING,
    FIFF.FIFFV_SSS_JOB_CTC,
    FIFF.FIFFV_SSS_JOB_HEAD_POS,
    FIFF.FIFFV_SSS_JOB_TPROJ,
)
# No sensor is as quiet as 1 fT/cm/√Hz, while the rounding of a 16-bit file is far quieter.
_QUIETEST_SENSOR = 1e-13
_RANKS_AFTER_SSS = range(40, n_moments(9) + 1)
# MNE cannot anonymise an entry that lacks these fields, and not every program writes them.
_EXPECTED_FIELDS = {"block_id": NO_ID, "date": NO_DATE, "experimenter": ""}
# From MNE's names for the parts of a history to FIF's.
_BLOCKS = {
    "sss_info": FIFF.FIFFB_SSS_INFO,
    "max_st": FIFF.FIFFB_SSS_ST_INFO,
    "sss_ctc": FIFF.FIFFB_CHANNEL_DECOUPLER,
    "sss_cal": FIFF.FIFFB_SSS_CAL,
}
_TAGS = {
    "parent_file_id": FIFF.FIFF_PARENT_FILE_ID,
    "block_id": FIFF.FIFF_BLOCK_ID,
    "parent_block_id": FIFF.FIFF_PARENT_BLOCK_ID,
    "date": FIFF.FIFF_MEAS_DATE,
    "experimenter": FIFF.FIFF_EXPERIMENTER,
    "creator": FIFF.FIFF_CREATOR,
    "job": FIFF.FIFF_SSS_JOB,
    "frame": FIFF.FIFF_SSS_FRAME,
    "origin": FIFF.FIFF_SSS_ORIGIN,
    "in_order": FIFF.FIFF_SSS_ORD_IN,
    "out_order": FIFF.FIFF_SSS_ORD_OUT,
    "nchan": FIFF.FIFF_SSS_NMAG,
    "components": FIFF.FIFF_SSS_COMPONENTS,
    "nfree": FIFF.FIFF_SSS_NFREE,
    "hpi_g_limit": FIFF.FIFF_HPI_FIT_GOOD_LIMIT,
    "hpi_dist_limit": FIFF.FIFF_HPI_FIT_DIST_LIMIT,
    "subspcorr": FIFF.FIFF_SSS_ST_CORR,
    "buflen": FIFF.FIFF_SSS_ST_LENGTH,
    "decoupler": FIFF.FIFF_DECOUPLER_MATRIX,
    "ch_names": FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST,
    "proj_items_chs": FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST,  # The same, before MNE 1.13.
    "cal_chans": FIFF.FIFF_SSS_CAL_CHANS,
    "cal_corrs": FIFF.FIFF_SSS_CAL_CORRS,
}


def believed(measurement: Measurement, helmet: Helmet, notes: Notes) -> Measurement:
    """With a history that says the data were Maxwell-filtered if, and only if, they were."""
    info, good = measurement.info, ~measurement.bad[: len(helmet.sensors)]
    if helmet.system != "MEGIN" or not good.any():
        return measurement
    history = measurement.history
    claims = [entry for entry in history if _record(entry)]
    filters = [entry for entry in claims if _record(entry).get("job") not in _JOBS_WITHOUT_SSS]
    rank, noisy = _seen_in_data(measurement, helmet, good)
    if noisy and filters:
        notes.warn(
            "The file's history says that it was Maxwell-filtered, but the data still hold each "
            "sensor's own noise. It was taken as not filtered."
        )
        filters = []
    elif rank and not filters:
        filters = claims[:1]
    elif claims and not filters:
        notes.warn(
            "The file went through MaxFilter, but for a job that does not separate the signal, "
            "such as fitting head positions. It was taken as not filtered."
        )
    history = [
        entry if any(entry is kept for kept in filters) else _without_sss(entry)
        for entry in history
    ]
    if not filters and rank and rank in _RANKS_AFTER_SSS and not info.get("maxshield"):
        notes.warn(
            f"The data have a rank of {rank}, so they seem to have been Maxwell-filtered before, "
            "though the history does not say so. They were not filtered again."
        )
        history.insert(0, _entry({"sss_info": _guessed_record(info, rank)}))
    return replace(measurement, history=history)


def recorded_expansions(recording: Measurement, options: Maxwell) -> list[Expansion]:
    """The expansions that a file's history can mean, and last the one with every moment.

    MaxFilter lists the moments that it kept in one order, and MNE up to 1.12 in another.
    """
    record, pose = maxwell_record(recording.history), head_pose(recording.info)
    internal = int(record.get("in_order", options.internal_order))
    external = int(record.get("out_order", options.external_order))
    frame = centred(np.eye(4), np.asarray(record.get("origin", USUAL_CENTRE), float))
    if record.get("frame") == FIFF.FIFFV_COORD_DEVICE and pose is not None:
        frame = frame @ np.linalg.inv(pose)
    every = np.arange(n_moments(internal))
    flags = np.asarray(record.get("components", ()), dtype=bool)[: len(every)]
    listed = []
    if len(flags) == len(every) and flags.any():
        listed = [np.sort(multipoles.history_order(internal)[flags]), every[flags]]
    return [Expansion(frame, internal, external, moments) for moments in (*listed, every)]


def measured_pose(info: mne.Info) -> FloatArray | None:
    """Where the coils found the head, which stays in the header when a filter moves the data."""
    for result in reversed(info["hpi_results"]):
        stored = result.get("coord_trans")
        if stored is not None and np.isfinite(stored["trans"]).all():
            pose = np.array(stored["trans"], float)
            if not np.allclose(pose, np.eye(4)):
                return np.linalg.inv(pose) if stored["from"] == FIFF.FIFFV_COORD_HEAD else pose
    return None


def history_entry(
    expansion: Expansion, info: mne.Info, good: BoolArray, tsss_seconds: float, limit: float
) -> dict:
    """What tells other programs, and this one, that a file has been Maxwell-filtered."""
    used = np.isin(multipoles.history_order(expansion.internal), expansion.moments)
    record = _new_record(info, -expansion.frame[:3, 3], len(expansion.moments)) | {
        "in_order": expansion.internal,
        "out_order": expansion.external,
        "nchan": int(good.sum()),
        "components": np.r_[used, np.ones(n_moments(expansion.external))].astype(np.int32),
    }
    temporal = {"job": FIFF.FIFFV_SSS_JOB_ST, "subspcorr": limit, "buflen": tsss_seconds}
    return _entry({"sss_info": record, "max_st": temporal if tsss_seconds else {}})


def history_block(history: list[dict]) -> Block:
    """A history as a file holds it."""
    block = Block(FIFF.FIFFB_PROCESSING_HISTORY)
    for entry in history:
        items = _tags(_EXPECTED_FIELDS | entry)
        for name, kind in _BLOCKS.items():
            if fields := entry.get("max_info", {}).get(name):
                items.append(Block(kind, _tags(fields)))
        items += [Block(FIFF.FIFFB_IAS) for _ in entry.get("ias", ())]
        block.items.append(Block(FIFF.FIFFB_PROCESSING_RECORD, items))
    return block


def _tags(fields: dict) -> list[Tag | Block]:
    return [encode(kind, fields[key]) for key, kind in _TAGS.items() if key in fields]


def _entry(steps: dict) -> dict:
    return {"creator": "megrel", "max_info": steps}


def _new_record(info: mne.Info, origin: FloatArray, rank: int) -> dict:
    return {
        "job": FIFF.FIFFV_SSS_JOB_FILTER,
        "frame": FIFF.FIFFV_COORD_DEVICE if head_pose(info) is None else FIFF.FIFFV_COORD_HEAD,
        "origin": origin.astype(np.float32),
        "nfree": rank,
    }


def _guessed_record(info: mne.Info, rank: int) -> dict:
    centre = head_centre(info)
    origin = np.zeros(3) if head_pose(info) is None else USUAL_CENTRE if centre is None else centre
    orders = {"in_order": 8 if rank <= n_moments(8) else 9, "out_order": 3}
    return _new_record(info, origin, rank) | orders


def _record(entry: dict) -> dict:
    return entry.get("max_info", {}).get("sss_info") or {}


def _without_sss(entry: dict) -> dict:
    if not _record(entry):
        return entry
    temporal_only = _record(entry).get("job") == FIFF.FIFFV_SSS_JOB_TPROJ
    undone = ("sss_info", "sss_cal", "sss_ctc") + (() if temporal_only else ("max_st",))
    return entry | {"max_info": entry["max_info"] | {step: {} for step in undone}}


def _seen_in_data(
    measurement: Measurement, helmet: Helmet, good: BoolArray
) -> tuple[int | None, bool]:
    """The low rank that the data show, if any, and whether they clearly hold sensor noise."""
    samples = measurement.some_samples(np.flatnonzero(good)) * helmet.scale[good]
    if samples.shape[1] < len(samples):
        return None, False
    values = np.linalg.eigvalsh(samples @ samples.T / samples.shape[1])[::-1]
    rank = rank_at_cliff(values)
    # With few sensors, the middle eigenvalue is still the brain's.
    judged = len(values) > 2 * _RANKS_AFTER_SSS.stop
    density = values[len(values) // 2] / recorded_band(measurement.info)[1]
    return rank, bool(rank is None and judged and density > _QUIETEST_SENSOR**2)
