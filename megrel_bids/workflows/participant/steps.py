"""The measuring steps, in order. Each does nothing unless its settings ask for it."""

from collections.abc import Callable

from megrel_bids.workflows.participant.analysis import Analysis
from megrel_bids.workflows.participant.connectivity import measure_connectivity
from megrel_bids.workflows.participant.graphs import measure_graphs
from megrel_bids.workflows.participant.networks import measure_networks
from megrel_bids.workflows.participant.other_sensors import measure_other_sensors
from megrel_bids.workflows.participant.seed_maps import measure_seed_maps
from megrel_bids.workflows.participant.seed_search import measure_candidates
from megrel_bids.workflows.participant.sensor_power import measure_sensor_power
from megrel_bids.workflows.participant.source_power import measure_source_power
from megrel_bids.workflows.participant.source_variance import measure_source_variance
from megrel_bids.workflows.participant.surrogates import filter_by_surrogates
from megrel_bids.workflows.participant.windows import measure_windows

Step = Callable[[Analysis], None]

# Power and coupling have different floors.
_POWER: tuple[Step, ...] = (
    measure_sensor_power,
    measure_source_power,
    measure_other_sensors,
    measure_source_variance,
)
_COUPLING: tuple[Step, ...] = (
    measure_connectivity,
    filter_by_surrogates,
    measure_graphs,
    measure_networks,
    measure_seed_maps,
    measure_candidates,
    measure_windows,
)
STEPS = _POWER + _COUPLING
STEPS_FOR = {"power": _POWER, "coupling": _COUPLING, "all": STEPS}
