"""Removing ocular and cardiac components."""

import math
from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.body_signals import Search
from megrel_bids.preprocessing.components import Components, Filtered, complement, eigenvalue_rank
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.leads import read_leads
from megrel_bids.preprocessing.organs import ORGANS, organ_fields
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import joined_spans
from megrel_bids.settings.cleaning_settings import RATE_PER_LOW_PASS, Ica
from megrel_bids.signals import unmixing

_MOST_SAMPLES = 30_000
# Unmixing n components takes this many times n² samples.
_SAMPLES_PER_WEIGHT = 3
_SAMPLES_PER_DIMENSION = 10
_FRONTAL_SHARE = 0.3


@dataclass(frozen=True)
class Removed:
    """A component that was taken out, why, and its pattern over the sensors in SI units."""

    kind: str
    criterion: str
    score: float
    pattern: FloatArray


@dataclass(frozen=True)
class Unmixed:
    """The data without the removed components, and the rows of the EOG leads found faulty."""

    components: Components
    removed: list[Removed]
    distrusted: list[int]

    def has(self, kind: str) -> bool:
        return any(each.kind == kind for each in self.removed)


def remove_artifacts(
    components: Components,
    data: Filtered,
    helmet: Helmet,
    bad: BoolArray,
    options: Ica,
    seed: int,
    notes: Notes,
) -> Unmixed:
    """Find the heart's and the eyes' components, and remove them from data, noise and gain.

    FastICA (Hyvärinen, 1999) runs on the leading principal components in ``options.band``.
    `Search` then decides what goes.

    Parameters
    ----------
    components : Components
        The data after noise suppression.
    data : Filtered
        The same clean time, whose last rows are the EOG and the ECG.
    bad : array of bool, shape (n_channels,)
    seed : int
        For ICA's start and the surrogates.

    Returns
    -------
    Unmixed
        Each removed component lowers the rank by one.
    """
    signals, rate = _in_fitting_band(components.signals, data, options)
    electrodes = Samples(data.data[helmet.n_meg :, :].astype(float))
    leads = read_leads(_in_fitting_band(electrodes, data, options)[0], rate, helmet, bad, notes)
    n_samples = signals.shape[1]
    covariance = signals @ signals.T / n_samples
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    used = min(eigenvalue_rank(values), n_samples // _SAMPLES_PER_DIMENSION)
    whitener = (vectors[:, :used] / np.sqrt(values[:used])).T
    white = whitener @ signals
    del signals

    count = min(options.max_components, used, math.isqrt(n_samples // _SAMPLES_PER_WEIGHT))
    fitted = np.ascontiguousarray(white[:count, :: math.ceil(n_samples / _MOST_SAMPLES)])
    rotation = np.pad(unmixing.search(fitted, seed), ((0, 0), (0, used - count)))
    sensors = helmet.scale * components.mixing @ covariance @ whitener.T
    seen = whitener @ components.gain
    fields = {kind: [seen @ each for each in organ_fields(helmet, kind)] for kind in ORGANS}
    search = Search(white, rate, sensors, _frontal(helmet), fields, rotation, leads, options, notes)
    search.heart(seed)
    search.eyes()

    kinds = [each.kind for each in search.found]
    notes.method(
        f"FastICA [@hyvarinen1999] on {count} principal components, refined by averaging over "
        f"heartbeats and blinks in {used} dimensions [@decheveigne2008; @wipf2010], "
        f"removed {kinds.count('ocular')} ocular and {kinds.count('cardiac')} cardiac components."
    )
    if not kinds:
        return Unmixed(components, [], search.distrusted)
    filters = np.array([each.direction for each in search.found]) @ whitener
    topographies = covariance @ filters.T
    removed = [
        Removed(each.kind, each.criterion, each.score, pattern * np.sign(max(pattern, key=abs)))
        for each, pattern in zip(search.found, (components.mixing @ topographies).T, strict=True)
    ]
    # What is left is what the filters do not see, so its coordinates are fewer.
    basis = complement(filters.T)
    left = components.transformed(basis - basis @ topographies @ filters, basis.T)
    return Unmixed(left, removed, search.distrusted)


def _in_fitting_band(joined: Samples, data: Filtered, options: Ica) -> tuple[FloatArray, float]:
    sfreq = data.timeline.sfreq
    band = BandFilter(options.band[0], min(options.band[1], sfreq / RATE_PER_LOW_PASS))
    rate = RATE_PER_LOW_PASS * band.high
    spans = joined_spans(data.timeline.spans)
    lengths = [math.ceil((stop - start) * rate / sfreq) for start, stop in spans]
    filtered = np.empty((len(joined), sum(lengths)))
    pieces = np.split(filtered, np.cumsum(lengths)[:-1], axis=1)
    for span, piece in zip(spans, pieces, strict=True):
        band.apply_into(Samples(piece), joined.part(samples=slice(*span)), sfreq, rate)
    return filtered, rate


def _frontal(helmet: Helmet) -> BoolArray:
    forward = helmet.places[:, 1]
    return forward >= np.quantile(forward, 1 - _FRONTAL_SHARE)
