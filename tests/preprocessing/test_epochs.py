import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.epochs import lay_epochs
from megrel_bids.preprocessing.timeline import Timeline, runs, span_mask
from megrel_bids.settings.cleaning_settings import CleaningSettings
from megrel_bids.settings.epoch_settings import EpochSettings


def lay(spans, rejected=None, **options):
    notes = Notes()
    return lay_epochs(np.array(spans), 100, EpochSettings(epochs=options), notes, rejected), notes


def test_epochs_lie_end_to_end_clear_of_the_edges():
    epochs, notes = lay([[0, 1000], [1100, 1599], [1700, 2200]], minimum=1)
    assert epochs.tolist() == [[50, 450], [450, 850], [1750, 2150]]
    assert "only 12.0 s" in notes.warnings[0]


def test_continuous_epochs_are_the_spans_less_their_edges():
    epochs, notes = lay([[0, 7000], [7100, 7300], [8000, 9000]], seconds=0)
    assert epochs.tolist() == [[50, 6950], [8050, 8950]]
    assert not notes.warnings
    with pytest.raises(MegrelError, match=r"only 9\.0 s of continuous .* at least 20 s"):
        lay([[0, 1000]], seconds=0)


def test_the_edge_is_at_most_half_an_epoch():
    epochs, notes = lay([[0, 200]], seconds=0.5, minimum=3)
    assert epochs[:, 0].tolist() == [25, 75, 125]
    assert "only 0.25 s is left out" in notes.warnings[0]


def test_too_few_epochs_names_what_took_the_time():
    with pytest.raises(MegrelError) as failure:
        lay([[0, 1400]], {"jump": 0.05, "muscle": 0.81})
    assert str(failure.value).startswith("only 3 clean epochs of 4 s; at least 5 are needed.\n")
    assert "Muscle artefacts took 81%" in str(failure.value)
    with pytest.raises(MegrelError, match="too short"):
        lay(np.empty((0, 2)))


@given(st.sets(st.integers(0, 2999), max_size=30), st.floats(100, 2000))
def test_no_rejected_time_is_clean_after_resampling(cuts, sfreq):
    rejected = span_mask(np.array(sorted(cuts)[: len(cuts) // 2 * 2]).reshape(-1, 2), 3000)
    timeline = Timeline.clean(3000, sfreq).rejecting(rejected, "jump")
    assert np.array_equal(runs(~rejected), timeline.spans)
    for first, last in timeline.resampled(100).spans:
        covered = slice(round(first * sfreq / 100), round(last * sfreq / 100))
        assert not rejected[covered].any()


@pytest.mark.parametrize(
    "tables",
    [
        {"filter": {"low_pass": 150}},
        {"filter": {"high_pass": 60, "low_pass": 50}},
        {"artifacts": {"muscle_band": [140, 110]}},
    ],
)
def test_settings_that_cannot_work_are_refused(tables):
    with pytest.raises(ValidationError, match=next(iter(tables))):
        CleaningSettings(**tables)
