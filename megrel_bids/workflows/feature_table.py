"""One kind of feature of a whole output folder, as one tidy table."""

import warnings
from collections import ChainMap
from collections.abc import Collection
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from megrel_bids.dataset.queries import listing
from megrel_bids.derivatives.catalogue import find_recordings
from megrel_bids.derivatives.feature_reader import FeatureReader
from megrel_bids.derivatives.revisions import earlier_revision_warning
from megrel_bids.derivatives.stored_recording import Kind, StoredRecording
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.errors import ArgumentError, ExitCode, MegrelError
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.stored import read_stored
from megrel_bids.version import METHODS_REVISION
from megrel_bids.workflows.group.stored_design import number_repeats

_LABELS = ("participant", "session", "task", "acq", "run")
_NUMERIC_KEYS = ("frequency", "density")
_NAME_KEYS = {"metric": "meas", "band": "desc"}
_Choice = str | Collection[str] | None


def read_features(
    output_dir: str | PathLike[str],
    feature: str,
    place: _Choice = None,
    *,
    metric: _Choice = None,
    band: _Choice = None,
    data: str = "",
) -> pd.DataFrame:
    """One kind of feature of every recording in an output folder, as a tidy table.

    Parameters
    ----------
    output_dir : str or Path
        A folder of the participant level, of any release. It is only read.
    feature : str
        ``"connectivity"``, or the ending of a table: ``"power"``, ``"spectrum"``, ``"psd"``,
        ``"graph"``, ``"network"``.
    place : str or list of str, optional
        Such as ``"atlas-DK"`` or ``"space-sensor"``. By default, all.
    metric, band : str or list of str, optional
        By default, all. All links of a large cohort may not fit in memory.
    data : str
        ``"floor"``, or a length such as ``"first60s"``. By default, the whole recordings.

    Returns
    -------
    DataFrame
        A row for each value. The columns are ``participant``, ``session``, ``task``, ``acq``,
        ``run``, ``repeat`` and ``place``; then the table's own keys, or for connectivity
        ``metric``, ``band``, ``node1`` and ``node2``, with each link once; then ``value``. Labels
        are categorical, and have no prefix. Runs are not averaged.

    Raises
    ------
    MegrelError
        If nothing matches; the message lists what is there.

    Warns
    -----
    UserWarning
        Of recordings that failed, and of values that were not all made alike.
    """
    folder, notes = Path(output_dir), SilentNotes()
    stored = find_recordings(folder, notes)
    recordings = [each for each in stored if each.status == "finished"]
    if not recordings:
        raise MegrelError(
            f"{folder} holds no finished participant-level results.", ExitCode.MISSING_INPUT
        )
    files = [ChainMap(each.attachments, each.files) for each in recordings]
    kinds = sorted({kind for own in files for kind in own if kind.extension == ".tsv"})
    kinds = _narrowed(
        kinds, "feature", "suffix", "relmat" if feature == "connectivity" else feature
    )
    kinds = _narrowed(_narrowed(kinds, "place", "where", place), "data", "data", data or "")
    wanted = {"metric": metric, "band": band}
    for column, part in _NAME_KEYS.items():
        if all(getattr(kind, part) for kind in kinds):
            kinds = _narrowed(kinds, column, part, wanted[column])

    repeats = number_repeats(stored, (read_stored(folder) or Settings()).dataset.repeats, notes)
    labels = pd.DataFrame({key: [getattr(r.entities, key) for r in recordings] for key in _LABELS})
    labels = labels.mask(labels == "").apply(_categorical)
    labels["repeat"] = [repeats[each.entities].number for each in recordings]
    reader = FeatureReader(notes, kinds)
    table = _joined(
        [_rows(reader, kind, [own.get(kind) for own in files], labels) for kind in kinds]
    )
    for column, choice in wanted.items():
        if choice is not None:
            _require(column, choice, table[column].dropna().unique() if column in table else ())
            table = table[table[column].isin(_as_list(choice))]
    _note_differences(stored, kinds, notes)
    for message in notes.warnings:
        warnings.warn(message, stacklevel=2)
    for column in table.select_dtypes("category"):
        table[column] = table[column].cat.remove_unused_categories()
    return table.reset_index(drop=True)


