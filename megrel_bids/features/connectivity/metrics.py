"""The metrics whose kernels seeds and windows share.

A new metric is a function and an entry, here or in a module ``*_metrics.py`` beside this one. Such
a module takes `np` from the entries. Its loops are `compiled`, and heavier code goes by name.
"""

from functools import partial

from megrel_bids.features.entries import Floor, Metric, later

_maths = partial(later, f"{__package__}.maths")

PLV = Metric(
    name="plv",
    label="PLV",
    description="Phase-locking value",
    of="phases",
    compute=_maths("phase:phase_locking", imaginary=False),
    bounds=(0, 1),
    is_predictable=True,
    method="Phase coupling was measured by the phase-locking value [@lachaux1999].",
)
IPLV = Metric(
    name="iplv",
    label="iPLV",
    description="Imaginary phase-locking value",
    gloss="imaginary part of the PLV",
    of="phases",
    compute=_maths("phase:phase_locking", imaginary=True),
    bounds=(0, 1),
    method="Lagged phase coupling was measured by the imaginary part of the phase-locking value "
    "[@dimitriadis2018].",
)
PLI = Metric(
    name="pli",
    label="PLI",
    description="Phase lag index",
    of="phases",
    compute=_maths("phase:phase_lag_index"),
    bounds=(0, 1),
    is_predictable=True,
    method="The asymmetry of phase differences was measured by the phase lag index [@stam2007].",
)
DWPLI = Metric(
    name="dwpli",
    label="dwPLI",
    description="Debiased weighted phase lag index",
    gloss="debiased weighted PLI",
    of="spectra",
    compute=_maths("phase:debiased_wpli"),
    bounds=(-1, 1),
    method="The debiased weighted phase lag index [@vinck2011] was averaged over each band's bins.",
)
AEC = Metric(
    name="aec",
    label="AEC",
    description="Amplitude envelope correlation",
    gloss="envelope correlation",
    of="envelopes",
    compute=_maths("envelopes:envelope_correlation"),
    bounds=(-1, 1),
    is_predictable=True,
    method="Amplitude coupling was measured by the correlation of Hilbert envelopes.",
)
LCAEC = Metric(
    name="lcaec",
    label="lcAEC",
    description="Leakage-corrected amplitude envelope correlation",
    gloss="leakage-corrected AEC",
    of="envelopes",
    compute=_maths("envelopes:leakage_corrected"),
    bounds=(-1, 1),
    is_predictable=True,
    method="For the leakage-corrected envelope correlation, each signal of a pair was regressed "
    "out of the other [@brookes2012], and the two directions were averaged.",
)
OAEC = Metric(
    name="oaec",
    label="oAEC",
    description="Orthogonalised amplitude envelope correlation",
    gloss="orthogonalised AEC",
    of="envelopes",
    compute=_maths("envelopes:residual_correlation", each_sample=True),
    shortcut=_maths("orthogonal:orthogonal_correlation"),
    bounds=(-1, 1),
    method="For the orthogonalised envelope correlation, the part of one signal in phase with the "
    "other was removed at each sample [@hipp2012].",
)
BWC = Metric(
    name="bwc",
    label="BWC",
    description="Absolute correlation of beamformer weights",
    gloss="weight correlation",
    of="weights",
    compute=later("megrel_bids.sources", "regions:weight_correlation"),
    bounds=(0, 1),
    floor=Floor.NONE,
    method="Leakage between two regions was measured by the absolute correlation of their "
    "filters' weights [@garces2016].",
)
