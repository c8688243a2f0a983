"""A matrix of each metric in each band, between sensors and between regions."""

from functools import partial

from megrel_bids.features.connectivity import metrics
from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, Metric, defined_in, later

_own = partial(later, __name__)

FEATURE = Feature(
    floor=Floor.SCRAMBLED,
    steps=(_own("connectivity_step:measure_connectivity"),),
    metrics=defined_in(vars(metrics), Metric),
    analyses=(
        GroupAnalysis(
            "kendall",
            "Kendall's W of whole matrices, within and between people",
            _own("kendall_analysis:run"),
            on_scrambled=True,
        ),
        GroupAnalysis(
            "leakage",
            "The links' ICCs against those of the beamformer weights",
            _own("leakage_analysis:run"),
        ),
    ),
    sections=(
        _own("above_floor_section:section"),
        _own("link_icc_section:section"),
        _own("link_spread_section:spread_section"),
        _own("whole_map_section:section"),
        _own("leakage_section:section"),
        _own("link_spread_section:beyond_leakage_section"),
    ),
    own_sections=(_own("own_matrix_section:section"),),
)
