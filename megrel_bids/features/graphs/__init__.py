"""Measures of each connectivity matrix as a weighted graph, whole or thinned."""

from functools import partial

from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, Measure, Table, later

_own = partial(later, __name__)
_WEIGHTS, _LENGTHS = "those of the weights", "the inverse of the weights'"

OF_GRAPHS = (
    Measure("global_efficiency", "The mean of 1/distance over all pairs", _WEIGHTS),
    Measure("path_length", "The mean distance of the connected pairs", _LENGTHS),
    Measure("transitivity", "The weight of the triangles over the number of triples", _WEIGHTS),
    Measure("synchronizability", "The Laplacian's second eigenvalue over its largest"),
)
OF_NODES = (
    Measure("strength", "The sum of a node's weights", _WEIGHTS),
    Measure("efficiency", "The mean of 1/distance from a node", _WEIGHTS),
    Measure("local_efficiency", "The mean of 1/distance among a node's neighbours", _WEIGHTS),
    Measure("mean_first_passage_time", "How long a random walk takes between nodes", "steps"),
    Measure("arrival_probability", "The chance that it is as quick as the shortest path"),
)

FEATURE = Feature(
    floor=Floor.SCRAMBLED,
    steps=(_own("graph_step:measure_graphs"),),
    tables=(
        Table(
            "graph",
            OF_GRAPHS + OF_NODES,
            keys=("metric", "band", "threshold", "density", "node", "measure"),
            on_first_screen="alone",
            is_correlated=True,
        ),
    ),
    attachments=("optimum.tsv",),
    analyses=(
        GroupAnalysis(
            "pearson",
            "Pearson's r between repeats, and metric against metric",
            _own("pearson_analysis:run"),
            on_scrambled=True,
            by_default=False,
        ),
        GroupAnalysis(
            "diffusion",
            "The diffusion distance between all recordings' graphs",
            _own("diffusion_analysis:run"),
            needs_repeats=False,
            by_default=False,
        ),
        GroupAnalysis(
            "thresholds",
            "The ICC of global measures by threshold and density",
            _own("threshold_analysis:run"),
            on_scrambled=True,
        ),
        GroupAnalysis(
            "sensorsource",
            "Whether sensors and sources rank people alike",
            _own("sensor_source_analysis:run"),
            needs_repeats=False,
            on_scrambled=True,
        ),
    ),
    sections=(
        _own("graph_section:section"),
        _own("density_section:section"),
        _own("nodal_section:section"),
        _own("diffusion_section:section"),
        _own("sensor_source_section:section"),
    ),
)
