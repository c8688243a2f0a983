"""How often the studies' figures are said to beat scrambled data, with and without coupling.

Twelve people differ, alike at both visits, in the width of their alpha peak; their sources leak
into their neighbours. The signals are arrays at the nodes: no head or cleaning is simulated.
With no coupling, at most 5% of the states' measures may be above the floor, and the test of seed
maps must hold its level. With coupling, 80% of the cohorts must show it. Sources that burst
independently are reported, with no requirement: scrambling is no null for them.
"""

import tempfile
from collections.abc import Iterator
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
from megrel_bids.derivatives.names import SCRAMBLED, SENSORS, ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.measures.coupling_options import CouplingOptions
from megrel_bids.measures.scrambling import scrambled
from megrel_bids.measures.seed_couplings import seed_couplings
from megrel_bids.measures.signals import CleanSignals
from megrel_bids.measures.surrogates import SurrogateTest, draw_cuts
from megrel_bids.measures.window_sweep import sweep_windows
from megrel_bids.measures.windows import lay_windows
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.reliability.similarity import agreement_beyond_chance
from megrel_bids.settings.loading import load_preset, override
from megrel_bids.workflows.group.level import run_group
from validation.outcome import Outcome

LEVEL, POWER = 0.05, 0.8
_PEOPLE, _SOURCES, _SECONDS, _RATE, _ALPHA = 12, 8, 60, 50, (8.0, 13.0)
_WIDTHS_HZ = (0.2, 3.0)
_NONE, _BURSTS, _COUPLED = "no coupling", "independent bursts", "coupling"
# The sources, whether the windows' links are tested, and the number of cohorts.
_STATE_CASES = ((_NONE, False, 40), (_NONE, True, 40), (_BURSTS, False, 15), (_COUPLED, False, 15))
_MAP_CASES = ((_NONE, 200), (_BURSTS, 40), (_COUPLED, 40))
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


def leakage(points: int) -> FloatArray:
    """The share (points, sources) of each source on a line that each point sees."""
    return np.exp(-(np.subtract.outer(np.linspace(0, 7, points), np.arange(_SOURCES)) ** 2) / 0.72)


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
    writer.json(ResultName(stem, "qc", extension=".json"), {})


def state_verdicts(rng: np.random.Generator, case: str, tested: bool) -> pd.DataFrame:
    """The headline's rows of one cohort. Coupling is a lag that lasts for a person's own share."""
    widths, traits = np.exp(rng.uniform(*np.log(_WIDTHS_HZ), _PEOPLE)), rng.uniform(size=_PEOPLE)
    changes = {"reliability.analyses": ["states", "headline"], "states.updates": 4000}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for person, visit in product(range(_PEOPLE), (1, 2)):
            sources = rhythms(rng, widths[person])
            if case == _BURSTS:
                sources *= bursts(rng, traits[person])
            elif case == _COUPLED:
                on = np.arange(sources.shape[1]) / (10 * _RATE) % 1 < traits[person]
                sources[4:, on] = 0.4 * sources[4:, on] - 0.9j * sources[:4, on]
            pair = with_twin(rng, leakage(_SOURCES) @ sources.real)
            for data, signals in zip(("", "floor"), pair, strict=True):
                _write_windows(folder, f"sub-{person}_ses-{visit}_task-rest", signals, data, tested)
        settings = override(load_preset("dimitriadis2018"), changes, "the study")
        run_group(folder, folder, settings, Selection(), SilentNotes())
        rows = pd.read_csv(folder / "group" / "task-rest_headline.tsv", sep="\t")
    return rows[rows["measure"].isin(["transition_rate", "occupancy"])]


def map_agreement(rng: np.random.Generator, case: str) -> tuple[float, float, float]:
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
    return agreement_beyond_chance(maps[0], maps[1], 9999, 0)


def _state_rows(shrink: int) -> Iterator[dict[str, object]]:
    for index, (case, tested, cohorts) in enumerate(_STATE_CASES):
        seeds = range(max(2, cohorts // shrink))
        found = pd.concat(
            state_verdicts(np.random.default_rng([index, s]), case, tested) for s in seeds
        )
        for (metric, measure), rows in found.groupby(["metric", "measure"]):
            yield {
                "figure": f"{metric} {measure}, {'tested' if tested else 'untested'} links",
                "sources": case,
                "cohorts": len(rows),
                "value": rows["icc"].mean(),
                "scrambled": rows["floor_icc"].mean(),
                "beats_scrambled": int((rows["verdict"] == "above the floor").sum()),
            }


def _map_rows(shrink: int) -> Iterator[dict[str, object]]:
    for index, (case, cohorts) in enumerate(_MAP_CASES):
        seeds = range(cohorts // shrink)
        found = [map_agreement(np.random.default_rng([9, index, s]), case) for s in seeds]
        real, null, p = np.array(found).T
        yield {
            "figure": "seed maps",
            "sources": case,
            "cohorts": len(p),
            "value": real.mean(),
            "scrambled": null.mean(),
            "beats_scrambled": int(np.sum(p < LEVEL)),
        }


def run(quick: bool) -> Outcome:
    shrink = 10 if quick else 1
    cells = pd.DataFrame([*_state_rows(shrink), *_map_rows(shrink)])
    null, maps = cells["sources"] == _NONE, cells["figure"] == "seed maps"
    failures = []
    if cells["beats_scrambled"][null & ~maps].sum() > LEVEL * cells["cohorts"][null & ~maps].sum():
        failures.append("With no coupling, over 5% of the states' measures were above the floor.")
    row = cells[null & maps].iloc[0]
    if row["beats_scrambled"] > binom.isf(_FALSE_ALARM, row["cohorts"], LEVEL):
        failures.append("With no coupling, the test of seed maps exceeded its level.")
    planted = maps | cells["figure"].str.startswith("iplv occupancy")
    for row in cells[(cells["sources"] == _COUPLED) & planted].itertuples():
        if row.beats_scrambled < POWER * row.cohorts:
            failures.append(f"Under 80% of the cohorts showed the coupling in {row.figure}.")
    title = "Mean ICC, or for seed maps the mean r between two people, and the cohorts called"
    return Outcome(cells, {title: cells.round(2)}, failures)
