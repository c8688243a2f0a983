"""The measuring steps, in order. Each does nothing unless its settings ask for it."""

from collections.abc import Callable

from megrel_bids.features.connectivity.connectivity_step import measure_connectivity
from megrel_bids.features.dynamics.surrogate_step import filter_by_surrogates
from megrel_bids.features.dynamics.window_step import measure_windows
from megrel_bids.features.graphs.graph_step import measure_graphs
from megrel_bids.features.power.other_sensors_step import measure_other_sensors
from megrel_bids.features.power.sensor_power_step import measure_sensor_power
from megrel_bids.features.power.source_power_step import measure_source_power
from megrel_bids.features.power.variance_step import measure_source_variance
from megrel_bids.features.seeds.network_step import measure_networks
from megrel_bids.features.seeds.seed_map_step import measure_seed_maps
from megrel_bids.features.seeds.seed_search_step import measure_candidates
from megrel_bids.measuring.analysis import Analysis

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
