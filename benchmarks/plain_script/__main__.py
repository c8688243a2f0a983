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

from benchmarks.plain_script import cleaning, connectivity, power, sources
from benchmarks.plain_script.tables import BANDS, write_matrix, write_table

SPENT: Counter[str] = Counter()


@contextmanager
def timed(step: str) -> Iterator[None]:
    start = time.process_time()
    yield
    SPENT[step] += time.process_time() - start


def measure_connectivity(
    folder: Path, data: dict[str, mne.io.Raw], forward: mne.Forward, regions: sources.Regions
) -> None:
    graphs: dict[tuple[str, str], list[tuple]] = {}
    for band, edges in BANDS.items():
        with timed("band filters"):
            analytic = {
                kind: connectivity.analytic_signals(raw, edges) for kind, raw in data.items()
            }
        with timed("beamformers"):
            weights = sources.region_weights(analytic[""], forward, regions)
        bwc = np.abs(np.corrcoef(weights))
        write_matrix(folder / f"atlas-DK_meas-bwc_desc-{band}_relmat.tsv", list(regions), bwc)
        sensors = data[""].ch_names
        places = {"space-sensor": (sensors, np.eye(len(sensors))), "atlas-DK": (regions, weights)}
        for where, (nodes, mixing) in places.items():
            for kind, raw in data.items():
                with timed("connectivity"):
                    matrices = connectivity.all_metrics(raw, analytic[kind], mixing, edges)
                for metric, matrix in matrices.items():
                    name = f"{where}_meas-{metric}_desc-{band}{kind}_relmat.tsv"
                    write_matrix(folder / name, list(nodes), matrix)
                    with timed("graphs"):
                        measures = connectivity.graph_measures(matrix)
                    graphs.setdefault((where, kind), []).extend(
                        (metric, band, "none", 1, None, *item) for item in measures.items()
                    )
    columns = ["metric", "band", "threshold", "density", "node", "measure", "value"]
    for (where, kind), rows in graphs.items():
        write_table(folder / f"{where}{kind}_graph.tsv", pd.DataFrame(rows, columns=columns))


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
    # The keys are what a file's name gains.
    data = {"": raw, "_data-floor": room}
    with timed("forward model"):
        forward, regions = sources.forward_model(head_model, raw, cleaning.ica_matrix(ica) @ sss)
    with timed("power"):
        power.write_sensor_power(folder, data)
        magnetometers = {kind: each.pick("mag") for kind, each in data.items()}
        power.write_source_power(folder, magnetometers, forward, regions)
    with timed("connectivity"):
        magnetometers["_data-floor"] = connectivity.scrambled(raw)
    measure_connectivity(folder, magnetometers, forward, regions)
    shares = (f"{step} {spent / time.process_time():.0%}" for step, spent in SPENT.most_common())
    print("  the script's time:", ", ".join(shares))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
