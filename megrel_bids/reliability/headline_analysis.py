"""The answer: each set's mean ICC with its interval, against its floor, in plain words."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import (
    BURSTS,
    MOSTLY_MISSING,
    OLDER_FLOOR,
    SCRAMBLED,
    SENSORS,
    SET_KEYS,
)
from megrel_bids.features.registry import ENVELOPES, LOGARITHMS, NEEDS, ROOM_FLOORED, TABLES
from megrel_bids.reliability.bursts import bursts_explain, p_beyond_bursts
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths import floors
from megrel_bids.reliability.maths.contrast import jackknife_mean_icc
from megrel_bids.reliability.maths.icc_columns import grade
from megrel_bids.reliability.maths.resampling import Resampled
from megrel_bids.reliability.stacks import Stack, mean
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study, floor_of, link_columns

_SHORT_FLOOR = 0.75
_FLOOR_COLUMNS = [
    *("floor_icc", "floor_low", "floor_high", "floor_reference"),
    *("difference", "difference_low", "difference_high", "n_paired", "links_above_floor"),
]
_LAST_COLUMNS = ["verdict", "leakage_share", "noise_share", "withheld", "missing_share"]
_OWN_SHARES = {name: table.noise_shares for name, table in TABLES.items() if table.noise_shares}


def run(study: Study) -> None:
    parts, links, without_each = [], defaultdict(list), []
    for stack in study.repeated(study.cohort.kinds()):
        table, above = judged(study, stack)
        parts.append(table)
        without_each.append(_without_each(study, stack))
        if above is not None:
            links[stack.kind.where].append(above)
    study.write("headline", parts, "The mean ICC of each set of features, against its floor.")
    study.write("leaveoneout", without_each, "Each set's mean ICC without one participant.")
    for where, found in links.items():
        study.write("abovefloor", found, "The links whose ICC exceeds their floor's.", where)
    _describe(study, parts)


def judged(study: Study, stack: Stack) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The stack's rows of the headline table, and its links above the floor if they were tested."""
    table, resampled = _estimates(study, stack)
    columns = [*table.columns, *_FLOOR_COLUMNS, *_LAST_COLUMNS]
    by_bursts, above = False, None
    if pair := _paired_with_floor(study, stack):
        real, floor = pair
        is_whole = np.array_equal(real.values, stack.values, equal_nan=True)
        comparison = _against_floor(study, real, floor, resampled if is_whole else None)
        has_links = stack.kind.suffix == "relmat" and _is_null_for_coupling(study, floor)
        if has_links and not _bursts_beat_floor(table).any():
            above = _links_above_floor(study, real, floor)
            comparison["links_above_floor"] = np.sum(above["q"] < 1 - study.options.confidence)
            by_bursts = bursts_explain(study, real)
        table = table.merge(comparison, how="left", on=SET_KEYS)
    table = table.reindex(columns=[*columns, "share"])
    table["missing_share"] = FeatureSets.of(stack).missing_shares(stack)
    table["bursts"] = _bursts_beat_floor(table) | by_bursts
    table["leakage_share"] = table["leakage_share"].mask(_share_misleads(table))
    verdicts = [_unless_chance(study, row, *_verdict(study, row)) for row in table.itertuples()]
    table["verdict"], table["withheld"] = zip(*verdicts, strict=True)
    return table[columns], above


def _without_each(study: Study, stack: Stack) -> pd.DataFrame:
    """From these, any two sets can be compared."""
    sets = FeatureSets.of(stack)
    means = jackknife_mean_icc(stack.values, sets.index, study.options.icc_form)
    row, who = np.nonzero(means.counted.T)
    labels = np.array(study.cohort.participants)[who]
    return sets.keys.iloc[row].assign(participant=labels, icc=means.without_each[who, row])


def _estimates(study: Study, stack: Stack) -> tuple[pd.DataFrame, Resampled]:
    sets, result = FeatureSets.of(stack), study.icc(stack)
    resampled = study.mean_icc(stack, sets)
    low, high = study.interval(stack, sets, resampled)
    table = sets.keys.assign(
        icc=resampled.estimate,
        ci_low=low,
        ci_high=high,
        grade=grade(resampled.estimate, study.options.grades),
        n=resampled.n,
        k=sets.means(result.k),
        features=sets.counts(~np.isnan(result.icc)),
    )
    return table, resampled


