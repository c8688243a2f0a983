import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from megrel_bids.notes import Notes
from megrel_bids.preprocessing import sample_store
from megrel_bids.signals import bands
from megrel_bids.signals.halving import halves
from megrel_bids.signals.multitaper import cross_spectra
from megrel_bids.signals.scrambling import scrambled

SPANS = [[0, 1301], [1400, 3000]]
EPOCHS = [[start, start + 400] for start in (50, 450, 850, 1450, 1850, 2250)]
DATA = np.random.default_rng(0).normal(loc=5, size=(11, 3000))


def results(data):
    whole = bands.CleanSignals(data, 100, SPANS, EPOCHS)
    for signals in (whole, scrambled(whole, np.random.default_rng(1)), *halves(whole)):
        band = signals.band(8, 13)
        yield from (signals.covariance(), band.analytic, band.spectra(signals.epochs))
        yield cross_spectra(signals, 40, Notes()).matrices


def test_signals_in_a_file_give_the_same_bits_as_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_store, "MOST_BYTES_IN_MEMORY", 0)
    kept = sample_store.Samples.zeros(DATA.shape, float, tmp_path)
    kept[:, :] = DATA
    assert not isinstance(kept.zeros_like().values, np.ndarray)
    for ours, plain in zip(results(kept), results(DATA), strict=True):
        assert_array_equal(ours, plain)


def test_a_covariance_in_blocks_is_numpys(monkeypatch):
    monkeypatch.setattr(bands, "_SAMPLES_AT_ONCE", 333)
    expected = (np.cov(DATA[:, 50:1250], bias=True) + np.cov(DATA[:, 1450:2650], bias=True)) / 2
    assert_allclose(bands.CleanSignals(DATA, 100, SPANS, EPOCHS).covariance(), expected, atol=1e-12)
