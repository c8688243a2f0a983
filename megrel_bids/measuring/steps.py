"""Every feature's steps, on a recording and on its controls."""

from megrel_bids.features.entries import Floor
from megrel_bids.features.registry import FEATURES
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.measuring.controls import controls
from megrel_bids.measuring.halves import measure_halves


def measure_with_controls(analysis: Analysis) -> None:
    take_steps(analysis)
    for control, floor in controls(analysis):
        known = len(control.notes.warnings)
        take_steps(control, floor)
        new = control.notes.warnings[known:]
        analysis.notes.warnings += [f"In {control.data}: {text}" for text in new]
        del control  # Before the next one's signals are made.
    for sensors in analysis.sensors.values():
        analysis.shared.forget(sensors.signals, sensors.noise)
    if analysis.settings.controls.halves:
        measure_halves(analysis, measure_with_controls)


def take_steps(analysis: Analysis, floor: Floor | None = None) -> None:
    """Those of all features, or of the features that have this `floor`."""
    for feature in FEATURES:
        if floor in (None, feature.floor):
            for step in feature.steps:
                step(analysis)
    analysis.main.signals.forget_transforms()
