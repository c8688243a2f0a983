"""Each half of the clean time as a recording of its own, with its own filters and floors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from megrel_bids.derivatives.archives import ARCHIVE, write_arrays
from megrel_bids.derivatives.half_archive import HALVES, SUFFIX, HalfArchive
from megrel_bids.derivatives.names import ResultName
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.measuring.shared_spectra import SharedSpectra
from megrel_bids.notes import Notes

# Two in each half, since a metric of spectra needs as many.
_FEWEST_EPOCHS = 4


def measure_halves(analysis: Analysis, measure: Callable[[Analysis], None]) -> None:
    notes, signals = analysis.notes, analysis.main.signals
    if not signals.continuous and len(signals.epochs) < _FEWEST_EPOCHS:
        notes.warn(f"There are under {_FEWEST_EPOCHS} epochs, so the halves were not measured.")
        return
    controls = analysis.settings.controls.model_copy(update={"halves": False, "lengths": ()})
    settings = analysis.settings.model_copy(update={"controls": controls})
    parts = {kind: _halved(each, analysis.shared) for kind, each in analysis.sensors.items()}
    archive, own = HalfArchive(), Notes(f"{analysis.stem} (halves)", list(notes.warnings))
    known = len(own.warnings)
    for index, name in enumerate(HALVES):
        sensors = {kind: both[index] for kind, both in parts.items()}
        half = replace(analysis, settings=settings, sensors=sensors, writer=archive.writer(name))
        # The stem seeds the floors, which must not be the same in both halves.
        measure(
            replace(half, stem=f"{analysis.stem}_half-{index + 1}", notes=own, half_of=analysis)
        )
    notes.warnings += [f"In the halves: {text}" for text in own.warnings[known:]]
    notes.method("Each half of the clean data was also measured by itself, with its own filters.")
    sidecar = {
        "Description": "The tables of features and floors of each half of the clean data",
        "Units": "As in the whole recording's tables of the same names",
        "Method": "Each half by itself, with its own spatial filters and half of the empty room",
        "Seconds": parts[analysis.sensor_type][0].signals.seconds,
        "Tables": archive.tables(),
    }
    file = ResultName(analysis.stem, SUFFIX, extension=ARCHIVE)
    analysis.writer.file(file, partial(write_arrays, arrays=archive), sidecar)


def _halved(sensors: SensorSet, shared: SharedSpectra) -> list[SensorSet]:
    room = sensors.noise
    can_be_halved = room is not None and (room.continuous or len(room.epochs) > 1)
    rooms = shared.halves(room) if room and can_be_halved else (room, room)
    pairs = zip(shared.halves(sensors.signals), rooms, strict=True)
    return [replace(sensors, signals=signals, noise=noise) for signals, noise in pairs]
