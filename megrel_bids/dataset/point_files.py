"""Text files of digitised points, and of head positions over time."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.landmarks import is_fiducial, pick_fiducials
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import read_text
from megrel_bids.text.delimited import to_numbers

_NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,]*+(?:[eE][+-]?[0-9]+)?")
_COILS = {"hpi-l": "lpa", "hpi-n": "nas", "hpi-r": "rpa"}
_POSITION_COLUMNS = 10


@dataclass(frozen=True)
class Points:
    """The points of a digitiser's file, in its own frame and unit.

    Attributes
    ----------
    others : array, shape (n_points, 3)
    landmarks : array, shape (3, 3), or None
        LPA, nasion and RPA.
    coils : array, shape (3, 3), or None
        CTF's three coils, in the same order.
    """

    others: FloatArray
    landmarks: FloatArray | None
    coils: FloatArray | None

    @property
    def fiducials(self) -> FloatArray | None:
        return self.coils if self.landmarks is None else self.landmarks


def read_points(path: Path, notes: Notes) -> Points:
    """Read Polhemus (``.pos``, ``.hsp``, ``.elp``) and FastSCAN files, by their content.

    mne-bids names them all ``.pos``, so the extension tells nothing.
    """
    isotrak_order = iter(("nas", "lpa", "rpa"))
    names, cells = [], []
    for line in read_text(path, notes).split("\n"):
        words = _words(line)
        if not 3 <= len(words) <= 5 or not all(map(_NUMERIC.fullmatch, words[-3:])):
            continue
        if words[0] == "%F":
            names.append(next(isotrak_order, ""))
        elif words[0].startswith(("%", "//", "#")):
            continue
        else:
            names.append(words[-4].lower() if len(words) > 3 else "")
        cells += words[-3:]
    if not cells:
        raise MegrelError(f"{path} holds no digitised point.")
    points = to_numbers(cells, path).reshape(-1, 3)
    rows = defaultdict(list)
    for row, name in enumerate(names):
        if name and not name.isdigit():
            rows[name].append(row)
    # A fiducial is often digitised several times.
    named = {name: points[found].mean(axis=0) for name, found in rows.items()}
    coils = pick_fiducials({_COILS[name]: named[name] for name in _COILS if name in named})
    landmarks = pick_fiducials(named)
    on_scalp = [not (name.startswith("hpi") or is_fiducial(name)) for name in names]
    return Points(points[on_scalp], landmarks, coils)


def holds_head_positions(path: Path) -> bool:
    """Whether a file is MaxFilter's table of head positions, which is also called ``.pos``."""
    return _words(read_text(path).lstrip().partition("\n")[0])[1:2] == ["q1"]


def read_head_positions(path: Path, notes: Notes) -> FloatArray:
    """MaxFilter's table, shape (n_times, 10), as `mne.chpi.read_head_pos` gives it."""
    rows = [words for line in read_text(path, notes).split("\n") if (words := _words(line))]
    rows = rows if rows and _NUMERIC.fullmatch(rows[0][0]) else rows[1:]
    if not rows or any(len(row) != _POSITION_COLUMNS for row in rows):
        raise MegrelError(f"{path} should hold head positions, in MaxFilter's ten columns.")
    table = to_numbers([cell for row in rows for cell in row], path).reshape(len(rows), -1)
    if np.isnan(table).any() or (np.diff(table[:, 0]) <= 0).any():
        raise MegrelError(f"{path}: head positions need rising times and no missing value.")
    return table


def _words(line: str) -> list[str]:
    words = re.findall(r'[^\s;"]+', line)
    if len(words) == 1 or any(word.endswith(",") for word in words):
        return re.findall(r'[^\s,"]+', line)
    return words
