import numpy as np
from numpy.testing import assert_allclose

from megrel_bids.features.power.maths.band_power import absolute, alpha_frequency, relative


def test_power_measures_of_a_ramp():
    frequencies = np.arange(46.0)
    psd = 1e-27 * np.array([frequencies, 0 * frequencies])
    assert_allclose(absolute(psd, frequencies, 8, 13), [1e-26, 0])
    bands = [(4, 8), (8, 13), (8, 10)]
    assert_allclose(relative(psd, frequencies, 8, 13, bands), [50 / 72, np.nan])
    assert_allclose(alpha_frequency(psd, frequencies, 8, 13), [679 / 63, np.nan])
    assert np.isnan(absolute(psd, frequencies, 8.3, 8.7)).all()
    assert np.isnan(relative(psd, frequencies, 8.3, 8.7, bands)).all()
