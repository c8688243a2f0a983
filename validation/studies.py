"""How often the studies' figures are said to beat scrambled data, with and without coupling.

Twelve people differ, alike at both visits, in the width of their alpha peak; their sources leak
into their neighbours. The signals are arrays at the nodes: no head or cleaning is simulated.
With no coupling, at most 5% of the states' measures may be above the floor, and at most 5% of the
networks'. The test of seed maps, which decides whether a number of participants is given, must hold
its level. With coupling, 80% of the cohorts must show it in iplv's occupancy, pli's links and the
seed maps. Sources that burst independently are reported, with no requirement: scrambling is no
null for them.

Coupling is planted as four sources that follow the other four at a lag, for the person's own share
of the time; for seed maps, as a slow gain that the seed shares with a far source. The sources lie
on a line, where less leaks to the opposite half than through a real inverse.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.stats import binom

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.archives import ARCHIVE, write_arrays
from megrel_bids.derivatives.names import SCRAMBLED, SEEDS, SENSORS, ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.dynamics.maths.surrogates import SurrogateTest, draw_cuts
from megrel_bids.features.dynamics.maths.window_sweep import sweep_windows
from megrel_bids.features.dynamics.maths.windows import lay_windows
from megrel_bids.features.seeds.maths.map_similarity import agreement_in_all
from megrel_bids.features.seeds.maths.seed_couplings import seed_couplings
from megrel_bids.features.seeds.similarity.samples import Sample, summary
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.settings.loading import load_preset, override
from megrel_bids.settings.similarity_settings import SimilaritySection
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.scrambling import scrambled
from megrel_bids.workflows.group.group_level import run_group
from validation.outcome import Outcome

LEVEL, POWER = 0.05, 0.8
_PEOPLE, _SOURCES, _SECONDS, _RATE, _ALPHA = 12, 8, 60, 50, (8.0, 13.0)
_WIDTHS_HZ = (0.2, 3.0)
_NONE, _BURSTS, _COUPLED = "no coupling", "independent bursts", "coupling"
# The sources, whether the windows' links are tested, and the number of cohorts.
_STATE_CASES = ((_NONE, False, 20), (_NONE, True, 15), (_BURSTS, False, 10), (_COUPLED, False, 10))
_NETWORK_CASES = ((_NONE, 25), (_BURSTS, 10), (_COUPLED, 10))
_MAP_CASES = ((_NONE, 100), (_BURSTS, 40), (_COUPLED, 20))
_FALSE_ALARM = 0.001


def rhythms(rng: np.random.Generator, width: float) -> FloatArray:
    """Independent analytic sources of unit power, with a peak of this half width at 10.5 Hz."""
    hz = fft.fftfreq(_SECONDS * _RATE, 1 / _RATE)
    gains = (hz > 0) / np.sqrt(1 + ((hz - 10.5) / width) ** 2)
    sources = fft.ifft(gains * fft.fft(rng.standard_normal((_SOURCES, len(hz)))))
    return sources / np.sqrt(np.mean(np.abs(sources) ** 2))


def bursts(rng: np.random.Generator, depth: float) -> FloatArray:
    """A slow, log-normal gain for each source."""
    slow = gaussian_filter1d(rng.standard_normal((_SOURCES, _SECONDS * _RATE)), _RATE / 2)
    return np.exp(depth * slow / slow.std())


def own_sources(rng: np.random.Generator, case: str, width: float, trait: float) -> FloatArray:
    """With coupling, each source follows the fourth before it for a share `trait` of the time."""
    sources = rhythms(rng, width)
    if case == _BURSTS:
        sources *= bursts(rng, trait)
    elif case == _COUPLED:
        on = np.arange(sources.shape[1]) / (10 * _RATE) % 1 < trait
        sources[4:, on] = 0.4 * sources[4:, on] - 0.9j * sources[:4, on]
    return sources.real


def leakage(points: int, reach: float = 0.72) -> FloatArray:
    """The share (points, sources) of each source on a line that each point sees."""
    distances = np.subtract.outer(np.linspace(0, 7, points), np.arange(_SOURCES))
    return np.exp(-(distances**2) / reach)


def with_twin(rng: np.random.Generator, data: FloatArray) -> tuple[CleanSignals, CleanSignals]:
    whole = np.array([[0, data.shape[1]]])
    signals = CleanSignals(data, _RATE, whole, whole, continuous=True)
    return signals, scrambled(signals, rng)


def _write_windows(folder: Path, stem: str, signals: CleanSignals, data: str, tested: bool) -> None:
    """The preset's windows of ten cycles, moved by two."""
    band, cycle = signals.band(*_ALPHA, np.inf), 2 * _RATE / sum(_ALPHA)
    length = round(10 * cycle)
    starts, stretches = lay_windows(band.stretches, length, 2 * cycle)
    test = SurrogateTest(draw_cuts(band.n_samples, 10 * _RATE, 1000, 0)) if tested else None
    writer = ResultWriter(folder, {"SettingsHash": "0", "NoiseReference": data and SCRAMBLED})
    for metric in ("iplv", "lcaec"):
        (found,) = sweep_windows(band.analytic, metric, [length], [starts], test)
        values = np.zeros((len(starts), _SOURCES))
        values[np.arange(_SOURCES) >= _SOURCES - found.counts[:, np.newaxis]] = found.values
        arrays = {
            "nodes": list("ABCDEFGH"),
            "onsets": starts / _RATE,
            "stretches": stretches,
            "eigenvalues": values,
            "link_counts": np.zeros(len(starts), int),
            "links": np.zeros((0, 2), int),
            "weights": np.zeros(0),
        }
        entities = {"meas": metric, "desc": "alpha", "data": data, "extension": ARCHIVE}
        name = ResultName(stem, "windows", SENSORS, **entities)
        writer.file(name, partial(write_arrays, arrays=arrays.items()), {})
    # The group level takes only recordings that have a table of features.
    table = pd.DataFrame({"node": ["A"], "measure": "variance", "value": signals.data[:1, :].var()})
    writer.table(ResultName(stem, "signal", SENSORS, data=data), table, {})
    writer.json(ResultName(stem, "qc", extension=".json"), {})


