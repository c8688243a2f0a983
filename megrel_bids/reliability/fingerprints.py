"""The regions' spectra and band powers, as whole maps that may tell people apart."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.parsing import read_long_table
from megrel_bids.derivatives.spellings import Names, folded
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.errors import MegrelError
from megrel_bids.reliability.study import Files, Study, attachments, floor_of

# Neither depends on the room, nor saturates as a ratio to it does.
_POWERS = ("relative", "log_dipole_power")
_STEP_HZ = 0.5

Fingerprint = tuple[str, str, str, FloatArray, FloatArray | None]
"""A place, a measure and a band; then (participants, repeats, features), and the same of rooms."""


def fingerprints(study: Study) -> Iterator[Fingerprint]:
    yield from _spectra(study)
    for stack in study.repeated(kind for kind in study.cohort.kinds("power") if _in_regions(kind)):
        room = None
        if floor_of(stack.kind) in study.cohort:
            floor = study.cohort.stack(floor_of(stack.kind))
            places = pd.Index(floor.ids).get_indexer(stack.ids)
            room = np.where(places >= 0, floor.values[..., places], np.nan)
        for measure in _POWERS:
            rows = (stack.keys["measure"] == measure).to_numpy()
            bands = stack.keys["band"][rows].unique()
            chosen = {band: rows & (stack.keys["band"] == band).to_numpy() for band in bands}
            for band, own in (({MISSING: rows} if len(bands) > 1 else {}) | chosen).items():
                of_rooms = None if room is None else room[..., own]
                yield stack.kind.where, measure, band, stack.values[..., own], of_rooms


def _in_regions(kind: Kind) -> bool:
    return kind.where.startswith("atlas-")


def _spectra(study: Study) -> Iterator[Fingerprint]:
    rooms = dict(attachments(study, "psd", controls=True))
    for kind, files in attachments(study, "psd"):
        if not _in_regions(kind):
            continue
        try:
            values = _shapes(study, files)
            room_files = rooms.get(replace(kind, data="floor"))
            room = _shapes(study, room_files) if room_files else None
        except MegrelError as error:
            study.leave_out(f"The spectra's fingerprint in {kind.where}", str(error).rstrip("."))
            continue
        if room is not None:
            room[study.cohort.shared_rooms()] = np.nan
            room = study.cohort.by_repeat(room)
        yield kind.where, "psd", MISSING, study.cohort.by_repeat(values), room


def _shapes(study: Study, files: Files) -> FloatArray:
    """Shape (recordings, regions × frequencies): log density, less each region's mean of it.

    A region's level is mostly its depth, which is the head's and not the brain's.
    """
    low, high = study.settings.spectrum.band
    grid = np.arange(low, high + _STEP_HZ / 2, _STEP_HZ)
    read = {index: _log_spectra(study, path, grid) for index, path in files.items()}
    nodes = list(dict.fromkeys(node for each in read.values() for node in each))
    values = np.full((len(study.cohort.recordings), len(nodes), len(grid)), np.nan)
    absent = np.full(len(grid), np.nan)
    for index, spectra in read.items():
        values[index] = [spectra.get(node, absent) for node in nodes]
        spectra.clear()
    shared = (~np.isnan(values)).any(axis=1)[list(read)].all(axis=0)
    if shared.sum() < len(grid) / 2:
        raise MegrelError(f"the recordings share under half of {low:g}–{high:g} Hz")
    if not shared.all():
        study.notes.warn(
            "Spectra were compared over only the frequencies that all recordings have."
        )
        values = values[..., shared]
    values -= values.mean(axis=2, keepdims=True)
    return values.reshape(len(values), -1)


def _log_spectra(study: Study, path: Path, grid: FloatArray) -> dict[str, FloatArray]:
    """By node. Recordings at different sampling rates have slightly different bins."""
    header, keys, power = read_long_table(path, study.notes)
    try:
        nodes = _bins(header, keys)
    except (KeyError, ValueError):
        raise MegrelError(f"{path.name} needs the columns node, frequency and value") from None
    if (power < 0).any():
        raise MegrelError(f"{path.name} has negative values, so it holds no densities")
    logarithms = np.log10(np.where(power > 0, power, np.nan))
    return {
        node: np.interp(grid, frequencies, logarithms[rows], np.nan, np.nan)
        for node, (rows, frequencies) in nodes.items()
    }


@lru_cache(maxsize=4)
def _bins(header: Names, keys: Names) -> dict[str, tuple[IntArray, FloatArray]]:
    """Each node's rows and their frequencies, ascending. Most recordings share the result."""
    table = pd.DataFrame([key.split("\t") for key in keys], columns=[h.lower() for h in header])
    frequencies, bins = table["frequency"].to_numpy(float), {}
    for node, own in table.groupby("node").indices.items():
        rows = own[np.argsort(frequencies[own])]
        bins[folded(node)] = rows, frequencies[rows]
    return bins
