"""A recording's clean time as two recordings of equal length."""

import numpy as np

from megrel_bids.arrays import IntArray
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.rows import between


def halves(signals: CleanSignals) -> tuple[CleanSignals, CleanSignals]:
    """The first and the last half of the epochs, each as if nothing else had been recorded.

    Parameters
    ----------
    signals : CleanSignals
        With two epochs or more, unless they are continuous.

    Returns
    -------
    first, second : CleanSignals
        Of an odd number of epochs, the middle one is in neither: several metrics have a bias that
        depends on the number. The data are views.
    """
    epochs = signals.epochs
    if not signals.continuous:
        count = len(epochs) // 2
        return _part(signals, epochs[:count]), _part(signals, epochs[-count:])
    lengths = epochs[:, 1] - epochs[:, 0]
    before, half = np.cumsum(lengths) - lengths, int(lengths.sum()) // 2
    # A sliver of a span would force every band to a high sampling rate, and hold no cycle.
    least = min(signals.sfreq, half / 4)
    parts = []
    for start in (0, lengths.sum() - half):
        inside = np.clip([start, start + half] - before[:, None], 0, lengths[:, None])
        kept = inside[:, 1] - inside[:, 0] >= np.minimum(least, lengths)
        parts.append(_part(signals, (epochs[:, :1] + inside)[kept]))
    return parts[0], parts[1]


def _part(signals: CleanSignals, epochs: IntArray) -> CleanSignals:
    """Where a span is cut, it keeps the margin that filters have at its own start."""
    span_of = (
        np.searchsorted(signals.spans[:, 0], [signals.epochs[0, 0], *epochs[:, 0]], "right") - 1
    )
    margin = signals.epochs[0, 0] - signals.spans[span_of[0], 0]
    spans = signals.spans[np.unique(span_of[1:])]
    spans = spans.clip(epochs[0, 0] - margin, epochs[-1, 1] + margin)
    start, stop = spans[0, 0], spans[-1, 1]
    data = between(signals.data, start, stop)
    return CleanSignals(data, signals.sfreq, spans - start, epochs - start, signals.continuous)
