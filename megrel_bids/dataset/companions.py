"""The files that go with a recording, found by their names."""

import re
from dataclasses import dataclass
from pathlib import Path

from megrel_bids.dataset.files import BidsFile, Tree, merge_sidecars, same_label
from megrel_bids.dataset.times import last_component
from megrel_bids.errors import MegrelError

_CALIBRATION_NAMES = {"calibration": "sss_cal.dat", "crosstalk": "ct_sparse.fif"}
_POINT_EXTENSIONS = (".pos", ".txt", ".hsp", ".elp", ".tsv", ".csv", ".xyz")


@dataclass(frozen=True)
class Companions:
    """Lists of sidecars run from the most general to the most specific.

    Attributes
    ----------
    events : dict
        By the index of the split part from whose start the table counts.
    head_shapes : list of Path
        The likeliest first.
    coil_points : Path or None
        KIT's fiducials and marker coils, as the digitiser saw them.
    """

    sidecars: list[Path]
    coordsystems: list[Path]
    channels: list[Path]
    events: dict[int, Path]
    head_shapes: list[Path]
    coil_points: Path | None
    markers: list[Path]
    head_positions: Path | None
    calibration: Path | None
    cross_talk: Path | None

    def paths(self) -> list[Path]:
        single = (self.coil_points, self.head_positions, self.calibration, self.cross_talk)
        return [
            *self.sidecars,
            *self.coordsystems,
            *self.channels,
            *self.events.values(),
            *self.head_shapes,
            *self.markers,
            *filter(None, single),
        ]


def find_companions(tree: Tree, parts: tuple[Path, ...]) -> Companions:
    files = [BidsFile.of(part) for part in parts]
    first = files[0]
    events: dict[int, Path] = {}
    for index, file in enumerate(files):
        for path in tree.inherited(file, "events", ".tsv")[-1:]:
            if index == 0 or "_split-" in path.name:
                events[index] = path
    channels = [path for file in files for path in tree.inherited(file, "channels", ".tsv")[-1:]]
    coordsystems = tree.inherited(first, "coordsystem", ".json")
    shapes = _head_shapes(tree, first, coordsystems)
    coils = [path for path in shapes if re.search(r"_acq-elp_|\.elp$", path.name, re.IGNORECASE)]
    return Companions(
        sidecars=tree.inherited(first, "meg", ".json"),
        coordsystems=coordsystems,
        channels=list(dict.fromkeys(channels)),
        events=events,
        head_shapes=[path for path in shapes if path not in coils],
        coil_points=next(iter(coils), None),
        markers=_markers(tree, first),
        head_positions=_head_positions(tree, first),
        calibration=_site_file(tree, first, "calibration", ".dat"),
        cross_talk=_site_file(tree, first, "crosstalk", ".fif"),
    )


def _site_file(tree: Tree, recording: BidsFile, acq: str, extension: str) -> Path | None:
    """The nearest calibration or cross-talk file, else one under MEGIN's name in the root."""
    for file in reversed(tree.above(recording, "meg")):
        is_it = file.labels.get("acquisition", "").lower() == acq and file.extension == extension
        if is_it and file.applies_to(recording, ignoring=("acquisition",)):
            return file.path
    name = _CALIBRATION_NAMES[acq]
    return tree.root / name if name in tree.names(tree.root) else None


def _head_positions(tree: Tree, recording: BidsFile) -> Path | None:
    """BIDS has no name for them; these are the ones in use. They are of one recording only."""
    for suffix in ("headpos", "meg"):
        for file in tree.files(recording.folder, suffix):
            same = all(
                same_label(key, file.labels.get(key, ""), recording.labels.get(key, ""))
                for key in ("task", "acquisition", "run")
            )
            if same and file.extension in (".pos", ".txt"):
                return file.path
    return None


def _head_shapes(tree: Tree, recording: BidsFile, coordsystems: list[Path]) -> list[Path]:
    try:
        named = merge_sidecars(coordsystems).get("DigitizedHeadPoints")
    except MegrelError:
        named = None  # Reading the recording reports the broken sidecar.
    name = last_component(named) if isinstance(named, str) else ""
    # Here acq usually names the kind of file; where it is another recording's, so is the file.
    others = {each.labels.get("acquisition") for each in tree.files(recording.folder, "meg")}
    others -= {None, recording.labels.get("acquisition")}
    files = [
        file
        for file in reversed(tree.above(recording, "headshape"))
        if file.extension in _POINT_EXTENSIONS
        and file.applies_to(recording, ignoring=("acquisition",))
        and file.labels.get("acquisition") not in others
    ]
    paths = [recording.folder / name] if name in tree.names(recording.folder) else []
    paths = [path for path in paths if path.suffix in _POINT_EXTENSIONS]
    inside = tree.names(recording.path) if recording.extension == ".ds" else []
    own = [recording.path / name for name in inside if name.lower().endswith(".pos")]
    return list(dict.fromkeys([*own, *paths, *(file.path for file in files)]))


def _markers(tree: Tree, recording: BidsFile) -> list[Path]:
    """KIT's measurements of the marker coils: one, or one before and one after."""
    own_run, own_acq = recording.labels.get("run", ""), recording.labels.get("acquisition", "")
    by_fit: dict[tuple[bool, ...], list[Path]] = {}
    for file in tree.files(recording.folder, "markers"):
        if file.extension not in (".sqd", ".mrk") or not file.applies_to(
            recording, ("acquisition", "space")
        ):
            continue
        # mne-bids writes the run into acq, as in acq-run01pre.
        label = file.labels.get("acquisition", "")
        match = re.fullmatch(r"(?:run([0-9]+))?(.*?)(?i:pre|post)?", label)
        run, acq = (match[1] or "", match[2]) if match else ("", label)
        if (not run or same_label("run", run, own_run)) and (not acq or own_acq in (acq, label)):
            fit = ("task" in file.labels, bool(run) or "run" in file.labels, bool(acq))
            by_fit.setdefault(fit, []).append(file.path)
    return by_fit[max(by_fit)] if by_fit else []
