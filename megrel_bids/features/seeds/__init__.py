"""The coupling of chosen points with every source, and within the networks that they form."""

from functools import partial

from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, Measure, Table, later

_own = partial(later, __name__)

NETWORK_LINK = Measure("network_link", "The mean connectivity between two seeds' sources")
NETWORK_MEAN = Measure("network_mean", "The mean of a network's links")

FEATURE = Feature(
    floor=Floor.SCRAMBLED,
    steps=(
        _own("network_step:measure_networks"),
        _own("seed_map_step:measure_seed_maps"),
        _own("seed_search_step:measure_candidates"),
    ),
    tables=(Table("network", (NETWORK_LINK, NETWORK_MEAN)),),
    attachments=("candidates.npz",),
    analyses=(
        GroupAnalysis(
            "networks",
            "The ICC within each network of seeds",
            _own("network_analysis:run"),
            on_scrambled=True,
        ),
        GroupAnalysis(
            "seedmaps",
            "The ICC and the mean of stacked seed maps",
            _own("seed_map_analysis:run"),
            on_scrambled=True,
        ),
        GroupAnalysis(
            "similarity",
            "How alike seed maps are between people and between repeats",
            _own("similarity.similarity_analysis:run"),
            needs_repeats=False,
            on_scrambled=True,
            by_default=False,
            shortfall=_own("similarity.similarity_analysis:shortfall"),
        ),
    ),
    answers=(
        _own("similarity.similarity_section:answer"),
        _own("similarity.similarity_section:between"),
        _own("similarity.similarity_section:within"),
    ),
    sections=(_own("network_section:section"), _own("seed_map_section:section")),
)
