"""One condition's recordings, with any kind of feature as (participants, repeats, features)."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path

import numpy as np
import pandas as pd

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.derivatives.catalogue import MAP_SUFFIXES
from megrel_bids.derivatives.feature_reader import FeatureReader, Features
from megrel_bids.derivatives.half_archive import HALVES
from megrel_bids.derivatives.parsing import has_values
from megrel_bids.derivatives.stored_recording import Kind, StoredRecording
from megrel_bids.features.registry import MEASURES, ROOM_FLOORED, TABLES
from megrel_bids.notes import Notes
from megrel_bids.reliability.logarithms import with_logarithms

# Past this much, arrays wait on disk: loading one is many times quicker than parsing it again.
_MEMORY_BYTES = 256 * 2**20
# These variants are most of the values, and are wanted once or twice: they do not go to disk.
_SELDOM_WANTED = ("first", *HALVES)
_WITHOUT_REFERENCE = [name for name, each in MEASURES.items() if each.over != "noise"]
_SHARES_OF_BANDS = [name for name, each in MEASURES.items() if each.over == "bands"]

_Members = dict[tuple[int, int], list[int]]
"""The recordings in each repeat of each participant."""


@dataclass(frozen=True)
class Stack:
    """One kind of feature.

    Attributes
    ----------
    ids, keys
        As in `Features`.
    values : array, shape (participants, repeats, features)
        NaN is missing. The recordings within one repeat are averaged. It may be read-only.
    """

    kind: Kind
    ids: IntArray
    keys: pd.DataFrame
    values: FloatArray

    @cached_property
    def digest(self) -> tuple[tuple[int, ...], bytes]:
        """Equal for equal values."""
        return self.values.shape, hashlib.sha256(np.ascontiguousarray(self.values).data).digest()


class Cohort:
    """The finished recordings of one condition.

    Parameters
    ----------
    repeats : sequence of int
        Each recording's repeat.
    scratch : Path
        A folder for arrays that do not fit in memory.

    Attributes
    ----------
    participants, repeats : list
        The labels and the numbers along the first two axes of a stack.
    noise_references : dict
        The reference of each kind that was read and has one.
    """

    def __init__(
        self, recordings: list[StoredRecording], repeats: Sequence[int], scratch: Path, notes: Notes
    ) -> None:
        self.recordings = recordings
        labels = [each.entities.participant for each in recordings]
        self.participants, self.repeats = list(dict.fromkeys(labels)), sorted(set(repeats))
        row = {label: index for index, label in enumerate(self.participants)}
        column = map(self.repeats.index, repeats)
        self.cells = [(row[label], index) for label, index in zip(labels, column, strict=True)]
        self.noise_references: dict[Kind, str] = {}
        self._scratch, self._notes = scratch, notes
        self._kinds = self._find_kinds()
        self.reader = FeatureReader(notes, self._kinds)
        self._read: dict[Kind, Features] = {}
        self._on_disk: dict[Kind, Path] = {}
        self._bytes = 0

    def _find_kinds(self) -> list[Kind]:
        examples = {kind: each for each in self.recordings for kind in each.files}
        for kind, example in list(examples.items()):
            is_known = kind.suffix in ("relmat", *TABLES, *MAP_SUFFIXES)
            if not is_known and not has_values(path := example.files[kind]):
                self._notes.warn(f"Tables like {path.name} have no `value` column: left out.")
                del examples[kind]
        return sorted(examples, key=lambda kind: (kind.suffix != "relmat", kind))

    def kinds(self, suffix: str = "", data: str | None = "") -> list[Kind]:
        """The kinds with this suffix, or else all but the dense maps.

        `data` is "" for the whole recordings, a variant such as ``floor``, or None for any.
        """
        return [
            kind
            for kind in self._kinds
            if (kind.suffix == suffix if suffix else kind.suffix not in MAP_SUFFIXES)
            and data in (None, kind.data)
        ]

    def add(self, kind: Kind, features: Features, suffix: str) -> None:
        """Take in features, a row for each recording, derived from attachments with `suffix`."""
        for each in self.recordings:
            for origin, path in each.attachments.items():
                if (origin.suffix, origin.where, origin.data) == (suffix, kind.where, kind.data):
                    each.files[kind] = path
                    if origin in each.noise_references:
                        each.noise_references[kind] = each.noise_references[origin]
        self._keep_comparable(kind, features)
        self._kinds.append(kind)
        self._read[kind] = features

    def __contains__(self, kind: Kind) -> bool:
        return kind in self._kinds

    def stack(self, kind: Kind) -> Stack:
        features = self.features(kind)
        return Stack(kind, features.ids, features.keys, self._stacked(features.values))

    def matched(self, kinds: Sequence[Kind]) -> list[Stack]:
        """Several kinds of one place, each cut to the features and recordings that all have."""
        parts = [self.features(kind) for kind in kinds]
        ids = reduce(np.intersect1d, [part.ids for part in parts])
        keys = parts[0].keys[np.isin(parts[0].ids, ids)].reset_index(drop=True)
        arrays = [
            part.values if len(part.ids) == len(ids) else part.values[:, np.isin(part.ids, ids)]
            for part in parts
        ]
        missing = reduce(np.logical_or, map(np.isnan, arrays))
        return [
            Stack(kind, ids, keys, self._stacked(_without(values, missing)))
            for kind, values in zip(kinds, arrays, strict=True)
        ]

    def _stacked(self, values: FloatArray) -> FloatArray:
        """As `by_repeat`, but with no copy if the recordings already stand in a stack's order."""
        if not self._is_in_order:
            return self.by_repeat(values)
        stacked = values.reshape(len(self.participants), len(self.repeats), values.shape[1])
        stacked.flags.writeable = False
        return stacked

    @cached_property
    def _is_in_order(self) -> bool:
        return self.cells == list(np.ndindex(len(self.participants), len(self.repeats)))

    def by_repeat(self, values: FloatArray) -> FloatArray:
        """From (recordings, ...) to (participants, repeats, ...), averaging within a repeat."""
        return self._averaged(values, self._members())

    def runs(self, kind: Kind) -> IntArray:
        """How many recordings are averaged in each repeat that has `kind`."""
        return np.array([len(indices) for indices in self._members(kind).values()])

    def with_runs(self, kind: Kind, count: int) -> Iterator[Stack]:
        """Stacks that average at most `count` runs in a repeat, starting at each run in turn."""
        features, members = self.features(kind), self._members(kind)
        for start in range(max(map(len, members.values()))):
            chosen = {cell: list(np.roll(own, -start)[:count]) for cell, own in members.items()}
            yield Stack(kind, features.ids, features.keys, self._averaged(features.values, chosen))

    def _members(self, kind: Kind | None = None) -> _Members:
        members: _Members = {}
        for index, cell in enumerate(self.cells):
            if kind is None or kind in self.recordings[index].files:
                members.setdefault(cell, []).append(index)
        return members

    def _averaged(self, values: FloatArray, members: _Members) -> FloatArray:
        stacked = np.full((len(self.participants), len(self.repeats), *values.shape[1:]), np.nan)
        for cell, indices in members.items():
            stacked[cell] = values[indices[0]] if len(indices) == 1 else mean(values[indices], 0)
        return stacked

    def having(self, kinds: Sequence[Kind] = ()) -> FloatArray:
        """A stack of one feature, NaN where a repeat has no recording with all these kinds."""
        has = [all(kind in each.files for kind in kinds) for each in self.recordings]
        return self.by_repeat(np.where(has, 1.0, np.nan)[:, None])

    def features(self, kind: Kind) -> Features:
        """A row for each recording."""
        if kind in self._on_disk:
            return replace(self._read[kind], values=np.load(self._on_disk[kind]))
        if kind in self._read:
            return self._read[kind]
        features = self.reader.read(kind, [each.files.get(kind) for each in self.recordings])
        self._keep_comparable(kind, features)
        if kind.suffix == "power":
            features = with_logarithms(kind, features, self._notes)
        features.values.flags.writeable = False
        if self._bytes + features.values.nbytes <= _MEMORY_BYTES:
            self._read[kind] = features
            self._bytes += features.values.nbytes
        elif not kind.data.startswith(_SELDOM_WANTED):
            self._on_disk[kind] = self._scratch / f"{len(self._on_disk)}.npy"
            np.save(self._on_disk[kind], features.values)
            self._read[kind] = replace(features, values=np.empty((0, 0)))
        return features

    def _keep_comparable(self, kind: Kind, features: Features) -> None:
        """Values against different noise, or shares of different bands, are not one quantity."""
        keys, is_floor = features.keys, kind.data == "floor"
        if is_floor and kind.suffix in ROOM_FLOORED:
            features.values[self.shared_rooms()] = np.nan
        measures = keys["measure"] if kind.suffix == "power" else pd.Series(kind.meas, keys.index)
        against_noise = ~measures.isin(_WITHOUT_REFERENCE).to_numpy() | is_floor
        reference = self._keep_one_basis(
            features,
            [each.noise_references.get(kind, "") for each in self.recordings],
            against_noise,
            f"{'The floor' if is_floor else 'Absolute power'} in {kind.where} uses only the "
            "recordings with the noise reference",
        )
        if reference:
            self.noise_references[kind] = reference
        self._keep_one_basis(
            features,
            [each.band_sets.get(kind, "") for each in self.recordings],
            measures.isin(_SHARES_OF_BANDS).to_numpy(),
            f"Relative power in {kind.where} uses only the recordings with the bands",
        )

    def shared_rooms(self) -> BoolArray:
        """The recordings whose room an earlier repeat has too. A room agrees with itself."""
        shared = np.zeros(len(self.cells), dtype=bool)
        first_repeat: dict[tuple[int, str], int] = {}
        sharing = set()
        for index in sorted(range(len(self.cells)), key=self.cells.__getitem__):
            (participant, repeat), facts = self.cells[index], self.recordings[index].facts
            room = facts.get("EmptyRoomDigest") or facts.get("EmptyRoom")
            if room and first_repeat.setdefault((participant, str(room)), repeat) != repeat:
                shared[index] = True
                sharing.add(participant)
        if sharing:
            self._notes.warn(
                f"{len(sharing)} participants have one empty room for several repeats. It would "
                "be perfectly reliable, so those repeats were left out of the floor of power."
            )
        return shared

    def _keep_one_basis(
        self, features: Features, bases: list[str], dependent: BoolArray, warning: str
    ) -> str:
        """Keep the `dependent` features of only the basis that most participants have twice."""
        stated, choices = np.array(bases), sorted(set(bases) - {""})
        if not choices or not dependent.any():
            return ""

        def n_repeated(basis: str) -> int:
            cells = {cell for cell, own in zip(self.cells, bases, strict=True) if own == basis}
            return sum(count > 1 for count in Counter(row for row, _ in cells).values())

        kept = max(choices, key=n_repeated)
        others = (stated != kept) & (stated != "")
        if others.any():
            features.values[np.ix_(others, dependent)] = np.nan
            self._notes.warn(
                f"{warning} {kept}; {others.sum()} others, such as "
                f"{self.recordings[np.argmax(others)].stem}, were left out of it."
            )
        return kept


def _without(values: FloatArray, missing: BoolArray) -> FloatArray:
    return values if np.isnan(values[missing]).all() else np.where(missing, np.nan, values)


def mean(values: FloatArray, axis: int | tuple[int, ...]) -> FloatArray:
    """The mean of the values that are not NaN; NaN, with no warning, if there are none."""
    absent = np.isnan(values)
    if values.size and not absent.any():
        return np.mean(values, axis=axis)
    with np.errstate(invalid="ignore"):
        return np.sum(values, axis=axis, where=~absent) / np.sum(~absent, axis=axis)
