"""What an analysis is given: a cohort, the settings, and a place for its results."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.dataset.repeats import SPLIT
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.notes import Notes, logger
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths.anova import usable_values
from megrel_bids.reliability.maths.intraclass import IccResult, icc
from megrel_bids.reliability.maths.resampling import Resampled, bootstrap_mean_icc
from megrel_bids.reliability.maths.whole_maps import Maps
from megrel_bids.reliability.stacks import Cohort, Stack
from megrel_bids.settings.all_settings import Settings

MIN_PARTICIPANTS = 3
MIN_LINKS = 3
# The ICCs of so many features, at 88 bytes each, are kept for the next analysis that asks.
_KEPT_ICCS = 2**20
_UPPER_BOUND = (
    "The halves of one recording: an upper bound on test-retest reliability at their length"
)

Files = dict[int, Path]
"""The files of one kind, by the index of their recording in the cohort."""


@dataclass
class Study:
    """One condition at the group level.

    Attributes
    ----------
    condition : str
        Such as ``task-rest``.
    left_out : list of str
        What the files did not allow, and why.
    """

    condition: str
    cohort: Cohort
    settings: Settings
    bids_dir: Path
    writer: ResultWriter
    notes: Notes
    left_out: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.options = self.settings.reliability
        # Several analyses ask for the same, and a stack's digest costs far less than either.
        self._resampled: dict[Hashable, Resampled] = {}
        self._iccs: dict[Hashable, IccResult] = {}

    @property
    def is_split(self) -> bool:
        """Whether the cohort's recordings are halves."""
        return self.settings.dataset.repeats == SPLIT

    def leave_out(self, what: str, why: str) -> None:
        message = f"{what} was left out: {why}."
        if message not in self.left_out:
            self.left_out.append(message)
            logger.info("%s: %s", self.condition, message)

    def n_repeated(self, values: FloatArray) -> int:
        """The participants in (participants, repeats, features) who enter any feature's ICC."""
        return int(usable_values(values, self.options.icc_form).any(axis=(1, 2)).sum())

    def repeats_used(self) -> IntArray:
        """How many of each participant's repeats enter the ICCs."""
        return usable_values(self.cohort.having(), self.options.icc_form).sum(axis=(1, 2))

    def repeated(self, kinds: Iterable[Kind]) -> Iterator[Stack]:
        """The stacks of those kinds for which enough participants have repeats."""
        for kind in kinds:
            stack = self.cohort.stack(kind)
            if self.n_repeated(stack.values) >= MIN_PARTICIPANTS:
                yield stack
            else:
                self.leave_out(str(kind), f"under {MIN_PARTICIPANTS} participants have it twice")

    def link_maps(self) -> Iterator[tuple[Kind, Maps]]:
        """Each metric and band as whole maps, over the links that all its recordings have."""
        for stack in self.repeated(self.cohort.kinds("relmat")):
            maps = Maps.complete(stack.values)
            if maps.values.shape[1] < MIN_LINKS or maps.n_repeated < MIN_PARTICIPANTS:
                self.leave_out(
                    f"The comparison of whole maps of {stack.kind}",
                    "too few links vary and are present in every recording",
                )
                continue
            if maps.values.shape[1] < len(stack.ids):
                self.notes.warn(
                    f"Whole maps in {stack.kind.where} were compared over only the links that "
                    "every recording has."
                )
            yield stack.kind, maps

    def icc(self, stack: Stack) -> IccResult:
        """Callers share the result, so it is read-only."""
        if known := self._iccs.get(stack.digest):
            return known
        result = icc(stack.values, self.options.icc_form, self.options.confidence)
        for array in vars(result).values():
            array.flags.writeable = False
        if sum(each.icc.size for each in (result, *self._iccs.values())) <= _KEPT_ICCS:
            self._iccs[stack.digest] = result
        return result

    def mean_icc(self, stack: Stack, sets: FeatureSets) -> Resampled:
        """Stacks with the same missing values get the same draws, so their results are paired."""
        form, bootstraps = self.options.icc_form, self.options.bootstraps
        if (key := (stack.digest, sets.index.tobytes())) not in self._resampled:
            seed = self.settings.random_seed
            self._resampled[key] = bootstrap_mean_icc(
                stack.values, sets.index, form, bootstraps, seed
            )
        return self._resampled[key]

    def interval(
        self, stack: Stack, sets: FeatureSets, resampled: Resampled
    ) -> tuple[FloatArray, FloatArray]:
        """Of each set's mean ICC. A set of one feature gets that feature's robust one."""
        low, high = resampled.interval(self.options.confidence)
        alone = np.bincount(sets.index)[sets.index] == 1
        if alone.any():
            own = self.icc(replace(stack, values=stack.values[..., alone]))
            low[sets.index[alone]], high[sets.index[alone]] = own.robust_low, own.robust_high
        return low, high

    def sidecar(self, description: str, kinds: Sequence[Kind] = ()) -> dict[str, Any]:
        """`kinds` are the participant files behind a result; by default, all."""
        references = {self.cohort.noise_references.get(kind) for kind in kinds} - {None}
        return {
            "Description": description,
            "Units": "Values, means, sem, mdc and estimates are in their feature's units; "
            "statistics have none.",
            "Method": f"ICC({self.options.icc_form})",
            **({"Repeats": _UPPER_BOUND} if self.is_split else {}),
            "Confidence": self.options.confidence,
            "Sources": [f"sub-*_{kind}" for kind in kinds] or ["sub-*"],
            "Warnings": [*self.writer.common_sidecar.get("Warnings", ()), *self.notes.warnings],
        } | ({"NoiseReference": references.pop()} if len(references) == 1 else {})

    def write(
        self, suffix: str, parts: Sequence[pd.DataFrame], description: str, where: str = ""
    ) -> None:
        """Write the rows of `parts`, if there are any parts, as ``G_[W_]<suffix>.tsv``."""
        if parts:
            name = ResultName(self.condition, suffix, where)
            sources = {"Sources": [f"sub-*_{where}_*"]} if where else {}
            sidecar = self.sidecar(description) | sources
            self.writer.table(name, pd.concat(parts, ignore_index=True), sidecar)

    def icc_name(self, kind: Kind) -> ResultName:
        """The name of the table or map with the ICCs of `kind`."""
        if kind.suffix not in ("relmat", "map"):
            kind = replace(kind, desc="+".join(filter(None, (kind.desc, kind.suffix))))
        return replace(kind, stem=self.condition, suffix="icc")


def attachments(study: Study, suffix: str, controls: bool = False) -> Iterator[tuple[Kind, Files]]:
    """Each kind of participant file with this suffix, or else the controls', by band."""
    found: dict[Kind, Files] = {}
    for index, recording in enumerate(study.cohort.recordings):
        for kind, path in recording.attachments.items():
            if kind.suffix == suffix and bool(kind.data) == controls:
                found.setdefault(kind, {})[index] = path
    lows = {name: low for name, (low, _) in study.settings.bands.items()}
    for kind in sorted(found, key=lambda k: (k.where, k.meas, lows.get(k.desc, np.inf), k.desc)):
        yield kind, found[kind]


@cache
def floor_of(kind: Kind) -> Kind:
    return replace(kind, data="floor")


def link_columns(stack: Stack, **columns: FloatArray) -> pd.DataFrame:
    """A row per link, led by its metric and band."""
    lead = {"metric": stack.kind.meas, "band": stack.kind.desc}
    nodes = {name: np.asarray(stack.keys[name], dtype=object) for name in ("node1", "node2")}
    return pd.DataFrame(lead | nodes | columns)
