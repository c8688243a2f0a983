"""What an MNE user needs to go on in source space, as FIF files."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.fif_tags import encode, read_tags, write_tags
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.helmet import as_plain_sensor, header_with
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.sources.forward import lead_field
from megrel_bids.sources.given_trans import to_mne_frame
from megrel_bids.sources.head_model import Head
from megrel_bids.sources.surfaces import transform

_MOST_FIF_BYTES = 2_000_000_000
_EPOCH = "megrel_epoch"
_METHOD = {"Method": "See Methods in the recording's qc.json"}


def write_forward(
    writer: ResultWriter, stem: str, cleaned: CleanRecording, head: Head, trans: FloatArray
) -> None:
    """The transform, and the lead field as the cleaning has changed it."""
    to_mne = to_mne_frame(head.geometry)
    stored = mne.Transform("head", "mri", to_mne @ trans)
    sidecar: dict[str, Any] = {
        "Description": "From head to MRI coordinates",
        "Units": "m",
        "Anatomy": head.kind,
    }
    writer.file(_name(stem, "trans"), partial(stored.save, overwrite=True), sidecar | _METHOD)

    field = lead_field(head, cleaned.forward_info, trans) @ trans[:3, :3]
    gain = cleaned.operator @ field.reshape(len(field), -1)
    sensors = [as_plain_sensor(each) for each in cleaned.raw.info["chs"][: len(gain)]]
    info = header_with(cleaned.raw.info, sensors, without=[FIFF.FIFFB_MNE_CTF_COMP])
    sidecar = {
        "Description": "The lead field, sent through the recording's own cleaning",
        "Units": "T/(A·m); T/(A·m²) for planar gradiometers",
        "Anatomy": head.kind,
        "MniMm": head.sources.mni.round(1),
        "FsaverageVertices": head.sources.vertices,
        "Regions": dict(zip(head.regions.names, head.regions.members, strict=True)),
    }
    save = partial(_save_forward, info, stored, transform(to_mne, head.positions), gain)
    writer.file(_name(stem, "fwd"), save, sidecar | _METHOD)


def _save_forward(
    info: mne.Info, trans: mne.Transform, positions: FloatArray, gain: FloatArray, path: Path
) -> None:
    """MNE writes only a gain that it has computed, so ours takes the place of a sphere's."""
    with mne.use_log_level("error"):
        points = {"rr": positions, "nn": np.tile([0.0, 0.0, 1.0], (len(positions), 1))}
        sources = mne.setup_volume_source_space(pos=points)
        sphere = mne.make_sphere_model(head_radius=None)
        forward = mne.make_forward_solution(info, trans, sources, sphere, eeg=False)
        assert forward["sol"]["data"].shape == gain.shape
        forward.save(path, overwrite=True)
    content = next(read_tags(path).blocks(FIFF.FIFFB_MNE))
    # These name the folder in which the run was started.
    for block in content.blocks(FIFF.FIFFB_MNE_ENV):
        block.items.clear()
    (solution,) = content.blocks(FIFF.FIFFB_MNE_FORWARD_SOLUTION)
    (matrix,) = solution.blocks(FIFF.FIFFB_MNE_NAMED_MATRIX)
    place = matrix.items.index(matrix.tags()[FIFF.FIFF_MNE_FORWARD_SOLUTION])
    matrix.items[place] = encode(FIFF.FIFF_MNE_FORWARD_SOLUTION, gain.T)
    write_tags(path, content)


def write_filters_and_signals(analysis: Analysis, raw: mne.io.BaseRaw) -> None:
    """Each band's filters, and the cleaned recording `raw` through those of the regions."""
    assert analysis.sources
    main, where, bands = analysis.main, analysis.sources.where, analysis.bands
    names = list(analysis.sources.head.regions.names)
    info = mne.pick_info(raw.info, main.rows, verbose="error")
    for desc, weights in (
        ("sources", analysis.source_weights),
        ("regions", analysis.region_weights),
    ):
        filters = [
            mne.EvokedArray(main.basis @ np.nan_to_num(weights(edges)).T, info, comment=band)
            for band, edges in bands.items()
        ]
        sidecar: dict[str, Any] = {
            "Description": f"Spatial filters, one entry for each band: (sensors, {desc})",
            "Units": "A·m for each unit of the sensors",
            "BandsHz": bands,
            **({"Regions": names} if desc == "regions" else {}),
        }
        save = partial(mne.write_evokeds, evoked=filters, overwrite=True, verbose="error")
        analysis.writer.file(_name(analysis.stem, "ave", where, desc), save, sidecar | _METHOD)
    if 4 * len(names) * raw.n_times > _MOST_FIF_BYTES:
        analysis.notes.warn(
            "The regions' time courses are over 2 GB, too large for one FIF file: not written. "
            "The saved filters give them."
        )
        return
    channels = channel_names(names, analysis.notes)
    for band, edges in bands.items():
        sidecar = {
            "Description": "The cleaned recording through the regions' filters for this band. "
            "It is not yet band-passed. Rejected spans are annotated, and hold zeros. "
            f"The epochs that were measured are annotated as {_EPOCH}.",
            "Units": "A·m",
            "BandHz": edges,
            "Regions": names,
        }
        save = partial(_save_signals, analysis.region_weights(edges), main.signals, channels, raw)
        analysis.writer.file(_name(analysis.stem, "raw", where, band), save, sidecar | _METHOD)


def channel_names(regions: list[str], notes: Notes) -> list[str]:
    """MNE saves only ASCII names, and only a few dozen long ones that start alike."""
    alike = Counter(name[:12] for name in regions if len(name) > 15)
    if max(alike.values(), default=0) <= 10 and all(name.isascii() for name in regions):
        return regions
    notes.warn(
        "MNE cannot save these regions' names as channels, so in the saved time courses each "
        "starts with its number. The sidecar's Regions has the true names."
    )
    plain = (name.encode("ascii", "replace").decode() for name in regions)
    return [f"{number} {name}" for number, name in enumerate(plain, 1)]


def _save_signals(
    weights: FloatArray,
    components: CleanSignals,
    names: list[str],
    like: mne.io.BaseRaw,
    path: Path,
) -> None:
    with mne.use_log_level("error"):
        info = mne.create_info(names, like.info["sfreq"], "misc")
        info["bads"] = [name for name, row in zip(names, weights, strict=True) if np.isnan(row[0])]
        courses = np.nan_to_num(weights) @ components.data[:, :]
        signals = mne.io.RawArray(courses, info, like.first_samp)
        signals.set_meas_date(like.info["meas_date"])
        marks = like.annotations
        onsets = marks.onset - like.first_time
        marks = mne.Annotations(onsets, marks.duration, marks.description)
        starts, stops = components.epochs.T / components.sfreq
        signals.set_annotations(marks + mne.Annotations(starts, stops - starts, _EPOCH))
        signals.save(path, overwrite=True)


def _name(stem: str, suffix: str, where: str = "", desc: str = "") -> ResultName:
    return ResultName(stem, suffix, where, desc=desc, extension=".fif")
