"""How alike seed maps are between participants and between repeats, and what averaging does."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.features.seeds.similarity import beyond_chance as chance
from megrel_bids.features.seeds.similarity import dependences as testing
from megrel_bids.features.seeds.similarity.network_figures import Network
from megrel_bids.features.seeds.similarity.whole_brain_maps import METHOD, WholeMaps, whole_kinds
from megrel_bids.reliability.covariate_terms import chosen_columns
from megrel_bids.reliability.scrambled_study import scrambled_study
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study

_REQUIREMENT = (
    f"The similarity analysis needs seed maps of at least {MIN_PARTICIPANTS} participants, made "
    "with sources, seeds.points and seeds.stacked = false."
)
_FEWEST_POINTS = 10
_DESCRIPTIONS = {
    "similarity": "The spatial correlation of each map with a mean map, and its levels.",
    "meansimilarity": "That of each participant's mean map with the canonical map.",
    "consistency": "The similarity of single maps, and the least number for a consistent average.",
    "averaging": "The similarity of averages of so many participants, or of so many repeats.",
    "sigmoid": "Fits of similarity = a·tanh(b·connectivity + c).",
    "similaritytests": "Tests of what the similarity depends on.",
    "agreement": "The mean correlation of two participants' maps, against that on scrambled data.",
    "candidates": "The sources, in MNI mm, among which each recording's seed was optimised.",
}


def run(study: Study) -> None:
    kinds, done, scrambled = whole_kinds(study), False, scrambled_study(study)
    for where in dict.fromkeys(kind.where for kind in kinds if kind.seed):
        own = {kind: parts for kind, parts in kinds.items() if kind.where == where}
        parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        tested = []
        for network in _networks(study, own):
            network.analyse()
            if scrambled and (row := chance.against_scrambled(network, scrambled)):
                tested.append(row)
            for suffix, found in network.tables.items():
                parts[suffix] += found
        if tested:
            parts["agreement"] = [chance.chance_table(tested)]
            study.notes.method(
                "The mean correlation between two participants' seed maps was tested against that "
                "of their scrambled recordings, by exchanging the two within participants; the "
                "larger p of the whole brain and of the hemisphere opposite the seed counted, with "
                "Bonferroni's correction over the networks."
            )
        if parts:
            _write(study, where, {k: pd.concat(v, ignore_index=True) for k, v in parts.items()})
            done = True
    if not done:
        study.notes.warn(f"No seed maps were compared. {_REQUIREMENT}")


def shortfall(study: Study) -> str:
    kinds = [kind for kind in study.cohort.kinds("map") if kind.seed]
    having = [~np.isnan(study.cohort.having([kind])) for kind in kinds]
    has_enough = any(each.any(axis=1).sum() >= MIN_PARTICIPANTS for each in having)
    return "" if has_enough else _REQUIREMENT


def _networks(study: Study, kinds: dict[Kind, list[Kind]]) -> Iterator[Network]:
    settings = study.settings
    variances = [kind for kind in kinds if kind.meas == "variance" and not kind.seed]
    variances.sort(key=lambda kind: settings.bands.get(kind.desc, (np.inf,)))
    powers = {kind.desc: WholeMaps.read(study, kinds[kind]) for kind in variances}
    if not powers:
        study.leave_out("Similarity against power", "power.variance_maps was off")
    order = {seed: index for index, seed in enumerate(settings.seeds.points)}
    seeded = [kind for kind in kinds if kind.seed]
    for kind in sorted(seeded, key=lambda kind: order.get(kind.seed, len(order))):
        maps = WholeMaps.read(study, kinds[kind]).shared()
        if maps.present.any(axis=1).sum() < MIN_PARTICIPANTS or len(maps.points) < _FEWEST_POINTS:
            study.leave_out(
                f"The similarity of {kind}",
                f"it needs {MIN_PARTICIPANTS} participants with {_FEWEST_POINTS} points in common",
            )
        else:
            yield Network(study, maps, powers)


def _write(study: Study, where: str, tables: dict[str, pd.DataFrame]) -> None:
    table = tables["similarity"].merge(_of_repeats(study), "left", ["participant", "repeat"])
    tables |= {
        "similarity": table,
        "sigmoid": testing.sigmoids(table),
        "similaritytests": testing.similarity_tests(study, table),
    }
    options = study.settings.similarity
    for suffix, rows in tables.items():
        if len(rows):
            sidecar = study.sidecar(_DESCRIPTIONS[suffix]) | METHOD
            sidecar |= {"Sources": [f"sub-*_{where}_*"], "Settings": options.model_dump()}
            study.writer.table(ResultName(study.condition, suffix, where), rows, sidecar)
    _describe(study, table)


def _of_repeats(study: Study) -> pd.DataFrame:
    """The quality, and the group, of each participant's each repeat."""
    cohort, column = study.cohort, study.settings.similarity.groups
    table = pd.DataFrame(
        {
            "participant": [cohort.participants[row] for row, _ in cohort.cells],
            "repeat": [cohort.repeats[index] for _, index in cohort.cells],
        }
        | {
            name: [r.figure(key) for r in cohort.recordings]
            for name, key in testing.QUALITY.items()
        }
    )
    joins = dict.fromkeys(testing.QUALITY, "mean")
    if column:
        cells = chosen_columns(study, [column], "similarity.groups")[column]
        table[testing.GROUP], joins[testing.GROUP] = [cell or None for cell in cells], "first"
    return table.groupby(["participant", "repeat"]).agg(joins).reset_index()


def _describe(study: Study, table: pd.DataFrame) -> None:
    options, notes = study.settings.similarity, study.notes
    notes.method(
        "Each seed map was correlated, over the whole brain and over the hemisphere opposite the "
        "seed, with the mean of every participant's first map [@wens2014], and with that mean "
        f"without the participant. Averages of up to {options.participant_draws} sets of "
        "participants of each size counted as consistent where both correlations, as mean less "
        f"SD, passed {options.consistent:g}."
    )
    notes.method(
        "Networks were compared by Kruskal–Wallis tests and paired permutations, and similarity "
        f"was related by Spearman's correlation to the levels in the top {options.mask_share:.0%} "
        "of the mean map and to data quality, with Bonferroni's correction."
    )
    if (table["reference"] == "own").any():
        notes.method(
            "Repeats were compared likewise with their participant's own mean map, in up to "
            f"{options.repeat_draws} sets of each size."
        )
    if (table["placement"] == "optimised").any():
        notes.method(
            "All of this was repeated with each recording's seed moved to the nearby source whose "
            "map was most like the mean map."
        )
