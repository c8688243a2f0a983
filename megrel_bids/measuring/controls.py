"""The same steps on other data: the floors, and the start of the recording."""

from collections.abc import Iterator
from dataclasses import replace
from zlib import crc32

import numpy as np

from megrel_bids.derivatives.names import SCRAMBLED
from megrel_bids.derivatives.writing import Sidecar
from megrel_bids.features.entries import Floor
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.notes import Notes
from megrel_bids.signals.scrambling import scrambled


def controls(analysis: Analysis) -> Iterator[tuple[Analysis, Floor | None]]:
    """The controls that the settings ask for, one at a time, each with the floor that it is."""
    settings, notes, main = analysis.settings, analysis.notes, analysis.main
    if settings.controls.floor and settings.power.spaces:
        if main.noise:
            yield _empty_room(analysis), Floor.EMPTY_ROOM
        else:
            notes.warn("With no empty room, power has no floor.")
    if settings.controls.floor:
        yield _scrambled(analysis), Floor.SCRAMBLED
    for seconds in sorted(settings.controls.lengths):
        if seconds > main.signals.seconds:
            notes.warn(f"There are under {seconds} s of clean data, so that length was left out.")
            continue
        notes.method("The measures were also taken from the start of the clean data alone.")
        sensors = {
            kind: each.with_signals(each.signals.first(seconds))
            for kind, each in analysis.sensors.items()
        }
        yield _control(analysis, f"first{seconds}s", sensors, {}), None


def noise_reference(analysis: Analysis) -> Sidecar:
    return {"NoiseReference": "emptyroom" if analysis.main.noise else "white"}


def _empty_room(analysis: Analysis) -> Analysis:
    analysis.notes.method(
        "As a floor for power, the empty room was sent through the recording's own spatial filters."
    )
    sensors = {
        kind: each.with_signals(each.noise) for kind, each in analysis.sensors.items() if each.noise
    }
    return _floor(analysis, sensors, noise_reference(analysis))


def _scrambled(analysis: Analysis) -> Analysis:
    if analysis.settings.connectivity.metrics:
        analysis.notes.method(
            "As a floor for connectivity, each clean span was scrambled by giving every Fourier "
            "bin a random phase and a random conjugation, common to all sensors [@prichard1994], "
            "and sent through the recording's own spatial filters."
        )
    # Each recording has turns of its own: shared ones could be reliable.
    random = np.random.default_rng([analysis.settings.random_seed, crc32(analysis.stem.encode())])
    sensors = analysis.main.with_signals(scrambled(analysis.main.signals, random))
    return _floor(analysis, {analysis.sensor_type: sensors}, {"NoiseReference": SCRAMBLED})


def _floor(analysis: Analysis, sensors: dict[str, SensorSet], sidecar: Sidecar) -> Analysis:
    floor = _control(analysis, "floor", sensors, sidecar)
    floor.filters_from = analysis
    return floor


def _control(
    analysis: Analysis, data: str, sensors: dict[str, SensorSet], sidecar: Sidecar
) -> Analysis:
    notes = Notes(f"{analysis.stem} ({data})", list(analysis.notes.warnings))
    seconds = sensors[analysis.sensor_type].signals.seconds
    writer = analysis.writer.extended({**sidecar, "Seconds": seconds, "Warnings": notes.warnings})
    return replace(analysis, sensors=sensors, data=data, notes=notes, writer=writer)
