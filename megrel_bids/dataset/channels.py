"""What ``channels.tsv`` adds to a recording's header."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from mne.io.constants import FIFF

from megrel_bids.dataset.formats import Opened
from megrel_bids.dataset.queries import listing
from megrel_bids.notes import Notes
from megrel_bids.text.delimited import is_missing, read_columns

_MEG_TYPES = {
    "mag": ("MEGMAG", "MEGGRADAXIAL", "MEGGRAD", "MEGOTHER", "MEG"),
    "grad": ("MEGGRADPLANAR", "MEGGRAD", "MEGOTHER", "MEG"),
    "ref_meg": ("MEGREFMAG", "MEGREFGRADAXIAL", "MEGREFGRADPLANAR", "MEGOTHER"),
}
_LEADS = {"eog": FIFF.FIFFV_EOG_CH, "ecg": FIFF.FIFFV_ECG_CH}
# The types of BIDS that say that a channel is no lead for the eyes or the heart.
_OTHER_TYPES = re.compile(
    r"EEG|ECOG|SEEG|DBS|EMG|MISC|OTHER|TRIG|STIM|AUDIO|PD|EYEGAZE|PUPIL|SYSCLOCK|ADC|DAC|HLU|FITERR"
    r"|RESP|GSR|TEMP|PPG|REF"
)


def read_channels(path: Path, notes: Notes) -> dict[str, list[str]]:
    """The table's columns, with a warning of what is amiss whatever the header says."""
    table = read_columns(path, notes, ["name"], ["type", "status"])
    if "status" not in table:
        notes.warn(f"{path.name} has no status column; the header's bad channels were used.")
    stated = {cell.lower() for cell in table.get("status", ()) if not is_missing(cell)}
    if unclear := stated - {"good", "bad"}:
        notes.warn(
            f"{path.name}: status must be good, bad or n/a, not {listing(unclear)}; "
            "the header was used for those channels."
        )
    return table


def apply_channels(opened: Opened, path: Path, notes: Notes) -> None:
    """Add the table's bad channels to the header's, and name the eye and heart electrodes."""
    raw = opened.raw
    table = read_channels(path, notes)
    channels = _match(table["name"], opened, path.name, notes)
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if unlisted := {name for name, kind in types.items() if kind in _MEG_TYPES} - set(channels):
        notes.warn(f"{path.name} has no row for {listing(unlisted)}; the header was used for them.")
    status = defaultdict(set)
    for channel, cell in zip(channels, table.get("status", ()), strict=False):
        if channel and not is_missing(cell):
            status[cell.lower()].add(channel)
    if disputed := status["good"].intersection(raw.info["bads"]):
        notes.warn(f"{listing(disputed)}: good in {path.name} but bad in the header, so left out.")
    _add_bad(opened, status["bad"])
    stated = {
        channel: cell.upper()
        for channel, cell in zip(channels, table.get("type", ()), strict=False)
        if channel and not is_missing(cell)
    }
    if contradicted := [name for name in stated if _contradicts(stated[name], types[name])]:
        notes.warn(
            f"{path.name} and the header disagree on the type of {listing(contradicted)}; "
            "the header was used."
        )
    changes = {
        name: kind
        for name, cell in stated.items()
        if types[name] not in _MEG_TYPES and (kind := _new_type(cell, types[name]))
    }
    for name, kind in changes.items():
        # set_channel_types refuses an electrode that is in a projector.
        raw.info["chs"][raw.ch_names.index(name)].update(
            kind=_LEADS.get(kind, FIFF.FIFFV_MISC_CH),
            coil_type=FIFF.FIFFV_COIL_NONE,
            unit=FIFF.FIFF_UNIT_V,
        )
    if changes:
        listed = listing(f"{name} as {stated[name]}" for name in changes)
        notes.warn(f"{path.name} overrules the header on the EOG and ECG leads: {listed}.")


def mark_bad(opened: Opened, names: list[str], source: str, notes: Notes) -> None:
    """Add the channels that the file `source` lists to the header's bad ones."""
    _add_bad(opened, _match(names, opened, source, notes))


def _add_bad(opened: Opened, channels: Iterable[str]) -> None:
    bad = {*channels, *opened.raw.info["bads"]}
    opened.raw.info["bads"] = [name for name in opened.raw.ch_names if name in bad]


def _new_type(stated: str, in_header: str) -> str:
    """``eog``, ``ecg`` or ``misc`` where the table makes or unmakes a lead; else ""."""
    if re.fullmatch(r"[HV]?[ _-]?EOG[ _-]?[HV0-9]?", stated):
        kind = "eog"
    elif re.fullmatch(r"E[CK]G[ _-]?[0-9]?", stated):
        kind = "ecg"
    else:
        kind = "misc" if in_header in _LEADS and _OTHER_TYPES.fullmatch(stated) else ""
    return "" if kind == in_header else kind


def _contradicts(stated: str, in_header: str) -> bool:
    if in_header in _MEG_TYPES:
        return stated not in _MEG_TYPES[in_header]
    return stated.startswith("MEG") and stated != "MEGOTHER"


def _plain(name: str) -> str:
    """A name without case, spaces, leading zeros or a CTF site's suffix."""
    name = re.sub(r"^([A-Z]+[0-9]+)-[0-9]+$", r"\1", name.upper())
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", re.sub(r"[\W_]", "", name))


def _match(names: list[str], opened: Opened, source: str, notes: Notes) -> list[str]:
    """The recording's channel for each name, or "" if there is none or more than one."""
    exact = {name: name for name in opened.raw.ch_names} | opened.aliases
    by_spelling = defaultdict(set)
    for name, channel in exact.items():
        by_spelling[_plain(name)].add(channel)
    near = {plain: found.pop() for plain, found in by_spelling.items() if len(found) == 1}
    channels = [exact.get(name) or near.get(_plain(name), "") for name in names]
    if unknown := [name for name, own in zip(names, channels, strict=True) if not own]:
        notes.warn(f"{source} lists channels that the recording lacks: {listing(unknown)}.")
    return channels
