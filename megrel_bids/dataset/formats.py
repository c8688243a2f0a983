"""Open each vendor's files with MNE, without loading them, and notice when they are incomplete."""

import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.dataset.ctf import open_ctf, part_converted
from megrel_bids.dataset.events import annotate_joints
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.limits import MAX_SAMPLES
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import require_file

KIT_EXTENSIONS = (".sqd", ".con")
_FIF_TAG = struct.Struct(">iiii")
_SMALLEST_FIF_BYTES = 256
_SMALLEST_4D_DATA_BYTES = 4096
# A KIT file begins with a table of its sections, 16 bytes for each.
_KIT_SECTIONS = {"system": 1, "samples": 9, "markers": 12}
_KIT_BEFORE_CONVERTER_BYTES = 716
# A 4D header has its number of epochs at byte 12, and from byte 96 a record of each.
_4D_HEADER, _4D_EPOCH = struct.Struct(">12xi80x"), struct.Struct(">i52x")


@dataclass
class Opened:
    """A recording as its own files describe it.

    Attributes
    ----------
    aliases : dict
        The channel that each of its other names stands for.
    part_starts : list of int
        The sample at which each split part begins.
    """

    raw: mne.io.BaseRaw
    aliases: dict[str, str] = field(default_factory=dict)
    part_starts: list[int] = field(default_factory=lambda: [0])


def require_content(parts: Sequence[Path]) -> None:
    """Refuse a recording with a file that is missing, not downloaded or empty."""
    for file in data_files(parts):
        if require_file(file) == 0 and file.suffix in (parts[0].suffix, ".meg4", ".res4"):
            raise MegrelError(f"{file} is empty. Copy or download it again.")


def open_raw(parts: Sequence[Path], notes: Notes) -> Opened:
    """Open a recording from its parts, or its folder."""
    path = parts[0]
    require_content(parts)
    with damage_reported(path):
        if path.name.endswith((".fif", ".fif.gz")):
            raw = _open_fif(parts)
            firsts = [_read_fif(part, "ignore").first_samp for part in parts[1:]]
            opened = Opened(raw, part_starts=[0, *(first - raw.first_samp for first in firsts)])
            part_converted(raw, notes)
        elif len(parts) > 1:
            raise MegrelError(f"{path}: only FIF files can be read in split parts. Join them.")
        elif path.suffix == ".ds":
            opened = Opened(open_ctf(path, notes))
        elif path.suffix in KIT_EXTENSIONS:
            opened = Opened(_open_kit(path))
        elif path.is_dir():
            opened = _open_4d(path, notes)
        else:
            raise MegrelError(
                f"{path} is in a format that megrel does not read. Convert it to FIF."
            )
        _check_contents(opened.raw, path)
    return opened


