"""Read an atlas from a label volume and its table, from annotations, or from coordinates."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import nibabel as nib
import numpy as np

from megrel_bids.errors import MegrelError
from megrel_bids.limits import MAX_NODES
from megrel_bids.notes import Notes
from megrel_bids.sources import template
from megrel_bids.sources.images import Volume, read_volume, reading
from megrel_bids.sources.parcellations import SphereAtlas, SurfaceAtlas, VolumeAtlas
from megrel_bids.text.delimited import is_missing, read_columns, read_rows, to_numbers

VOLUME_ENDINGS = (".nii.gz", ".nii", ".mgz")
_TABLE_ENDINGS = (".tsv", ".csv", ".txt", ".nii.txt", "_LUT.txt")
_NUMBER_COLUMNS = ("index", "id", "number", "value", "label")
_NAME_COLUMNS = ("name", "label", "region")
_NETWORK_COLUMNS = ("network", "network_label", "network_name")
_WHOLE_NUMBER = re.compile(r"[0-9]{1,9}([.,]0*)?")
_NOT_A_REGION = re.compile(r"unknown|\?+|corpuscallosum|.*medial_?wall.*", re.IGNORECASE)
_HEMISPHERE_MARK = re.compile(r"(?<![A-Za-z0-9])([lr]h)(?![A-Za-z0-9])|(?<=hemi-)([LR])")
# No brain reaches further than this from MNI's origin, and none stays within that, in mm.
_FURTHEST_MM, _NEAREST_MM = 150, 1


def stem(path: Path) -> str:
    """A file's name without its ending, which may be ``.nii.gz``."""
    return Path(re.sub(r"(?i)\.gz$", "", path.name)).stem


def find_table(volume: Path) -> Path | None:
    """The table that lies beside a label volume, under the same name."""
    candidates = (volume.with_name(stem(volume) + ending) for ending in _TABLE_ENDINGS)
    return next((path for path in candidates if path.exists() or path.is_symlink()), None)


def read_volume_atlas(
    path: Path, table_path: Path | None, notes: Notes, known: dict[int, str] | None = None
) -> VolumeAtlas:
    """A volume of region numbers in MNI space. With no table, not even a `known` one, the numbers
    are the names."""
    volume = read_volume(path)
    found = np.unique(volume.values[volume.values != 0])
    if (
        not len(found)
        or found[0] < 0
        or found[-1] >= 2**31
        or np.abs(found - found.round()).max() > 1e-3
    ):
        raise MegrelError(
            f"{path} is not a label volume: it must hold whole region numbers, and 0 elsewhere."
        )
    numbers = found.round().astype(int).tolist()
    networks: dict[str, str] = {}
    if known:
        if numbers != list(known):
            raise MegrelError(f"{path} does not hold the regions 1 to {len(known)}. Fetch it anew.")
        table = known
    elif table_path is None:
        notes.warn(f"{path.name} has no table {stem(path)}.tsv, so its regions go by number.")
        table = {number: str(number) for number in numbers}
    else:
        table, networks = _read_names(table_path, notes)
        if unnamed := set(numbers) - set(table) - {0}:
            notes.warn(f"{len(unnamed)} regions of {path.name} are not in its table: left out.")
    _check_names(list(table.values()), table_path or path)
    values = volume.values.round() if volume.values.dtype.kind == "f" else volume.values
    labels = Volume(values.astype(np.min_scalar_type(numbers[-1])), volume.affine)
    return VolumeAtlas(labels, table, networks)


def _read_names(path: Path, notes: Notes) -> tuple[dict[int, str], dict[str, str]]:
    """Each number's name, and each name's network."""
    rows = [row for row in read_rows(path, notes) if not row[0].startswith("#")]
    number_at, name_at, header = 0, 1, []
    if rows and not _WHOLE_NUMBER.fullmatch(rows[0][0]):
        header = [cell.lower() for cell in rows.pop(0)]
        number_at = next((header.index(key) for key in _NUMBER_COLUMNS if key in header), -1)
        name_at = next((header.index(key) for key in _NAME_COLUMNS if key in header), -1)
        if min(number_at, name_at) < 0 or number_at == name_at:
            raise MegrelError(f"{path} needs the columns index and name.")
    table, sides, networks = {}, {}, {}
    for row in rows:
        if len(row) <= max(number_at, name_at) or not _WHOLE_NUMBER.fullmatch(row[number_at]):
            raise MegrelError(f"{path}: {' '.join(row)[:80]!r} is not a number and a name.")
        number = int(re.split("[.,]", row[number_at])[0])
        if number in table:
            raise MegrelError(f"{path} lists region {number} twice. Keep one.")
        table[number] = row[name_at]
        cells = dict(zip(header, row, strict=False))
        sides[number] = cells.get("hemisphere", "").lower()[:1]
        networks[number] = _network(cells)
    table.pop(0, None)
    counts = Counter(table.values())
    names = {
        number: f"{name}-{sides[number]}h"
        if counts[name] > 1 and sides[number] in ("l", "r")
        else name
        for number, name in table.items()
    }
    return names, {name: networks[number] for number, name in names.items() if networks[number]}


