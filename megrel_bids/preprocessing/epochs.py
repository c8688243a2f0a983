"""Laying epochs inside the clean spans."""

from collections.abc import Mapping

import numpy as np

from megrel_bids.arrays import IntArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.timeline import blame
from megrel_bids.settings.epoch_settings import Epochs, EpochSettings
from megrel_bids.wording import counted


def lay_epochs(
    spans: IntArray,
    sfreq: float,
    settings: EpochSettings,
    notes: Notes,
    rejected: Mapping[str, float] | None = None,
) -> IntArray:
    """Lay epochs end to end inside the clean spans, clear of their edges.

    Parameters
    ----------
    spans : array, shape (n_spans, 2)
        The first sample of each clean span, and the one after its last.
    rejected : mapping, optional
        The share of the recording that each cause took, to explain a failure.

    Returns
    -------
    array, shape (n_epochs, 2)
        Sample ranges, like the spans.
    """
    options = settings.epochs
    seconds = options.seconds or options.continuous_seconds
    length = round(seconds * sfreq)
    if length < 2:
        raise MegrelError(
            f"an epoch of {seconds:g} s holds under two samples at {sfreq:g} Hz. "
            "Raise --epoch-seconds."
        )
    edge_seconds = min(options.edge_seconds, seconds / 2)
    if edge_seconds < options.edge_seconds:
        notes.warn(
            f"With epochs of {seconds:g} s, only {edge_seconds:g} s is left out at the ends of "
            f"each clean span, not {options.edge_seconds:g} s: filters may not have settled."
        )
    edge = round(edge_seconds * sfreq)
    inner = np.asarray(spans, dtype=np.int64).reshape(-1, 2) + np.array([edge, -edge])
    epochs = inner[inner[:, 1] - inner[:, 0] >= length]
    if options.seconds:
        starts = [start for a, b in epochs for start in range(a, b - length + 1, length)]
        epochs = np.array(starts, dtype=np.int64)[:, None] + np.array([0, length])

    samples = int(np.diff(epochs).sum())
    if samples // length < options.minimum:
        raise MegrelError(_too_few(samples, length, sfreq, options, rejected or {}))
    if samples / sfreq < options.warn_seconds:
        notes.warn(
            f"The epochs hold only {samples / sfreq:.1f} s; "
            f"estimates from under {options.warn_seconds:g} s are noisy."
        )
    use = f"cut into epochs of {seconds:g} s" if options.seconds else "analysed whole"
    notes.method(f"The clean spans were {use}, leaving out {edge_seconds:g} s at each end.")
    return epochs


def _too_few(
    samples: int, length: int, sfreq: float, options: Epochs, rejected: Mapping[str, float]
) -> str:
    if options.seconds:
        problem = (
            f"only {counted(samples // length, 'clean epoch')} of {options.seconds:g} s; "
            f"at least {options.minimum} are needed."
        )
    else:
        problem = (
            f"only {samples / sfreq:.1f} s of continuous clean data; "
            f"at least {options.minimum * options.continuous_seconds:g} s are needed."
        )
    remedy = "The recording is too short: lower --epoch-seconds or --min-epochs."
    return f"{problem}\n{blame(rejected) or remedy}"