def _verdict(study: Study, row: Any) -> tuple[str | None, str | None]:
    """The verdict, and why "above the floor" is withheld where the numbers alone would give it."""
    is_fair = round(row.icc, 12) >= study.options.grades[0]
    if is_fair and row.measure in NEEDS and not np.isnan(row.share):
        return _verdict_without_floor_icc(row)
    # Noise bends a weak brain's slope the most, so it can lend an ICC that the room itself lacks.
    if is_fair and row.feature in _OWN_SHARES and row.share >= floors.MOST:
        return floors.EXPLAINED, None
    said = floors.Comparison(
        icc=row.icc,
        least_icc=row.ci_low,
        floor=row.floor_icc,
        # Chance cancels in a mean over many features, but not in a single one.
        floor_may_be_chance=row.features == 1 and row.floor_low <= 0,
        gain=row.difference,
        least_gain=row.difference_low,
        share=row.share,
        floor_is_added=row.feature in ROOM_FLOORED,
    ).verdict(study.options.grades[0], study.options.floor_margin)
    if said != floors.ABOVE or row.feature in ROOM_FLOORED:
        return said, None
    if isinstance(row.floor_reference, str) and row.floor_reference != SCRAMBLED:
        return floors.UNDECIDED, OLDER_FLOOR
    return (floors.UNDECIDED, BURSTS) if row.bursts else (said, None)


def power_may_be_chance(row: Any, level: float) -> bool:
    """Whether it is power or the spectrum, and its mean ICC fails a single feature's F test."""
    return row.feature in ROOM_FLOORED and floors.p_as_one_feature(row.icc, row.n, row.k) >= level


def _unless_chance(
    study: Study, row: Any, verdict: str | None, withheld: str | None
) -> tuple[str | None, str | None]:
    level = (1 - study.options.confidence) / 2
    if verdict == floors.ABOVE and power_may_be_chance(row, level):
        return floors.UNDECIDED, None
    return verdict, withheld


def _verdict_without_floor_icc(row: Any) -> tuple[str, str | None]:
    """A room with no peak lends a peak nothing. The few who have one speak for no cohort."""
    if not (row.share < floors.NEGLIGIBLE and row.ci_low > 0):
        return floors.UNDECIDED, None
    if row.missing_share >= floors.MOST:
        return floors.UNDECIDED, MOSTLY_MISSING
    return floors.ABOVE, None


def _bursts_beat_floor(sets: pd.DataFrame) -> pd.Series:
    """A lone source's bursts reach most sensors, and enough regions to move a sum over links."""
    widely = (sets["place"] == SENSORS) | (sets["feature"] != "connectivity")
    return sets["metric"].isin(ENVELOPES) & widely


def _share_misleads(table: pd.DataFrame) -> pd.Series:
    """Bursts lower a share as coupling does, and a single feature's scatters widely by chance."""
    alone, low = table["features"] == 1, table["leakage_share"] < floors.MOST
    return (low & (alone | table["bursts"])) | (alone & (table["floor_low"] <= 0))


def _paired_with_floor(study: Study, stack: Stack) -> list[Stack]:
    if floor_of(stack.kind) not in study.cohort:
        return []
    pair = study.cohort.matched([stack.kind, floor_of(stack.kind)])
    return pair if study.n_repeated(pair[0].values) >= MIN_PARTICIPANTS else []


def _is_null_for_coupling(study: Study, floor: Stack) -> bool:
    reference = study.cohort.noise_references.get(floor.kind)
    if reference is None:
        study.notes.warn(
            "Floor tables of connectivity do not state their NoiseReference. They were taken to "
            "be the scrambled recordings; if they are not, do not use the verdicts."
        )
    elif reference != SCRAMBLED:
        study.notes.warn(
            "The floor of connectivity is an older one, of noise with no person in it. Measures "
            "with no coupling beat it, so none is called above the floor. Run the participant "
            "level again for the scrambled floor."
        )
    return reference in (None, SCRAMBLED)


def _against_floor(
    study: Study, real: Stack, floor: Stack, resampled: Resampled | None
) -> pd.DataFrame:
    """`resampled` is the mean ICC of `real`, if it is known already."""
    sets, confidence = FeatureSets.of(real), study.options.confidence
    of_floor = study.mean_icc(floor, sets)
    of_real = resampled or study.mean_icc(real, sets)
    # A negative floor is no credit to the ICC, so the difference is never more than the ICC itself.
    difference = of_real - of_floor.at_least(0)
    floor_low, floor_high = study.interval(floor, sets, of_floor)
    difference_low, difference_high = np.minimum(
        difference.interval(confidence, limit=2), study.interval(real, sets, of_real)
    )
    table = sets.keys.assign(
        floor_icc=of_floor.estimate,
        floor_low=floor_low,
        floor_high=floor_high,
        floor_reference=study.cohort.noise_references.get(floor.kind),
        difference=difference.estimate,
        difference_low=difference_low,
        difference_high=difference_high,
        n_paired=difference.n,
    )
    if shares := _OWN_SHARES.get(real.kind.suffix):
        # A room has a peak only here and there, by chance, so the ICC of those is no floor.
        numbers = table.columns.difference([*SET_KEYS, "floor_reference"])
        table[numbers] = table[numbers].mask(table["measure"].isin(NEEDS), axis=0)
        share = table["measure"].map(shares(study, real)).astype(float)
        return table.assign(noise_share=share, share=share)
    if real.kind.suffix in ROOM_FLOORED:
        share = _noise_share(real, floor, sets)
        return table.assign(noise_share=share, share=share)
    if not _is_null_for_coupling(study, floor):
        return table
    share = floors.stable_shares(real.values, floor.values, sets.index)[0]
    return table.assign(leakage_share=share, share=share)