def _write_networks(folder: Path, stem: str, signals: CleanSignals, data: str) -> None:
    """Four networks, each of a node and the fourth after it, in epochs of six seconds."""
    starts = np.arange(0, _SECONDS * _RATE, 6 * _RATE)
    epochs = np.column_stack([starts, starts + 6 * _RATE])
    band = CleanSignals(signals.data, _RATE, signals.spans, epochs).band(*_ALPHA)
    filters = np.eye(_SOURCES)[:4], np.eye(_SOURCES)[4:]
    options, metrics = CouplingOptions(envelope="moving_average"), ["plv", "pli", "aec", "lcaec"]
    rows = [
        (f"N{index}", *nodes, metric, "alpha", measure, value)
        for metric, matrix in seed_couplings(band, filters, metrics, options, Notes()).items()
        for index, value in enumerate(np.diag(matrix))
        for measure, nodes in (("network_mean", (None, None)), ("network_link", ("a", "b")))
    ]
    columns = ["network", "node1", "node2", "metric", "band", "measure", "value"]
    writer = ResultWriter(folder, {"SettingsHash": "0", "NoiseReference": data and SCRAMBLED})
    writer.table(
        ResultName(stem, "network", SEEDS, data=data), pd.DataFrame(rows, columns=columns), {}
    )
    writer.json(ResultName(stem, "qc", extension=".json"), {})


def _verdicts(
    rng: np.random.Generator,
    case: str,
    write: Callable[[Path, str, CleanSignals, str], None],
    reaches: FloatArray,
) -> pd.DataFrame:
    """The headline table of one cohort, whose leakage has these `reaches`."""
    widths, traits = np.exp(rng.uniform(*np.log(_WIDTHS_HZ), _PEOPLE)), rng.uniform(size=_PEOPLE)
    changes = {"reliability.analyses": ["states", "headline"], "states.updates": 4000}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for person, visit in product(range(_PEOPLE), (1, 2)):
            sources = own_sources(rng, case, widths[person], traits[person])
            pair = with_twin(rng, leakage(_SOURCES, reaches[person]) @ sources)
            for data, signals in zip(("", "floor"), pair, strict=True):
                write(folder, f"sub-{person}_ses-{visit}_task-rest", signals, data)
        settings = override(load_preset("dimitriadis2018"), changes, "the study")
        run_group(folder, folder, settings, Selection(), SilentNotes())
        return pd.read_csv(folder / "group" / "task-rest_headline.tsv", sep="\t")


def state_verdicts(rng: np.random.Generator, case: str, tested: bool) -> pd.DataFrame:
    rows = _verdicts(rng, case, partial(_write_windows, tested=tested), np.full(_PEOPLE, 0.72))
    return rows[rows["measure"].isin(["transition_rate", "occupancy"])]


def network_verdicts(rng: np.random.Generator, case: str) -> pd.DataFrame:
    """Here people also differ in how far their sources leak."""
    rows = _verdicts(rng, case, _write_networks, np.exp(rng.uniform(*np.log([0.7, 6]), _PEOPLE)))
    return rows[rows["measure"] == "network_link"]