def data_files(parts: Sequence[Path]) -> list[Path]:
    """The files of a recording: its parts, or the contents of its folder."""
    with damage_reported(parts[0]):
        if not parts[0].is_dir():
            return list(parts)
        inside = (file for file in parts[0].iterdir() if not file.name.startswith("."))
        return sorted(file for file in inside if not file.is_dir())


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Silence MNE, and turn what its readers raise on a damaged file into a message."""
    try:
        with mne.use_log_level("error"):
            yield
    except MegrelError:
        raise
    except Exception as error:  # The readers fail in any manner on bytes they do not expect.
        if isinstance(error, OSError) and error.errno and error.filename:
            message = f"{error.filename} cannot be read: {error.strerror}."
            raise MegrelError(message, ExitCode.IO) from error
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise MegrelError(f"{path} is damaged, truncated or incomplete: {cause}") from error


def _check_contents(raw: mne.io.BaseRaw, path: Path) -> None:
    if raw.n_times > MAX_SAMPLES:
        raise MegrelError(
            f"{path} has {raw.n_times:,} samples a channel; the limit is {MAX_SAMPLES:,}. Crop it."
        )
    if not len(mne.pick_types(raw.info, meg=True, ref_meg=False, exclude=())):
        raise MegrelError(f"{path} has no MEG sensor.")
    # A file that is shorter than its header says fails here, and not hours into the run.
    raw.get_data(start=raw.n_times - 1)


def _read_fif(path: Path, on_split_missing: str) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing=on_split_missing)


def _open_fif(parts: Sequence[Path]) -> mne.io.BaseRaw:
    """Follow the links inside the files; where renaming broke them, go by the split numbers."""
    pieces: list[mne.io.BaseRaw] = []
    read: set[Path] = set()
    missing = None
    for part in parts:
        if part in read:
            continue
        _check_fif_is_whole(part)
        try:
            piece, missing = _read_fif(part, "raise"), None
        except ValueError as error:
            if not (missing := re.search("next file (.*) does not exist", str(error))):
                raise
            piece = _read_fif(part, "ignore")
        if pieces and piece.first_samp != pieces[-1].last_samp + 1:
            raise MegrelError(f"{part} does not go on where the part before it ends.")
        for later in piece.filenames[1:]:
            _check_fif_is_whole(later)
        read.update(piece.filenames)
        pieces.append(piece)
    if missing:
        if Path(missing[1]).is_symlink():
            require_file(Path(missing[1]))
        message = f"{parts[-1]} goes on in {Path(missing[1]).name}, which is missing."
        raise MegrelError(message, ExitCode.MISSING_INPUT)
    return pieces[0] if len(pieces) == 1 else _join(pieces)


def _join(pieces: list[mne.io.BaseRaw]) -> mne.io.BaseRaw:
    # As when MNE follows the links, the first part speaks for all.
    annotations = pieces[0].annotations.copy()
    for piece in pieces[1:]:
        skips = piece.annotations[piece.annotations.description == "BAD_ACQ_SKIP"]
        annotations.append(skips.onset, skips.duration, skips.description)
        piece.info["bads"] = pieces[0].info["bads"]
    raw = mne.concatenate_raws(pieces)
    raw.annotations.delete(np.arange(len(raw.annotations)))
    raw.annotations.append(annotations.onset, annotations.duration, annotations.description)
    return raw


def _check_fif_is_whole(path: Path) -> None:
    """MNE reads a cut FIF file as a shorter recording, so see that every block is closed."""
    size = require_file(path)
    if path.suffix == ".gz":
        return
    position, open_blocks = 0, 0
    with path.open("rb", buffering=0) as file:
        while position + _FIF_TAG.size <= size:
            file.seek(position)
            kind, _, length, following = _FIF_TAG.unpack(file.read(_FIF_TAG.size))
            if position == 0 and kind != FIFF.FIFF_FILE_ID:
                raise MegrelError(f"{path} is not a FIF file.")
            open_blocks += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            if kind <= 0 or length < 0 or following == FIFF.FIFFV_NEXT_NONE:
                break
            if following != FIFF.FIFFV_NEXT_SEQ:
                # An edited file's tags jump about, and were written after the data were whole.
                return
            position += _FIF_TAG.size + length
    if (
        open_blocks > 0
        or size < _SMALLEST_FIF_BYTES
        or (position > size and kind == FIFF.FIFF_DATA_BUFFER)
    ):
        raise _truncated(path)


def _truncated(path: Path) -> MegrelError:
    size = path.stat().st_size
    return MegrelError(f"{path} is truncated, at {size:,} bytes. Copy or download it again.")


def _open_kit(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw_kit(path, stim=None)
    except TypeError as error:
        if "contains epochs" not in str(error):
            raise
        raise MegrelError(f"{path} holds epochs or averages. Export continuous data.") from error
    # MNE fills in what is past the end of the file, so compare its size with the header's.
    with path.open("rb") as file:
        system = seek_kit_section(file, "system")
        is_old = struct.unpack("<ii", file.read(8)) <= (2, 3)
        # The converter's range and polarity come before the bits that a value takes.
        file.seek(system + _KIT_BEFORE_CONVERTER_BYTES + (4 if is_old else 8) + 4)
        bits = int.from_bytes(file.read(4), "little")
        end = seek_kit_section(file, "samples") + int(raw.n_times) * len(raw.ch_names) * bits // 8
    if path.stat().st_size < end:
        raise _truncated(path)
    return raw


def seek_kit_section(file: BinaryIO, section: str) -> int:
    """Go to the ``system``, ``samples`` or ``markers`` of a KIT file, and return that offset."""
    file.seek(16 * _KIT_SECTIONS[section])
    return file.seek(int.from_bytes(file.read(4), "little"))


def _open_4d(folder: Path, notes: Notes) -> Opened:
    files = {file.name: file for file in data_files([folder])}
    candidates = [name for name in files if re.match(r"[ce],", name)] or [
        name
        for name, file in files.items()
        if not name.startswith(("config", "hs_file"))
        and file.stat().st_size > _SMALLEST_4D_DATA_BYTES
    ]
    if not candidates or "config" not in files:
        message = f"{folder} should hold a 4D data file, such as c,rfDC, and its config."
        raise MegrelError(message, ExitCode.MISSING_INPUT)
    # Each step of the vendor's processing lengthens the name.
    name = min(candidates, key=lambda each: (not each.startswith("c,"), len(each), each))
    if len(candidates) > 1:
        notes.warn(f"Of the {len(candidates)} data files in {folder.name}, {name} was analysed.")
    arguments = (files[name], files["config"], files.get("hs_file"))
    raw = mne.io.read_raw_bti(*arguments)
    native = mne.io.read_raw_bti(*arguments[:2], None, rename_channels=False).ch_names
    # MNE numbers sensors by row, so one that is absent would shift the names of all after it.
    names = [
        f"MEG {int(own[1:]):03d}" if re.fullmatch(r"A\d+", own) else given
        for own, given in zip(native, raw.ch_names, strict=True)
    ]
    aliases = dict(zip(raw.ch_names, names, strict=True))
    raw.rename_channels(aliases)
    # MNE takes a transform that was never measured for no displacement, and adds its own to it.
    if np.allclose(raw.info["dev_ctf_t"]["trans"], np.eye(4)):
        raw.info["dev_head_t"] = None
    # MNE lays the epochs of a triggered acquisition end to end, and does not say where they meet.
    joints = np.cumsum(_4d_epoch_lengths(files[name]))[:-1]
    annotate_joints(raw, joints, "the epochs of the 4D file", notes)
    return Opened(raw, aliases | dict(zip(native, names, strict=True)))


def _4d_epoch_lengths(path: Path) -> list[int]:
    """In samples. The header follows the data, and the file's last eight bytes say where."""
    with path.open("rb") as file:
        size = file.seek(-8, os.SEEK_END) + 8
        header = int.from_bytes(file.read(8), "big")
        # Unless the file is too large for that, only the low 31 bits count.
        if size - header % 2**31 < 2**31:
            header %= 2**31
        file.seek(header + -header % 8)
        (count,) = _4D_HEADER.unpack(file.read(_4D_HEADER.size))
        return [length for (length,) in _4D_EPOCH.iter_unpack(file.read(count * _4D_EPOCH.size))]
