import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.halving import halves


def signals(lengths, epoch):
    """Each sample holds its own number."""
    stops = np.cumsum(np.add(lengths, 30))
    spans = np.column_stack([stops - lengths, stops])
    inner = spans + np.array([5, -5])
    cut = (
        [[s, s + epoch] for a, b in inner for s in range(a, b - epoch + 1, epoch)]
        if epoch
        else inner
    )
    return CleanSignals(
        np.arange(stops[-1], dtype=float)[None], 10, spans, np.array(cut), not epoch
    )


def samples(each, ranges):
    return np.concatenate([each.data[0, start:stop] for start, stop in ranges])


@given(
    lengths=st.lists(st.integers(90, 400), min_size=1, max_size=5), epoch=st.sampled_from([0, 40])
)
def test_halves_are_equal_apart_and_clean(lengths, epoch):
    whole = signals(lengths, epoch)
    parts, everything = halves(whole), samples(whole, whole.epochs)
    first, second = (samples(each, each.epochs) for each in parts)
    assert first.max() < second.min()
    assert (first[0], second[-1]) == (everything[0], everything[-1])
    assert set(first) | set(second) <= set(everything)
    assert abs(len(first) - len(second)) <= (0 if epoch else 10)
    assert len(first) + len(second) >= len(everything) - (epoch or 11)
    for each in parts:
        assert set(samples(each, each.spans)) <= set(samples(whole, whole.spans))