def map_agreement(rng: np.random.Generator, case: str) -> dict[str, float]:
    """Of one cohort's maps of oaec. With coupling, the seed and a far source share their bursts."""
    maps, points = np.empty((2, _PEOPLE, 56)), leakage(57)
    options = CouplingOptions(envelope="means", window_seconds=1.0)
    filters = points[[8]], np.delete(points, 8, axis=0)
    for person in range(_PEOPLE):
        sources = rhythms(rng, np.exp(rng.uniform(*np.log(_WIDTHS_HZ)))).real
        if case != _NONE:
            gains = bursts(rng, 0.5)
            gains[6] = gains[1 if case == _COUPLED else 6]
            sources *= gains
        for index, signals in enumerate(with_twin(rng, sources)):
            found = seed_couplings(signals.band(*_ALPHA), filters, ["oaec"], options, Notes())
            maps[index, person] = found["oaec"][0]
    scopes = [np.ones(56, bool), np.arange(56) >= 28]
    real, null, p = agreement_in_all(maps[0], maps[1], scopes, 9999, 0)
    whole_p = agreement_in_all(maps[0], maps[1], scopes[:1], 9999, 0)[2]
    sample = Sample.of(maps[0], maps[0], scopes, np.eye(_PEOPLE))
    averages = sample.averages("canonical", _PEOPLE, 100, 0)
    least = summary(sample.singles("canonical"), averages, SimilaritySection())["least_size"][0]
    return {"real": real[0], "null": null[0], "p": p, "whole_p": whole_p, "least": least}


def _verdict_rows(found: pd.DataFrame, case: str, label: str) -> Iterator[dict[str, object]]:
    for (metric, measure), rows in found.groupby(["metric", "measure"]):
        yield {
            "figure": f"{metric} {measure}{label}",
            "sources": case,
            "cohorts": len(rows),
            "value": rows["icc"].mean(),
            "scrambled": rows["floor_icc"].mean(),
            "beats_scrambled": int((rows["verdict"] == "above the floor").sum()),
        }


def _state_rows(shrink: int) -> Iterator[dict[str, object]]:
    for index, (case, tested, cohorts) in enumerate(_STATE_CASES):
        seeds = range(max(2, cohorts // shrink))
        found = [state_verdicts(np.random.default_rng([index, s]), case, tested) for s in seeds]
        label = f", {'tested' if tested else 'untested'} links"
        yield from _verdict_rows(pd.concat(found), case, label)


def _network_rows(shrink: int) -> Iterator[dict[str, object]]:
    for index, (case, cohorts) in enumerate(_NETWORK_CASES):
        seeds = range(max(2, cohorts // shrink))
        found = [network_verdicts(np.random.default_rng([8, index, s]), case) for s in seeds]
        yield from _verdict_rows(pd.concat(found), case, "")


def _map_rows(shrink: int) -> Iterator[dict[str, object]]:
    for index, (case, cohorts) in enumerate(_MAP_CASES):
        seeds = range(cohorts // shrink)
        found = pd.DataFrame(
            map_agreement(np.random.default_rng([9, index, s]), case) for s in seeds
        )
        yield {
            "figure": "seed maps",
            "sources": case,
            "cohorts": len(found),
            "value": found["real"].mean(),
            "scrambled": found["null"].mean(),
            "beats_scrambled": int(np.sum(found["p"] < LEVEL)),
            "whole_brain_alone": int(np.sum(found["whole_p"] < LEVEL)),
            "has_least_size": found["least"].count(),
            "least_size": found["least"].dropna().median(),
        }


def failures(cells: pd.DataFrame) -> Iterator[str]:
    null, maps = cells["sources"] == _NONE, cells["figure"] == "seed maps"
    networks = cells["figure"].str.endswith("network_link")
    for name, chosen in (("states", ~maps & ~networks), ("networks", networks)):
        rows = cells[null & chosen]
        if rows["beats_scrambled"].sum() > LEVEL * rows["cohorts"].sum():
            yield f"With no coupling, over 5% of the {name}' measures were above the floor."
    row = cells[null & maps].iloc[0]
    if row["beats_scrambled"] > binom.isf(_FALSE_ALARM, row["cohorts"], LEVEL):
        yield "With no coupling, the test of seed maps exceeded its level."
    planted = maps | cells["figure"].str.startswith(("iplv occupancy", "pli network_link"))
    for row in cells[(cells["sources"] == _COUPLED) & planted].itertuples():
        if row.beats_scrambled < POWER * row.cohorts:
            yield f"Under 80% of the cohorts showed the coupling in {row.figure}."


def run(quick: bool) -> Outcome:
    shrink = 10 if quick else 1
    verdicts = pd.DataFrame([*_state_rows(shrink), *_network_rows(shrink)])
    maps = pd.DataFrame(_map_rows(shrink))
    cells = pd.concat([verdicts, maps], ignore_index=True)
    tables = {
        "Mean ICCs, and the cohorts called above the floor": verdicts.round(2),
        "Mean r between two people's maps, and the study's number of participants": maps.round(2),
    }
    return Outcome(cells, tables, list(failures(cells)))