def _noise_share(real: Stack, floor: Stack, sets: FeatureSets) -> FloatArray:
    """The room's part in the stable variance of power. A logarithm has that of its power."""
    # Each feature counts alike, whatever its unit or depth.
    size = mean(real.values, (0, 1))
    size = np.where(size > 0, size, np.nan)
    shares = floors.stable_shares(real.values / size, floor.values / size, sets.index)
    # Tables of decibels add no more than those of ratios do.
    is_power = sets.counts(np.sum(real.values < 0, axis=(0, 1))) == 0
    keys = list(zip(sets.keys["band"], sets.keys["measure"], strict=True))
    known = dict(zip(keys, np.where(is_power, np.maximum(*shares), np.nan), strict=True))
    linear = [(band, measure.removeprefix("log_")) for band, measure in keys]
    return np.array([known.get(key, np.nan) if key[1] in LOGARITHMS else np.nan for key in linear])


def _links_above_floor(study: Study, real: Stack, floor: Stack) -> pd.DataFrame:
    of_real, of_floor, options = study.icc(real), study.icc(floor), study.options
    p = floors.p_above_floor(of_real, of_floor, options.icc_form)
    coupled = floors.is_coupled(real.values, floor.values)
    if real.kind.meas in ENVELOPES:
        p = p_beyond_bursts(study, real, p)
    else:
        beyond = floors.p_beyond_faint_floor(of_real, real.values, floor.values, options.icc_form)
        p = np.where(coupled & ~np.isnan(p + beyond), beyond, p)
    q = floors.weighted_fdr(p, coupled)
    gain = of_real.icc - np.maximum(of_floor.icc, 0)
    table = link_columns(real, icc=of_real.icc, floor_icc=of_floor.icc, difference=gain, p=p, q=q)
    table["excess"] = np.where(coupled, mean(real.values - floor.values, (0, 1)), np.nan)
    # A link can beat its floor, and still be unreliable.
    listed = (p < 1 - options.confidence) & (of_real.icc >= options.grades[0]) & (gain > 0)
    return table[listed].sort_values("p", kind="stable")


def _describe(study: Study, parts: list[pd.DataFrame]) -> None:
    if not parts:
        return
    study.notes.method(
        "The interval of a mean ICC was Student's, with standard error and bias from "
        f"{study.options.bootstraps} bootstrap resamplings of the participants."
    )
    study.notes.method(
        "The other measures were compared with the best by a paired jackknife over participants, "
        "one-sided and with Bonferroni's correction for their number."
    )
    floored = pd.concat(part[part["floor_icc"].notna()][["feature"]] for part in parts)
    if floored.empty:
        study.leave_out("The floor", "too few recordings have tables with data-floor in their name")
        return
    study.notes.method(
        "Each ICC was compared with that of its floor, on the same recordings and resamplings; a "
        "negative floor counted as zero."
    )
    if any(part["links_above_floor"].notna().any() for part in parts):
        study.notes.method(
            "Single links were tested against their floors, with the false discovery rate "
            "controlled in each metric and band, and half of it spent on the links whose mean "
            "exceeded their floor's [@genovese2006]."
        )
    if floored["feature"].isin(ROOM_FLOORED).any():
        _warn_of_short_rooms(study)


def _warn_of_short_rooms(study: Study) -> None:
    lengths = [(own.floor_seconds, own.seconds) for own in study.cohort.recordings]
    known = [pair for pair in lengths if np.isfinite(pair).all()]
    if not known:
        return
    noise, data = np.median(known, axis=0)
    if noise < _SHORT_FLOOR * data:
        study.notes.warn(
            f"The floor of power comes from typically {noise:.0f} s of noise, against {data:.0f} s "
            "of data. Shorter data are less reliable, so it may be too low."
        )
