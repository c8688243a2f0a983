"""Simulated recordings as a BIDS dataset.

mne-bids rewrites the files that participants share with each recording, so it cannot write
participants side by side.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import mne
import pandas as pd
from mne.io.constants import FIFF

from megrel_bids.derivatives.atomic import atomic_path, write_text
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.simulated_visit import DESCRIPTION, SimulatedVisit
from megrel_bids.version import __version__

README = f"""\
SIMULATED DATA. {DESCRIPTION}

Each session holds a resting-state MEG recording (task-rest) and, unless it was left out, an empty
room (task-noise). The signals come from dipoles in a spherical conductor, with the noise of
sensors and room. They show how an analysis behaves, and say nothing about real brains.

sourcedata/truth/ tells what was planted, where, how reliably, and when each artefact occurred.
"""
PLANAR = {FIFF.FIFFV_COIL_VV_PLANAR_T1, FIFF.FIFFV_COIL_VV_PLANAR_T2, FIFF.FIFFV_COIL_VV_PLANAR_T3}
AXIAL = {FIFF.FIFFV_COIL_CTF_GRAD, FIFF.FIFFV_COIL_KIT_GRAD, FIFF.FIFFV_COIL_MAGNES_GRAD}
AXIAL_REFERENCES = {FIFF.FIFFV_COIL_CTF_REF_GRAD, FIFF.FIFFV_COIL_MAGNES_REF_GRAD}
PLANAR_REFERENCES = {
    FIFF.FIFFV_COIL_CTF_OFFDIAG_REF_GRAD,
    FIFF.FIFFV_COIL_MAGNES_OFFDIAG_REF_GRAD,
}
CHANNEL_TYPES = {
    "MEGGRADPLANAR": PLANAR,
    "MEGGRADAXIAL": AXIAL,
    "MEGREFGRADAXIAL": AXIAL_REFERENCES,
    "MEGREFGRADPLANAR": PLANAR_REFERENCES,
}
OTHER_TYPES = {
    FIFF.FIFFV_MEG_CH: "MEGMAG",
    FIFF.FIFFV_REF_MEG_CH: "MEGREFMAG",
    FIFF.FIFFV_EOG_CH: "EOG",
    FIFF.FIFFV_ECG_CH: "ECG",
}
UNITS = {FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m", FIFF.FIFF_UNIT_V: "V"}


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    write_text(
        path, pd.DataFrame(rows).to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
    )


def write_dataset_files(root: Path, design: CohortDesign) -> None:
    description = {
        "Name": "SIMULATED test-retest cohort",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "License": "CC0",
        "GeneratedBy": [{"Name": "megrel", "Version": __version__, "Description": DESCRIPTION}],
    }
    write_json(root / "dataset_description.json", description)
    write_text(root / "README", README)
    if design.heads.movement_mm:
        write_text(root / ".bidsignore", "*_headpos.pos\n")
    labels = [design.label(index) for index in range(design.participants)]
    write_table(root / "participants.tsv", [{"participant_id": f"sub-{each}"} for each in labels])


def write_visit(root: Path, label: str, session: int, visit: SimulatedVisit) -> None:
    """Write a session's recordings with their sidecars. `session` is its label."""
    folder = Path(f"sub-{label}", f"ses-{session}")
    prefix = f"sub-{label}_ses-{session}"
    scans = []
    for task, raw in (("noise", visit.empty_room), ("rest", visit.raw)):
        if raw is None:
            continue
        stem = f"meg/{prefix}_task-{task}"
        with atomic_path(root / folder / f"{stem}_meg.fif") as partial:
            raw.save(partial, verbose="error")
        channels = [_channel_row(channel) for channel in raw.info["chs"]]
        sidecar = _sidecar(raw, task, Counter(channel["type"] for channel in channels))
        if task == "rest" and visit.empty_room is not None:
            empty_room = folder / "meg" / f"{prefix}_task-noise_meg.fif"
            sidecar["AssociatedEmptyRoom"] = f"bids::{empty_room.as_posix()}"
        write_json(root / folder / f"{stem}_meg.json", sidecar)
        write_table(root / folder / f"{stem}_channels.tsv", channels)
        time = raw.info["meas_date"].strftime("%Y-%m-%dT%H:%M:%SZ")
        scans.append({"filename": f"{stem}_meg.fif", "acq_time": time})
    write_json(root / folder / "meg" / f"{prefix}_coordsystem.json", _coordinates(visit.raw.info))
    if visit.head_positions is not None:
        with atomic_path(root / folder / f"meg/{prefix}_task-rest_headpos.pos") as partial:
            mne.chpi.write_head_pos(partial, visit.head_positions)
    if visit.site is not None:
        visit.site.write_calibration(root / folder / f"meg/{prefix}_acq-calibration_meg.dat")
        visit.site.write_cross_talk(root / folder / f"meg/{prefix}_acq-crosstalk_meg.fif")
    write_table(root / folder / f"{prefix}_scans.tsv", scans)


def _channel_row(channel: dict[str, Any]) -> dict[str, str]:
    by_coil = [name for name, coils in CHANNEL_TYPES.items() if channel["coil_type"] in coils]
    return {
        "name": channel["ch_name"],
        "type": by_coil[0] if by_coil else OTHER_TYPES[channel["kind"]],
        "units": UNITS.get(channel["unit"], "n/a"),
        "status": "good",
    }


def _sidecar(raw: mne.io.RawArray, task: str, types: Counter[str]) -> dict[str, Any]:
    references = sum(count for name, count in types.items() if name.startswith("MEGREF"))
    digitised = bool(raw.info["dig"])
    return {
        "TaskName": task,
        "TaskDescription": DESCRIPTION,
        "SamplingFrequency": raw.info["sfreq"],
        "PowerLineFrequency": raw.info["line_freq"],
        "DewarPosition": "upright",
        "SoftwareFilters": "n/a",
        "DigitizedLandmarks": digitised,
        "DigitizedHeadPoints": digitised,
        "RecordingDuration": raw.n_times / raw.info["sfreq"],
        "RecordingType": "continuous",
        "ContinuousHeadLocalization": False,
        "MEGChannelCount": types.total() - references - types["EOG"] - types["ECG"],
        "MEGREFChannelCount": references,
        "EOGChannelCount": types["EOG"],
        "ECGChannelCount": types["ECG"],
    }


def _coordinates(info: mne.Info) -> dict[str, Any]:
    fiducials = [point["r"].tolist() for point in info["dig"][:3]]
    return {
        "MEGCoordinateSystem": "ElektaNeuromag",
        "MEGCoordinateUnits": "m",
        "AnatomicalLandmarkCoordinates": dict(zip(("LPA", "NAS", "RPA"), fiducials, strict=True)),
        "AnatomicalLandmarkCoordinateSystem": "ElektaNeuromag",
        "AnatomicalLandmarkCoordinateUnits": "m",
    }
