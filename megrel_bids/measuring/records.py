"""What is stored of a recording beside its features."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.dataset.recording import Recording
from megrel_bids.derivatives.names import SENSORS, ResultName
from megrel_bids.derivatives.networks import REGIONS
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.measuring.analysis import SourceModel
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.sources.coregistration import Coregistration
from megrel_bids.sources.digitisation import has_digitisation


def variance_ratio(cleaned: CleanRecording, sensor_type: str) -> float:
    """The good sensors' variance in the passband before the cleaning, over that after it."""
    spectra, (low, high) = cleaned.diagnostics["Spectra"][sensor_type], cleaned.passband
    means = []
    for stage in ("Before", "After"):
        frequencies, power = np.array([spectra[stage]["Frequencies"], spectra[stage]["Power"]])
        means.append(power[(frequencies >= low) & (frequencies <= high)].mean())
    return float(means[0] / means[1])


def write_cleaned(
    writer: ResultWriter, stem: str, folder: Path, cleaned: CleanRecording, notes: Notes
) -> None:
    if len(cleaned.raw.filenames) > 1:
        notes.warn("The cleaned recording is over 2 GB, too large for one FIF file: not written.")
        return
    name = ResultName(stem, "meg", desc="preproc", extension=".fif")
    sidecar = {
        "Description": "The cleaned recording. Rejected spans are annotated, and hold zeros.",
        "Units": "SI",
        "Method": "See Methods in the recording's qc.json",
        "TaskName": name.entities["task"],
        "SamplingFrequency": cleaned.raw.info["sfreq"],
        "PowerLineFrequency": cleaned.diagnostics["LineFrequency"] or "n/a",
        "DewarPosition": "n/a",
        "SoftwareFilters": {
            "Bandpass": dict(zip(("LowHz", "HighHz"), cleaned.passband, strict=True))
        },
        "DigitizedLandmarks": has_digitisation(cleaned.raw.info),
        "DigitizedHeadPoints": len(cleaned.raw.info["dig"] or ()) > 8,
    }
    writer.file(name, partial(shutil.copyfile, folder / "clean_meg.fif"), sidecar)


def write_diagnostics(
    writer: ResultWriter,
    stem: str,
    cleaned: CleanRecording,
    sensors: dict[str, SensorSet],
    sources: SourceModel | None,
    fit: Coregistration | None,
) -> None:
    nodes = {
        SENSORS: {
            name: position
            for each in sensors.values()
            for name, position in zip(each.names, np.round(1000 * each.positions, 1), strict=True)
        }
    }
    if sources:
        regions = sources.head.regions
        nodes[sources.where] = dict(zip(regions.names, np.round(regions.centres, 1), strict=True))
        if regions.networks:
            table = pd.DataFrame(regions.networks.items(), columns=["node", "network"])
            sidecar = {"Description": "Each region's network, as the atlas's table names it"}
            writer.table(ResultName(stem, REGIONS, sources.where), table, sidecar)
    content = {
        "Description": "What the pages draw. Nodes are in mm, in device or MNI coordinates.",
        "Cleaning": cleaned.diagnostics,
        "Coregistration": fit.diagnostics if fit else None,
        "Nodes": nodes,
    }
    writer.json(ResultName(stem, "diagnostics", extension=".json"), content)


def source_files(recording: Recording) -> list[str]:
    room = recording.empty_room
    paths = [recording.path, *recording.later_parts, *([room.path] if room else [])]
    return [f"bids:raw:{path.relative_to(recording.root).as_posix()}" for path in paths]


def empty_room_facts(recording: Recording, used: bool) -> dict[str, Any]:
    room = recording.empty_room if used else None
    return {
        "EmptyRoom": room and room.path.relative_to(recording.root).as_posix(),
        "EmptyRoomRule": room and room.rule,
        "EmptyRoomGapHours": room and room.gap_hours,
    }


def place_in_design(recording: Recording) -> dict[str, Any]:
    return {
        "Repeat": recording.repeat,
        "RepeatKind": recording.repeat_kind,
        "AcquisitionTime": recording.acq_time and recording.acq_time.isoformat(),
    }
