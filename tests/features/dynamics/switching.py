"""People whose signals switch between two known networks, each at a rate of their own."""

import numpy as np

from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.measuring.steps import measure_with_controls
from megrel_bids.notes import Notes
from megrel_bids.settings.loading import load_preset, override
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.workflows.group.group_level import run_group
from tests.features.dynamics.plain import band_noise

SFREQ = 100
NODES = [f"{name}_{side}" for name in "ABCDEF" for side in "LR"]
# In each network, every follower lags its leader by a quarter of a cycle.
NETWORKS = ({0: [1], 2: [3]}, {4: [5, 6, 7], 8: [9, 10, 11]})


def settings(**changes):
    values = {
        "bands": {"beta": [13, 30]},
        "controls.floor": False,
        "connectivity.spaces": ["sensor"],
        "connectivity.metrics": ["iplv"],
        "states.networks": {"pairs": ["A", "B"], "star": ["C", "D"], "other": ["E", "F_L", "F_R"]},
    }
    changed = {key.replace("__", "."): value for key, value in changes.items()}
    return override(load_preset("dimitriadis2018"), values | changed, "the test")


def switching_signals(rng, switches, seconds):
    """The signals, and the network at each sample."""
    analytic = band_noise(rng, len(NODES), seconds, (2, 45), SFREQ)
    dwells = rng.uniform(0.6, 1.4, switches + 1)
    ends = np.cumsum(dwells) / dwells.sum() * analytic.shape[1]
    truth = np.searchsorted(ends[:-1], np.arange(analytic.shape[1])) % 2
    for state, network in enumerate(NETWORKS):
        for leader, followers in network.items():
            for node in followers:
                coupled = 0.02 * analytic[node] - 1j * analytic[leader]
                analytic[node] = np.where(truth == state, coupled, analytic[node])
    return analytic.real, truth


def measure(output_dir, stem, data, chosen, spans=None, epochs=None, nodes=NODES):
    """Send signals through the participant level's steps, as sensors. Returns the notes."""
    spans = [[0, data.shape[1]]] if spans is None else spans
    signals = CleanSignals(data, SFREQ, spans, epochs or spans, continuous=epochs is None)
    n = len(nodes)
    sensors = {"mag": SensorSet(nodes, np.arange(n), np.zeros((n, 3)), np.eye(n), signals, None)}
    writer, notes = ResultWriter(output_dir, {"SettingsHash": chosen.results_hash()}), Notes()
    analysis = Analysis(stem, chosen, sensors, "mag", chosen.bands, 45.0, None, writer, notes)
    measure_with_controls(analysis)
    writer.json(ResultName(stem, "qc", extension=".json"), {"Methods": notes.methods})
    return notes


def write_cohort(output_dir, chosen, switches, seconds):
    """Two visits of each person. Returns each recording's true network at each sample."""
    rng, truths = np.random.default_rng(0), {}
    for person, own in enumerate(switches, 1):
        for visit in (1, 2):
            stem = f"sub-{person:02}_ses-{visit}_task-rest"
            data, truths[stem] = switching_signals(rng, own, seconds)
            measure(output_dir, stem, data, chosen)
    return truths


def analyse(output_dir, chosen):
    notes = Notes()
    run_group(output_dir, output_dir, chosen, Selection(), notes)
    return notes
