"""Open a CTF folder with all its data, and with its marks in their places."""

import re
import struct
import tempfile
from pathlib import Path

import mne
import numpy as np

from megrel_bids.arrays import IntArray
from megrel_bids.dataset.ctf_marks import Trials, read_marks
from megrel_bids.dataset.events import annotate, annotate_joints
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes

# In a .res4 file: the samples of a trial, the number of trials, the samples before the trigger.
_LAYOUT_OFFSET, _LAYOUT = 1288, struct.Struct(">i20xh2xi")
_MEG4_HEADER_BYTES = 8
_LEFT_TO_MNE = re.compile(r"\.(res4|([0-9]+_)?meg4|hc|eeg)")
# What the acquisition stores when it has not located the head, in cm.
_STANDARD_COILS: dict[str, list[tuple[float, ...]]] = {
    "dewar": [(5.65685, 5.65685, -27), (-5.65685, 5.65685, -27), (5.65685, -5.65685, -27)],
    "head": [(8, 0, 0), (0, 8, 0), (0, -8, 0)],
}
# A clock that was converted to single precision is only this exact.
_CONVERTED_CLOCK_SECONDS = 0.02
_CLOCK_JUMPS = "the system clock jumps or restarts"


def open_ctf(folder: Path, notes: Notes) -> mne.io.BaseRaw:
    for extension in (".res4", ".meg4"):
        if not (needed := folder / (folder.stem + extension)).exists():
            raise MegrelError(
                f"{needed} is missing. The files in a .ds folder must be named after it.",
                ExitCode.MISSING_INPUT,
            )
    raw = _read_samples_and_header(folder, notes)
    with (folder / f"{folder.stem}.res4").open("rb") as header:
        length, count, before = _LAYOUT.unpack(header.read(2048)[_LAYOUT_OFFSET:][: _LAYOUT.size])
    if raw.n_times < length * count:
        raise MegrelError(
            f"{folder} is truncated, at {raw.n_times // length} of {count} trials. Copy or "
            "download it again, with any .1_meg4 and later files."
        )
    # By trial, channel and sample. MNE would read every channel to get at one.
    files = [
        np.memmap(path, ">i4", "r", _MEG4_HEADER_BYTES).reshape(-1, len(raw.ch_names), length)
        for path in raw.filenames
    ]
    if (recorded := _recorded_samples(files, raw.info)) not in (0, raw.n_times):
        notes.method("The zeros that filled up the last trial were cut off.")
        raw.crop(tmax=raw.times[recorded - 1])
    row = _clock_row(raw)
    clock = [] if row is None else [file[:, row].ravel() for file in files]
    jumps = _clock_jumps(np.concatenate(clock)[: raw.n_times]) if clock else None
    if jumps is not None:
        annotate_joints(raw, jumps, _CLOCK_JUMPS, notes)
    elif before:
        # Continuous data are stored as trials too, but those wait for no trigger.
        annotate_joints(raw, range(length, raw.n_times, length), "triggered trials", notes)
    trials = Trials(length / raw.info["sfreq"], before / raw.info["sfreq"])
    for name, events in read_marks(folder, trials, notes).items():
        annotate(raw, events, name, notes)
    return raw


def _read_samples_and_header(folder: Path, notes: Notes) -> mne.io.BaseRaw:
    """Show MNE only the files that it reads rightly, through links in a folder of our own.

    It puts all of ``bad.segments`` into the first trial, takes the coils and landmarks of a
    ``.pos`` file for scalp, and gives up on the recording at a blank line or an unlocated head.
    """
    with tempfile.TemporaryDirectory(prefix="megrel-") as scratch:
        view = Path(scratch, folder.name)
        view.mkdir()
        for path in folder.absolute().iterdir():
            if path.stem == folder.stem and _LEFT_TO_MNE.fullmatch(path.suffix):
                (view / path.name).symlink_to(path)
        coils, electrodes = (view / (folder.stem + extension) for extension in (".hc", ".eeg"))
        raw = _try_reading(view)
        if raw is None and electrodes.exists():
            electrodes.unlink()
            if (raw := _try_reading(view)) is not None:
                notes.warn(f"{electrodes.name} cannot be read; its electrodes were not used.")
        if raw is None:
            coils.unlink(missing_ok=True)
            coils.write_text(_unlocated_coils(), encoding="ascii")
            raw = mne.io.read_raw_ctf(view, system_clock="ignore")
        raw.filenames = [folder / path.name for path in raw.filenames]
    return raw


def _try_reading(view: Path) -> mne.io.BaseRaw | None:
    try:
        with np.errstate(all="ignore"):
            raw = mne.io.read_raw_ctf(view, system_clock="ignore")
    except (RuntimeError, ValueError, TypeError, np.linalg.LinAlgError):
        return None
    native = raw.info["ctf_head_t"]
    return raw if native is not None and np.isfinite(native["trans"]).all() else None


def _unlocated_coils() -> str:
    return "".join(
        f"measured {coil} coil position relative to {frame} (cm):\n"
        + "".join(f"\t{axis} = {value}\n" for axis, value in zip("xyz", point, strict=True))
        for frame, points in _STANDARD_COILS.items()
        for coil, point in zip(("nasion", "left ear", "right ear"), points, strict=True)
    )


def _recorded_samples(files: list[IntArray], info: mne.Info) -> int:
    """The samples before the zeros with which a stopped acquisition fills its trials."""
    sensors = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    trials = [trial for file in files for trial in file]
    for index, trial in reversed(list(enumerate(trials))):
        if trial[sensors, -1].any():
            return (index + 1) * trial.shape[1]
        live = np.zeros(trial.shape[1], dtype=bool)
        for row in sensors:
            live |= trial[row] != 0
        if live.any():
            return index * trial.shape[1] + int(np.flatnonzero(live)[-1]) + 1
    return 0


def _clock_row(raw: mne.io.BaseRaw) -> int | None:
    return next((row for row, name in enumerate(raw.ch_names) if name.startswith("SCLK")), None)


def _clock_jumps(counts: IntArray) -> IntArray | None:
    """The samples that do not follow the one before in time; None if the clock does not run."""
    steps = np.diff(counts.astype(np.int32)).astype(np.int64)
    running = steps[steps != 0]
    if not len(running) or (usual := np.median(running)) <= 0:
        return None
    return np.flatnonzero(np.abs(steps - usual) > 1.5 * usual) + 1


def part_converted(raw: mne.io.BaseRaw, notes: Notes) -> None:
    """Part CTF data in a FIF file where their clock jumps, and doubt MNE's marks in them."""
    if (row := _clock_row(raw)) is None:
        return
    if any(re.fullmatch(r"bad_(?!1$)[0-9]+", label) for label in raw.annotations.description):
        notes.warn(
            "Marks called bad_<trial> come from MNE's reading of bad.segments, which can put "
            "them into the first trial. Check their times, or use the .ds folder."
        )
    sample = 1 / raw.info["sfreq"]
    first, last = (raw.get_data(row, at, at + 1)[0, 0] for at in (0, raw.n_times - 1))
    if abs(last - first - (raw.n_times - 1) * sample) > _CONVERTED_CLOCK_SECONDS:
        jumps = np.abs(np.diff(raw.get_data(row)[0]) - sample) > _CONVERTED_CLOCK_SECONDS
        if jumps.mean() < 0.1:
            annotate_joints(raw, np.flatnonzero(jumps) + 1, _CLOCK_JUMPS, notes)
