"""Which samples of a recording are clean, and why the others are not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.preprocessing.sample_store import Samples

# Each cause of rejection, with its name in a message and the remedy.
CAUSES = {
    "annotation": ("Spans marked BAD", "check the recording's annotations and events"),
    "skip": ("Acquisition skips", "check the recording"),
    "flat": ("Stretches with no signal", "check the recording"),
    "jump": ("Jumps", "mark the jumping channels bad, or raise artifacts.jump_z"),
    "muscle": ("Muscle artefacts", "look at the recording, or raise artifacts.muscle_z"),
    "ocular": ("Ocular artefacts", "look at the EOG, or raise artifacts.ocular_z"),
    "short": ("Short stretches between artefacts", "lower artifacts.min_span_seconds"),
}
_NAMES = ("clean", *CAUSES)
# A cause that took less than this share of the time does not explain a failure.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Timeline:
    """A code for each sample: 0 if it is clean, else the first cause that rejected it."""

    codes: IntArray
    sfreq: float

    @classmethod
    def clean(cls, n_samples: int, sfreq: float) -> Self:
        return cls(np.zeros(n_samples, dtype=np.uint8), sfreq)

    @property
    def mask(self) -> BoolArray:
        """True at the clean samples."""
        return self.codes == 0

    @property
    def spans(self) -> IntArray:
        """The clean sample ranges, shape (n_spans, 2)."""
        return runs(self.mask)

    @property
    def clean_seconds(self) -> float:
        return float(self.mask.sum() / self.sfreq)

    def rejecting(self, flagged: BoolArray, cause: str, padding_seconds: float = 0) -> "Timeline":
        """A copy in which the flagged samples, and the padding around them, are rejected."""
        codes = self.codes.copy()
        padding = round(padding_seconds * self.sfreq)
        for start, stop in runs(flagged):
            stretch = codes[max(start - padding, 0) : stop + padding]
            stretch[stretch == 0] = _NAMES.index(cause)
        return Timeline(codes, self.sfreq)

    def without_short_spans(self, seconds: float) -> "Timeline":
        """A copy without the spans under `seconds`, or under a quarter of a brief recording."""
        spans = self.spans
        shortest = min(seconds * self.sfreq, len(self.codes) / 4)
        short = spans[spans[:, 1] - spans[:, 0] < shortest]
        return self.rejecting(span_mask(short, len(self.codes)), "short")

    def resampled(self, sfreq: float) -> "Timeline":
        """The same at another rate. Even one rejected sample still parts its neighbours."""
        ratio = sfreq / self.sfreq
        codes = np.zeros(math.floor(len(self.codes) * ratio + 1e-6), dtype=np.uint8)
        for start, stop, cause in self.rejections():
            first, last = math.floor(start * ratio + 1e-6), math.ceil(stop * ratio - 1e-6)
            codes[first:last] = _NAMES.index(cause)
        return Timeline(codes, sfreq)

    def rejections(self) -> list[tuple[int, int, str]]:
        """The start, stop and cause of each rejected stretch, in order."""
        return sorted(
            (int(start), int(stop), cause)
            for cause in CAUSES
            for start, stop in runs(self.codes == _NAMES.index(cause))
        )

    def shares(self) -> dict[str, float]:
        """The share of the recording that each cause took."""
        counts = np.bincount(self.codes, minlength=len(_NAMES))[1:]
        return {
            cause: float(count / len(self.codes))
            for cause, count in zip(CAUSES, counts, strict=True)
            if count
        }


def runs(mask: BoolArray) -> IntArray:
    """The ranges over which a mask is true, shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def span_mask(spans: IntArray, n_samples: int) -> BoolArray:
    """True inside the sample ranges."""
    mask = np.zeros(n_samples, dtype=bool)
    for start, stop in spans:
        mask[start:stop] = True
    return mask


def joined_spans(spans: IntArray) -> IntArray:
    """Where the sample ranges lie once they are laid end to end."""
    ends = np.cumsum(np.diff(spans))
    return np.column_stack([ends - np.diff(spans)[:, 0], ends])


def in_real_time(joined: Samples, spans: IntArray, start: int, stop: int) -> FloatArray:
    """A stretch of the recording whose clean spans were joined, with zeros between the spans."""
    values = np.zeros((len(joined), stop - start))
    inside, shifts = np.clip(spans, start, stop), joined_spans(spans)[:, 0] - spans[:, 0]
    for index in np.flatnonzero(np.diff(inside)):
        (first, last), shift = inside[index], shifts[index]
        values[:, first - start : last - start] = joined[:, first + shift : last + shift]
    return values


def spread_windows(spans: IntArray, length: int, most: int) -> IntArray:
    """Up to `most` ranges of one length, spread over the spans; shorter if no span holds one."""
    length = min(length, int(np.diff(spans).max()))
    starts = np.concatenate([np.arange(a, b - length + 1, length) for a, b in spans])
    chosen = np.linspace(0, len(starts) - 1, min(most, len(starts))).round().astype(int)
    return starts[chosen, None] + np.array([0, length])


def blame(shares: Mapping[str, float]) -> str:
    """A sentence on what took most of the time, or nothing if little was rejected."""
    cause = max(shares, key=lambda name: shares[name], default=None)
    if cause is None or shares[cause] < _NOTABLE_SHARE:
        return ""
    subject, remedy = CAUSES[cause]
    return f"{subject} took {shares[cause]:.0%} of the recording: {remedy}."
