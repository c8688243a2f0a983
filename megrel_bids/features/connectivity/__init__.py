"""A matrix of each metric in each band, between sensors and between regions."""

from functools import partial
from importlib import import_module
from pkgutil import iter_modules

from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, Metric, defined_in, later

_own = partial(later, __name__)

# Every entry in a module whose name ends in "metrics" is registered. Pages list them by kind.
_KINDS = ("phases", "spectra", "envelopes", "weights")
_MODULES = ["metrics", *(m.name for m in iter_modules(__path__) if m.name.endswith("_metrics"))]
_METRICS = [
    metric
    for name in _MODULES
    for metric in defined_in(vars(import_module(f"{__name__}.{name}")), Metric)
]

FEATURE = Feature(
    floor=Floor.SCRAMBLED,
    steps=(_own("connectivity_step:measure_connectivity"),),
    checks=(_own("node_limits:check_node_limits"),),
    metrics=tuple(sorted(_METRICS, key=lambda metric: _KINDS.index(metric.of))),
    attachments=("regions.tsv",),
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
        GroupAnalysis(
            "networkpairs",
            "The links' ICCs within and between the networks that an atlas names",
            _own("network_pair_analysis:run"),
            on_scrambled=True,
        ),
    ),
    sections=(
        _own("above_floor_section:section"),
        _own("link_icc_section:section"),
        _own("link_spread_section:spread_section"),
        _own("network_pair_section:section"),
        _own("whole_map_section:section"),
        _own("leakage_section:section"),
        _own("link_spread_section:beyond_leakage_section"),
    ),
    own_sections=(_own("own_matrix_section:section"),),
)