def _as_list(choice: str | Collection[str]) -> list[str]:
    return (
        list(choice) if isinstance(choice, Collection) and not isinstance(choice, str) else [choice]
    )


def _require(what: str, choice: str | Collection[str], present: Collection[str]) -> None:
    for name in _as_list(choice) or [""]:
        if name not in present:
            known = {"connectivity" if each == "relmat" else each for each in present}
            there = ", ".join(map(repr, sorted(known))) or "none"
            raise ArgumentError(
                f"There is no {what} {name!r} in these results. They have: {there}."
            )


def _narrowed(kinds: list[Kind], what: str, part: str, choice: _Choice) -> list[Kind]:
    if choice is None:
        return kinds
    _require(what, choice, {getattr(kind, part) for kind in kinds})
    return [kind for kind in kinds if getattr(kind, part) in _as_list(choice)]


def _categorical(texts: pd.Series) -> pd.Series:
    """In the order in which they come, which is that of the bands and of the atlas."""
    names = pd.Index(texts.dropna().unique().tolist(), dtype=object)
    return texts.astype(object).astype(pd.CategoricalDtype(names))


def _rows(
    reader: FeatureReader, kind: Kind, paths: list[Path | None], labels: pd.DataFrame
) -> pd.DataFrame:
    features = reader.read(kind, paths)
    named = {"place": kind.where} | {key: getattr(kind, part) for key, part in _NAME_KEYS.items()}
    keys = features.keys.astype(object)
    keys = keys.mask(keys == MISSING)
    lead = {key: label for key, label in named.items() if label and key not in keys}
    keys = pd.DataFrame(lead, keys.index).join(keys)
    for column in keys:
        try:
            numbers = keys[column].astype(float) if column in _NUMERIC_KEYS else None
        except ValueError:
            numbers = None
        keys[column] = _categorical(keys[column]) if numbers is None else numbers
    present = np.flatnonzero([path is not None for path in paths])
    rows, columns = np.divmod(np.arange(len(present) * len(keys)), len(keys))
    parts = labels.take(present[rows]), keys.take(columns)
    table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return table.assign(value=features.values[present].ravel())


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """pandas would turn columns whose categories differ into text, at many times the size."""
    for column in {name for part in parts for name in part.select_dtypes("category")}:
        having = [part for part in parts if column in part.select_dtypes("category")]
        categories = union_categoricals([part[column].iloc[:0] for part in having]).categories
        for part in having:
            part[column] = part[column].cat.set_categories(categories)
    table = pd.concat(parts, ignore_index=True)
    return table[[*table.columns.drop("value"), "value"]]


def _note_differences(stored: list[StoredRecording], kinds: list[Kind], notes: Notes) -> None:
    """The group level refuses such mixtures, or leaves a part out. Here all is read."""
    if absent := [each.stem for each in stored if each.status != "finished"]:
        notes.warn(f"These failed or are unfinished, and were left out: {listing(absent)}.")
    finished = [each for each in stored if each.status == "finished"]
    revisions = {revision for each in finished for revision in each.revisions}
    if len(revisions) == 1 and min(revisions) < METHODS_REVISION:
        notes.warn(earlier_revision_warning(min(revisions)))
    bases: dict[str, list[set]] = {
        "revisions of megrel's methods": [revisions],
        "settings": [{digest for each in finished for digest in each.hashes}],
        "noise references (an empty room or not)": [
            {each.noise_references.get(kind) for each in finished} - {None} for kind in kinds
        ],
        "sets of bands": [
            {each.band_sets.get(kind) for each in finished} - {None} for kind in kinds
        ],
    }
    for what, found in bases.items():
        if any(len(each) > 1 for each in found):
            notes.warn(
                f"The recordings were measured with different {what}, so not all of their values "
                "can be compared. Each table's sidecar says which."
            )
