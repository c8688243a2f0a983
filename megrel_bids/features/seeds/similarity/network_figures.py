"""All that is taken from one seed's maps in one metric and band."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.seeds.maths.map_similarity import subsets
from megrel_bids.features.seeds.similarity.samples import Sample, summary
from megrel_bids.features.seeds.similarity.whole_brain_maps import (
    WholeMaps,
    candidate_seeds,
    optimised,
)
from megrel_bids.reliability.stacks import mean
from megrel_bids.reliability.study import Study

NETWORK = ["seed", "metric", "band", "placement"]
POWER = "power_"


class Network:
    """Between participants, each counts with their first repeat, as the study had one each.

    Parameters
    ----------
    maps : WholeMaps
        Over the points that all have.
    powers : dict
        By band, from low to high, the maps of the sources' variance.

    Attributes
    ----------
    tables : dict
        By suffix, the parts of each table that `analyse` has made.
    """

    def __init__(self, study: Study, maps: WholeMaps, powers: dict[str, WholeMaps]) -> None:
        self.study, self.maps, self.options = study, maps, study.settings.similarity
        self.present = maps.present
        self.people = np.flatnonzero(self.present.any(axis=1))
        self.firsts = self.people, self.present[self.people].argmax(axis=1)
        self.references = maps.values[self.firsts]
        self.canonical = self.references.mean(axis=0)
        self.seed = np.array(study.settings.seeds.points.get(maps.kind.seed, [np.nan] * 3))
        self.scopes = [np.ones(len(maps.points), bool), maps.sides() == self._other_side()]
        self.mask = self.canonical >= np.quantile(self.canonical, 1 - self.options.mask_share)
        self.levels = self._power_levels(powers)
        self.tables: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def analyse(self) -> None:
        study, maps = self.study, self.maps
        maps.write(study, "canonical", self.canonical, "The mean of each participant's first map.")
        maps.write(
            study, "mask", self.mask.astype(float), "1 at the canonical map's highest points."
        )
        self._place("template", maps.values, np.broadcast_to(self.seed, (*self.present.shape, 3)))
        if best := optimised(study, maps, self.canonical, self.scopes):
            self._place("optimised", *best)
            seeds = pd.DataFrame(candidate_seeds(study, maps), columns=list("xyz"))
            keys = {"seed": maps.kind.seed, "metric": maps.kind.meas, "band": maps.kind.desc}
            self.tables["candidates"].append(_led(seeds, keys))

    def _other_side(self) -> float:
        if abs(self.seed[0]) > 0:
            return -np.sign(self.seed[0])
        self.study.notes.warn(
            f"The seed {self.maps.kind.seed} is on the midline, or is not in seeds.points, so its "
            "contralateral similarity is that of the right hemisphere."
        )
        return 1.0

    def _power_levels(self, powers: dict[str, WholeMaps]) -> dict[str, FloatArray]:
        """Each band's mean in the mask (participants, repeats), and each over every lower one's."""
        inside = self.maps.points[self.mask]
        levels = {
            band: mean(each.values[..., np.isin(each.points, inside)], 2)
            for band, each in powers.items()
        }
        ratios = {f"{b}/{a}": levels[b] / levels[a] for a, b in combinations(levels, 2)}
        return {POWER + name: values for name, values in (levels | ratios).items()}

    def _place(self, placement: str, values: FloatArray, seeds: FloatArray) -> None:
        """Analyse the maps (participants, repeats, points) of seeds placed in one way."""
        kind, cohort = self.maps.kind, self.study.cohort
        keys = dict(zip(NETWORK, (kind.seed, kind.meas, kind.desc, placement), strict=True))
        between = Sample.of(
            values[self.firsts], self.references, self.scopes, np.eye(len(self.people))
        )
        singles = between.singles("canonical")
        least = self._summarise(keys, between, singles)
        if placement == "template":
            self._write_examples(between, least)
        features = dict(zip("xyz", np.moveaxis(seeds, 2, 0), strict=True))
        features |= {"connectivity": values[..., self.mask].mean(axis=2), **self.levels}
        averages = {}
        for row, person in enumerate(self.people):
            repeats = np.flatnonzero(self.present[person])
            own, label = values[person, repeats], cohort.participants[person]
            holds = np.eye(len(self.people))[[row] * len(own)]
            singles = Sample.of(own, self.references, self.scopes, holds).singles("canonical")
            if len(own) > 1:
                within = Sample.of(own, own, self.scopes, np.eye(len(own)))
                singles = pd.concat([singles, within.singles("own")])
                self._summarise(keys, within, singles, label)
                averages[label] = own.mean(axis=0)
            cells = repeats[singles.index]
            table = _led(singles, keys, participant=label, repeat=np.array(cohort.repeats)[cells])
            columns = {name: each[person, cells] for name, each in features.items()}
            self.tables["similarity"].append(table.assign(**columns))
        if averages:
            self._write_averages(keys, averages)

    def _summarise(
        self,
        keys: dict[str, str],
        sample: Sample,
        singles: pd.DataFrame,
        participant: str | None = None,
    ) -> float:
        """Add a sample's rows to the tables, and return its least consistent size."""
        seed, reference = self.study.settings.random_seed, "own" if participant else "canonical"
        draws = self.options.repeat_draws if participant else self.options.participant_draws
        averages = sample.averages(reference, self.options.max_size, draws, seed)
        rows = summary(singles, averages, self.options)
        self.tables["averaging"].append(_led(averages, keys, participant=participant))
        self.tables["consistency"].append(_led(rows, keys, participant=participant))
        return rows.set_index("reference")["least_size"][reference]

    def _write_examples(self, between: Sample, least: float) -> None:
        n, seed = len(self.people), self.study.settings.random_seed
        scores = between.similarities(np.eye(n), False).mean(axis=0)
        examples = {
            "Most similar participant": self.references[scores.argmax()],
            "Least similar participant": self.references[scores.argmin()],
        }
        if least > 1:
            sets = subsets(n, int(least), self.options.participant_draws, seed)
            worst = sets[between.similarities(sets, False).mean(axis=0).argmin()]
            examples["Least similar consistent average"] = worst @ self.references / least
        similarities = {
            name: [np.corrcoef(values[at], self.canonical[at])[0, 1] for at in self.scopes]
            for name, values in examples.items()
            if all(at.sum() > 1 and np.ptp(values[at]) for at in self.scopes)
        }
        description = "The extremes among the template maps."
        self.maps.write(self.study, "examples", examples, description, Similarities=similarities)

    def _write_averages(self, keys: dict[str, str], averages: dict[str, FloatArray]) -> None:
        """Each participant's mean over their repeats, and how like the canonical map that is."""
        placement, labels = keys["placement"], self.study.cohort.participants
        description = f"Each participant's mean map over their repeats, from {placement} seeds."
        self.maps.write(self.study, f"{placement}means", averages, description)
        holds = np.array([[labels[each] == label for each in self.people] for label in averages])
        maps = np.array([*averages.values()])
        singles = Sample.of(maps, self.references, self.scopes, holds * 1.0).singles("canonical")
        rows = _led(singles, keys, participant=np.array([*averages])[singles.index])
        self.tables["meansimilarity"].append(rows)


def _led(table: pd.DataFrame, keys: dict[str, str], **more: object) -> pd.DataFrame:
    """`table` with further columns in front."""
    lead = pd.DataFrame(keys | more, index=pd.RangeIndex(len(table)))
    return lead.join(table.reset_index(drop=True))
