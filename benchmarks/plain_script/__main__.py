"""python -m benchmarks.plain_script RECORDING EMPTY_ROOM HEAD_MODEL OUTPUT_DIR"""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from sklearn.decomposition import FastICA

from benchmarks.plain_script import cleaning, connectivity, floors, power, shape, sources
from benchmarks.plain_script.tables import (
    BANDS,
    HALVES,
    cut_epochs,
    halves,
    write_matrix,
    write_table,
)

SPENT: Counter[str] = Counter()


@contextmanager
def timed(step: str) -> Iterator[None]:
    start = time.process_time()
    yield
    SPENT[step] += time.process_time() - start


def measure_power(
    folder: Path, data: dict[str, mne.io.Raw], forward: mne.Forward, regions: sources.Regions
) -> None:
    with timed("power"):
        epochs = {kind: cut_epochs(raw) for kind, raw in data.items()}
        spectra = {"space-sensor": power.write_sensor_power(folder, epochs)}
        magnetometers = {kind: each.pick("mag") for kind, each in epochs.items()}
        spectra["atlas-DK"] = power.write_source_power(folder, magnetometers, forward, regions)
    with timed("spectral fits"):
        for where, by_kind in spectra.items():
            for kind, psd in by_kind.items():
                shape.write_fits(folder / f"{where}{kind}_spectrum.tsv", psd, len(epochs[kind]))


def measure_connectivity(
    folder: Path,
    raw: mne.io.Raw,
    forward: mne.Forward,
    regions: sources.Regions,
    unmixings: dict[str, FastICA],
) -> None:
    """`unmixings` gains the bands that it lacks, so the halves use those of the whole."""
    with timed("floors' signals"):
        data = {"": raw, "_data-floor": floors.scrambled(raw)}
    graphs: dict[tuple[str, str], list[tuple]] = {}
    for band, edges in BANDS.items():
        with timed("band filters"):
            analytic = {
                kind: connectivity.analytic_signals(each, edges) for kind, each in data.items()
            }
        with timed("beamformers"):
            weights = sources.region_weights(analytic[""], forward, regions)
        bwc = np.abs(np.corrcoef(weights))
        write_matrix(folder / f"atlas-DK_meas-bwc_desc-{band}_relmat.tsv", list(regions), bwc)
        sensors = raw.ch_names
        places = {"space-sensor": (sensors, np.eye(len(sensors))), "atlas-DK": (regions, weights)}
        for where, (nodes, mixing) in places.items():
            for kind, each in data.items():
                with timed("connectivity"):
                    matrices = connectivity.all_metrics(each, analytic[kind], mixing, edges)
                for metric, matrix in matrices.items():
                    name = f"{where}_meas-{metric}_desc-{band}{kind}_relmat.tsv"
                    write_matrix(folder / name, list(nodes), matrix)
                    with timed("graphs"):
                        measures = connectivity.graph_measures(matrix)
                    graphs.setdefault((where, kind), []).extend(
                        (metric, band, "none", 1, None, *item) for item in measures.items()
                    )
        with timed("floors' signals"):
            joined = np.hstack(cut_epochs(analytic[""]).get_data())
            if band not in unmixings:
                unmixings[band] = floors.independent_components(joined)
            shifted = weights @ floors.shifted(joined, unmixings[band])
        with timed("connectivity"):
            matrices = connectivity.envelope_metrics(shifted, raw.info["sfreq"], edges)
        for metric, matrix in matrices.items():
            name = f"atlas-DK_meas-{metric}_desc-{band}_data-shifted_relmat.tsv"
            write_matrix(folder / name, list(regions), matrix)
    columns = ["metric", "band", "threshold", "density", "node", "measure", "value"]
    for (where, kind), rows in graphs.items():
        write_table(folder / f"{where}{kind}_graph.tsv", pd.DataFrame(rows, columns=columns))


def measure(
    folder: Path, raw: mne.io.Raw, room: mne.io.Raw, forward: mne.Forward, regions: sources.Regions
) -> None:
    parts = {folder: (raw, room)}
    for name, recording, noise in zip(HALVES, halves(raw), halves(room), strict=True):
        parts[folder / name] = recording, noise
    unmixings: dict[str, FastICA] = {}
    for target, (recording, noise) in parts.items():
        target.mkdir(exist_ok=True)
        # The keys are what a file's name gains.
        measure_power(target, {"": recording, "_data-floor": noise}, forward, regions)
        measure_connectivity(target, recording.copy().pick("mag"), forward, regions, unmixings)


def main(recording: Path, empty_room: Path, head_model: Path, folder: Path) -> None:
    mne.set_log_level("ERROR")
    SPENT["imports"] = time.process_time()
    with timed("bad channels and tSSS"):
        raw, room, sss = cleaning.suppress_noise(recording, empty_room)
    with timed("filters and detectors"):
        cleaning.reject_and_filter(raw, room)
    with timed("ICA"):
        ica = cleaning.remove_components(raw, room)
    raw.save(folder / "desc-preproc_meg.fif")
    with timed("forward model"):
        forward, regions = sources.forward_model(head_model, raw, cleaning.ica_matrix(ica) @ sss)
    measure(folder, raw, room, forward, regions)
    shares = (f"{step} {spent / time.process_time():.0%}" for step, spent in SPENT.most_common())
    print("  the script's time:", ", ".join(shares))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