def _network(cells: Mapping[str, str]) -> str:
    found = next((cells[key] for key in _NETWORK_COLUMNS if key in cells), "")
    return "" if is_missing(found) else found


def annotation_pair(path: Path) -> list[Path]:
    """The left and the right hemisphere's file, from either."""
    mark = _HEMISPHERE_MARK.search(path.name)
    if mark is None:
        raise MegrelError(f"{path} does not name its hemisphere. Name the two lh.* and rh.*.")
    before, after = path.name[: mark.start()], path.name[mark.end() :]
    return [
        path.with_name(before + side + after)
        for side in (template.HEMISPHERES if mark[1] else "LR")
    ]


def read_annotations(paths: Sequence[Path]) -> SurfaceAtlas:
    """Both hemispheres' annotations of fsaverage, fsaverage6 or fsaverage5."""
    numbers, table = [], dict[int, str]()
    for path, hemisphere in zip(paths, template.HEMISPHERES, strict=True):
        with reading(path, "a FreeSurfer annotation"):
            labels, _, names = nib.freesurfer.read_annot(path)
        if len(labels) not in map(template.icosahedron_size, (5, 6, 7)):
            raise MegrelError(
                f"{path} has {len(labels):,} vertices, so it is not on fsaverage. "
                "Give an annotation of fsaverage, fsaverage6 or fsaverage5."
            )
        here = np.zeros(template.VERTICES_PER_HEMISPHERE, int)
        for label in np.unique(labels[labels >= 0]):
            name = bytes(names[label]).decode("utf-8", errors="replace")
            if not _NOT_A_REGION.fullmatch(name):
                table[len(table) + 1] = f"{name}-{hemisphere}"
                here[labels[: len(here)] == label] = len(table)
        numbers.append(here)
    _check_names(list(table.values()), paths[0])
    return SurfaceAtlas(np.concatenate(numbers), table)


def read_coordinates(path: Path, radius_mm: float, notes: Notes) -> SphereAtlas:
    """A table with the columns ``name x y z``, in MNI mm."""
    columns = read_columns(path, notes, required=["name", "x", "y", "z"])
    names = columns["name"]
    _check_names(names, path)
    points = np.column_stack(
        [to_numbers(columns[axis], f"{path}, column {axis}") for axis in "xyz"]
    )
    for name, point in zip(names, points, strict=True):
        if not np.abs(point).max() < _FURTHEST_MM:
            raise MegrelError(f"{path}: {name[:80]!r} needs x, y and z inside the head, in MNI mm.")
    if names[-1].lower() in ("total", "sum", "mean", "average"):
        raise MegrelError(f"{path}: the last row, {names[-1]!r}, seems to be no region. Remove it.")
    if np.abs(points).max() < _NEAREST_MM:
        raise MegrelError(f"{path} seems to be in metres. Give the coordinates in MNI mm.")
    rows = [
        dict(zip(map(str.lower, columns), r, strict=True))
        for r in zip(*columns.values(), strict=True)
    ]
    networks = {row["name"]: _network(row) for row in rows if _network(row)}
    return SphereAtlas(names, points, radius_mm, networks)


def _check_names(names: list[str], path: Path) -> None:
    if not 2 <= len(names) <= MAX_NODES:
        raise MegrelError(f"{path} has {len(names):,} regions; an atlas has 2 to {MAX_NODES:,}.")
    for name, count in Counter(names).items():
        if count > 1:
            raise MegrelError(f"{path} has {count} regions named {name[:80]!r}. Rename them.")
        # "node" heads the first column of a matrix.
        if is_missing(name) or name == "node" or not name.isprintable() or len(name) > 200:
            raise MegrelError(f"{path}: {name[:80]!r} cannot be a region's name. Rename it.")
