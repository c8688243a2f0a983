"""Links tested against surrogates, graphs in sliding windows, and their recurring states."""

from functools import partial

from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, Measure, Table, later

_own = partial(later, __name__)

TRANSITION_RATE = Measure("transition_rate", "The share of steps at which the state changes")
OCCUPANCY = Measure("occupancy", "A state's share of the windows")
TRANSITION_PROBABILITY = Measure("transition_probability", "The chance of a state after another")
# States are reliable in any data, and of their many measures some are undecided by chance.
STATE_TABLE = Table(
    "dynamics",
    (TRANSITION_RATE, OCCUPANCY, TRANSITION_PROBABILITY),
    on_first_screen="above the floor",
    is_correlated=True,
)

FEATURE = Feature(
    floor=Floor.SCRAMBLED,
    steps=(_own("surrogate_step:filter_by_surrogates"), _own("window_step:measure_windows")),
    tables=(STATE_TABLE,),
    attachments=("backbone.tsv", "surrogates.tsv", "windows.npz", "windowsearch.npz"),
    analyses=(
        GroupAnalysis(
            "surrogates",
            "The share of links that passed the surrogate test",
            _own("surrogate_analysis:run"),
            needs_repeats=False,
        ),
        GroupAnalysis(
            "states",
            "Recurring states of the windowed graphs",
            _own("state_analysis:run"),
            needs_repeats=False,
            makes_features=True,
        ),
        GroupAnalysis(
            "windowsearch",
            "The window that makes the transition rate most reliable",
            _own("window_search_analysis:run"),
        ),
    ),
    sections=(
        _own("surrogate_section:section"),
        _own("state_section:section"),
        _own("transition_section:section"),
        _own("window_search_section:section"),
    ),
)
