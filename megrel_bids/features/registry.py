"""Every metric, measure and analysis by name. Options, settings, files and pages follow from it."""

from functools import partial
from importlib import import_module

from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, later

# In the order of the steps and of the pages.
_PACKAGES = (
    "power",
    "connectivity",
    "dynamics",  # Before the graphs, which must see only the links that pass its test.
    "graphs",
    "seeds",
)
FEATURES: tuple[Feature, ...] = tuple(
    import_module(f"{__package__}.{name}").FEATURE for name in _PACKAGES
)

_shared = partial(later, "megrel_bids.reliability")
_FOR_EVERY_FEATURE = (
    GroupAnalysis("icc", "The ICC of every feature, and summaries", _shared("icc_analysis:run")),
    GroupAnalysis("maps", "The ICC at each point of the dense maps", _shared("map_analysis:run")),
    GroupAnalysis("headline", "Each mean ICC against its floor", _shared("headline_analysis:run")),
    GroupAnalysis(
        "identification",
        "How well whole maps tell people apart",
        _shared("identification_analysis:run"),
    ),
    GroupAnalysis(
        "variance",
        "Person, visit, run and noise; the ICC of other designs",
        _shared("variance_analysis:run"),
    ),
    GroupAnalysis("length", "The ICC against the length of data", _shared("length_analysis:run")),
    GroupAnalysis(
        "planning", "The repeats and people that a study needs", _shared("planning_analysis:run")
    ),
    GroupAnalysis("covariates", "What else moves a measure", _shared("covariate_analysis:run")),
)
_analyses = (*_FOR_EVERY_FEATURE, *(each for feature in FEATURES for each in feature.analyses))

ANALYSES = {each.name: each for each in sorted(_analyses, key=lambda a: not a.makes_features)}
METRICS = {each.name: each for feature in FEATURES for each in feature.metrics}
TABLES = {each.suffix: each for feature in FEATURES for each in feature.tables}
ATTACHMENTS = {ending for feature in FEATURES for ending in feature.attachments}

_stored = [each for table in TABLES.values() for each in table.measures]
LOGARITHMS = {each.name: each.logarithm.name for each in _stored if each.is_additive}
"""The measures of power, which span orders of magnitude, and the names of their logarithms."""
MEASURES = {m.name: m for m in (*_stored, *(s.logarithm for s in _stored if s.is_additive))}

NEEDS = {each.name: each.needs for each in _stored if each.needs}
"""The measures that a sound recording may lack, and for want of what."""

ROOM_FLOORED = [t.suffix for f in FEATURES for t in f.tables if f.floor is Floor.EMPTY_ROOM]
"""The tables whose floor is the empty room."""
COUPLINGS = {name: each for name, each in METRICS.items() if each.of != "weights"}
"""The metrics of the brain's signals. The others describe the beamformer."""
ENVELOPES = [name for name, each in METRICS.items() if each.of == "envelopes"]
WHOLE_SETS = [name for name, each in METRICS.items() if each.most_nodes]
"""The metrics that exist only between all regions of an atlas."""
CHECKS = [check for feature in FEATURES for check in feature.checks]
