"""How alike seed maps are between people and between their repeats, and how many to average."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from megrel_bids.derivatives.names import sidecar_path
from megrel_bids.features.seeds.similarity import (
    canonical_maps,
    similarity_findings,
    similarity_tables,
)
from megrel_bids.features.seeds.similarity import similarity_figures as figures
from megrel_bids.reports import labels
from megrel_bids.reports.blocks import (
    Block,
    Figure,
    Folded,
    Notice,
    Paragraph,
    Section,
    Table,
    present,
    tabs,
    with_table,
)
from megrel_bids.reports.folder import Json
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.revision_notices import other_warnings
from megrel_bids.text.structured import read_json

_PLACEMENTS = {"template": "Template seeds", "optimised": "Optimised seeds"}

_SUMMARY = ["seed", "metric", "band", "placement", "participant", "reference"]
_COMPARED = ("whole_mean", "contralateral_mean", "least_size")


@dataclass(frozen=True)
class _Place:
    """The tables of one space."""

    condition: Condition
    where: str

    def files(self, *suffixes: str) -> list[str]:
        return [each.file for s in suffixes for each in self.condition.find(s, where=self.where)]

    def rows(self, suffix: str, **wanted: str | Sequence[str]) -> pd.DataFrame:
        """The rows with these values, and their ``network``; none if there is no such table."""
        result = self.condition.one(suffix, where=self.where)
        if result is None:
            return pd.DataFrame()
        rows = result.table
        if suffix == "consistency":
            rows = chance.beside(self.condition, rows, result, _SUMMARY, *_COMPARED)
        for column, values in wanted.items():
            rows = rows[rows[column].isin([values] if isinstance(values, str) else values)]
        keys = rows[["seed", "metric", "band"]].itertuples(index=False)
        return rows.assign(network=[canonical_maps.network_name(*key) for key in keys])

    @cached_property
    def findings(self) -> list[similarity_findings.Finding]:
        rows = self.rows("consistency", participant="", placement="template")
        limit, level = self.settings["consistent"], self.condition.level
        return similarity_findings.between_people(rows, self.rows("agreement"), limit, level)

    @cached_property
    def settings(self) -> Json:
        path = self.condition.folder.root / self.files("consistency")[0]
        return read_json(sidecar_path(path))["Settings"]

    def placement_tabs(
        self, pane: Callable[["_Place", str], Sequence[Block | None]]
    ) -> list[Block]:
        found = set(self.rows("consistency")["placement"])
        return tabs({title: pane(self, key) for key, title in _PLACEMENTS.items() if key in found})


def _place_tabs(condition: Condition, pane: Callable[[_Place], list[Block]]) -> list[Block]:
    places = [result.name.where for result in condition.find("consistency")]
    return tabs({labels.place_name(where): pane(_Place(condition, where)) for where in places})


def answer(condition: Condition) -> Section:
    return Section(
        "How alike are people's seed maps?",
        _place_tabs(condition, _answer),
        "Similarity is a map's spatial correlation with the mean of all, over the whole brain and "
        "over the hemisphere opposite the seed.",
        "Seed maps",
    )


def between(condition: Condition) -> Section:
    return Section(
        "How many people does a mean map need?",
        _place_tabs(condition, lambda place: _spread(place) + place.placement_tabs(_between)),
        "From each participant's first repeat. An optimised seed is the nearby source whose map is "
        "most like the mean, which understates the variability; a template seed may overstate it.",
        "People",
    )


def within(condition: Condition) -> Section:
    return Section(
        "How alike are one person's seed maps?",
        _place_tabs(condition, lambda place: place.placement_tabs(_within)),
        "Each repeat against its participant's own mean map. With few repeats, much of that mean "
        "is the repeat itself: read the left-out values.",
        "Repeats",
    )


def _answer(place: _Place) -> list[Block]:
    rows = place.rows("consistency", participant="", placement="template")
    record, found = place.condition.record, place.findings
    shown = [each.network for each in found if not each.at_chance]
    warnings = [*record["Warnings"], *other_warnings(place.condition.folder.group_record)]
    if rows.loc[rows["network"].isin(shown), "least_size"].isna().any():
        warnings.append(
            f"{rows['n'].max()} participants are too few to settle how many an average needs: a "
            "map resembles any mean that holds it, and the mean of the others is noisy itself."
        )
    metrics = rows.loc[rows["network"].isin(shown), "metric"]
    return present(
        *(Paragraph(each.text) for each in found),
        Notice(
            "What limits this answer",
            [chance.note(rows["scrambled_whole_mean"], metrics), *warnings],
        ),
        canonical_maps.mean_maps(place.condition, place.where, shown),
    )


def _spread(place: _Place) -> list[Block]:
    rows = place.rows("consistency", participant="")
    left_out = rows["reference"].map({"canonical": "", "canonical-loo": ", left out"})
    named = rows.assign(series=rows["placement"].map(_PLACEMENTS) + left_out)
    scrambled = rows[rows["reference"] == "canonical"].dropna(subset="scrambled_whole_mean")
    for scope in figures.SCOPES:
        means = scrambled[f"scrambled_{scope}_mean"]
        scrambled = scrambled.assign(**{f"{scope}_mean": means, f"{scope}_sd": float("nan")})
    series = scrambled["placement"].map(_PLACEMENTS).astype(str) + ", scrambled"
    named = pd.concat([named, scrambled.assign(series=series)]) if len(scrambled) else named
    at_chance = [each.network for each in place.findings if each.at_chance]
    maps = canonical_maps.mean_maps(place.condition, place.where, at_chance)
    figure = Figure(
        figures.spread_image(named, "network", "series"),
        f"Similarity of single maps with the mean, {rows['whole_mean'].mean():.2f} on average",
        "Mean ± SD over participants. Left out: against the mean of the other participants.",
        place.files("consistency"),
    )
    return present(
        figure,
        similarity_tables.consistency(rows, place.settings, figure.files),
        maps and replace(maps, title="Maps that were not shown to be more alike than by chance"),
    )


def _between(place: _Place, placement: str) -> list[Block | None]:
    both, limit = ["canonical", "canonical-loo"], place.settings["consistent"]
    singles = place.rows("similarity", placement=placement, reference=both)
    singles = singles.drop_duplicates(["network", "reference", "participant"])
    curves = place.rows("averaging", placement=placement, participant="")
    fits = place.rows("sigmoid", placement=placement, reference="canonical", outcome="whole")
    plain = singles[singles["reference"] == "canonical"]
    shares = Figure(
        figures.shares_image(singles, "people"),
        f"Share of participants above each similarity, median {plain['whole'].median():.2f}",
        "The whole distribution of the single maps' similarities.",
        place.files("similarity"),
    )
    averages = Figure(
        figures.averaging_image(curves, "participants", limit),
        f"Similarity of averages of 1 to {curves['size'].max()} participants",
        f"Mean ± SD over sets of participants; the dotted line is {limit:g}. Left out: against the "
        "mean of those not in the set, which falls again as they become few.",
        place.files("averaging"),
    )
    sigmoid = Figure(
        figures.sigmoid_image(plain, fits if len(fits) else None),
        "Whole-brain similarity against connectivity, a dot for each participant",
        "A dot for each participant. The curve, from five participants, is a·tanh(b·x + c).",
        place.files("similarity", "sigmoid"),
    )
    fitted = similarity_tables.sigmoids(fits, place.files("sigmoid"))
    tests = _tests(place, placement, lambda rows: rows["reference"].isin(both) & _across(rows))
    blocks = [shares, averages, _decay(place, curves), *with_table(sigmoid, fitted), tests]
    if placement == "optimised":
        blocks.insert(0, canonical_maps.candidate_regions(place.condition, place.where))
    return blocks


def _across(tests: pd.DataFrame) -> pd.Series:
    return (tests["participant"] == "") & (tests["question"] != "participant")


def _decay(place: _Place, curves: pd.DataFrame) -> Figure | None:
    rows = curves[(curves["reference"] == "canonical") & (curves["whole_sd"] > 0)]
    if rows["size"].nunique() < 3:
        return None
    return Figure(
        figures.decay_image(rows),
        "The SD of the similarity of averages, against its mean and against their size",
        "How averaging damps the spread of the whole-brain similarity.",
        place.files("averaging"),
    )


def _tests(
    place: _Place, placement: str, chosen: Callable[[pd.DataFrame], pd.Series]
) -> Table | None:
    rows = place.rows("similaritytests", placement=placement)
    files = place.files("similaritytests")
    return similarity_tables.tests(rows[chosen(rows)], files) if len(rows) else None


def _within(place: _Place, placement: str) -> list[Block | None]:
    rows = place.rows("consistency", placement=placement)
    rows = rows[rows["participant"] != ""]
    if rows.empty:
        return []
    noun, limit = f"{place.condition.repeat_noun}s", place.settings["consistent"]
    singles = place.rows("similarity", placement=placement)
    singles = singles[singles["participant"].isin(rows["participant"])]
    panes = {
        title: _repeats(place, rows, singles, reference)
        for reference, title in (("own", "Against their own mean"), ("canonical", "Against all"))
    }
    curves = place.rows("averaging", placement=placement, reference="own")
    averages = Figure(
        figures.repeats_image(curves, noun, limit),
        f"Similarity of averages of up to {curves['size'].max()} {noun} with their person's mean",
        f"Mean less SD over sets of {noun}, a line for each participant. The dotted line is "
        f"{limit:g}.",
        place.files("averaging"),
    )
    means = place.rows("meansimilarity", placement=placement)
    return [
        *(
            Paragraph(similarity_findings.within_people(name, own, noun, limit))
            for name, own in rows.groupby("network", sort=False)
        ),
        Paragraph(chance.note(rows["scrambled_whole_mean"], rows["metric"])),
        *tabs(panes),
        averages if curves["size"].max() > 1 else None,
        canonical_maps.own_maps(place.condition, place.where, means),
        _tests(place, placement, lambda tests: ~_across(tests)),
    ]


def _repeats(
    place: _Place, rows: pd.DataFrame, singles: pd.DataFrame, reference: str
) -> list[Block]:
    noun = f"{place.condition.repeat_noun}s"
    rows, singles = (each[each["reference"].str.startswith(reference)] for each in (rows, singles))
    first = rows["participant"].unique()[: canonical_maps.MOST_PARTICIPANTS]
    shown = rows[(rows["reference"] == reference) & rows["participant"].isin(first)]
    spread = Figure(
        figures.spread_image(shown.assign(row="sub-" + shown["participant"]), "row", "network"),
        f"Similarity of each participant's {noun}, {shown['whole_mean'].mean():.2f} on average",
        f"Mean ± SD over {noun}, for {len(first)} of {rows['participant'].nunique()} participants.",
        place.files("consistency"),
    )
    shares = Figure(
        figures.shares_image(singles, noun, by_participant=True),
        f"Share of {noun} above each similarity, median {singles['whole'].median():.2f}",
        "Mean ± SD over participants.",
        place.files("similarity"),
    )
    table = similarity_tables.consistency(rows, place.settings, spread.files)
    return present(spread, Folded(table) if table else None, shares)
