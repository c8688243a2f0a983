"""One place's rows of the headline table, in plain words."""

from typing import Any

import pandas as pd
from scipy.special import stdtrit

from megrel_bids.derivatives.names import BURSTS, MOSTLY_MISSING, OLDER_FLOOR, SCRAMBLED
from megrel_bids.features.registry import NEEDS, ROOM_FLOORED
from megrel_bids.reliability.headline_analysis import power_may_be_chance
from megrel_bids.reliability.maths.floors import (
    ABOVE,
    EXPLAINED,
    NEGLIGIBLE,
    NO_FLOOR,
    UNDECIDED,
    p_as_one_feature,
)
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.grid import leakage_text, share_text
from megrel_bids.reports.labels import measure_name, some_share
from megrel_bids.reports.tables import decimals, span
from megrel_bids.wording import listed, opening

Finding = tuple[str, str]
"""A sentence's first words, which are set in bold, and the rest."""

# A measure that is known to beat its floor is preferred to one with a higher ICC that may not.
_PREFERENCE = {ABOVE: 0, UNDECIDED: 1, NO_FLOOR: 1, EXPLAINED: 2}
_AGAINST_FLOOR = {
    ABOVE: ", above its floor of {floor}.",
    UNDECIDED: ", but not clearly above its floor of {floor}.",
    EXPLAINED: ", but its floor reaches {floor}.",
    NO_FLOOR: ". No floor was measured, so head shape may account for it.",
}
WITHHELD = {
    OLDER_FLOOR: "The floor of connectivity here is an older one, of noise with no person in it. "
    "Measures with no coupling beat it, so none is called above the floor.",
    BURSTS: "Envelope metrics can beat their floor even when sources only burst, each by itself. "
    "Where that cannot be ruled out, as at the sensors and in graphs, none is called above it.",
}
"""Why a measure that beats its floor is not said to."""


def best(rows: pd.DataFrame) -> Any:
    """The row to recommend: the highest ICC among those with the best verdict."""
    ranked = rows.assign(preference=rows["verdict"].map(_PREFERENCE).fillna(len(_PREFERENCE)))
    ranked = ranked.sort_values(["preference", "icc"], ascending=[True, False], kind="stable")
    return next(ranked.itertuples())


def _beyond_luck(row: Any, tried: int, confidence: float) -> bool:
    """Whether its lead stays above zero once the interval allows for all the measures tried."""
    freedom, level = max(row.n - 1, 1), 1 - confidence
    if power_may_be_chance(row, level / tried):
        return False
    wider = max(stdtrit(freedom, level / tried) / stdtrit(freedom, level / 2), 1)
    # Power that is above a faint floor is so by its own ICC.
    faint = getattr(row, "noise_share", 1) < NEGLIGIBLE
    lead, low = (row.icc, row.ci_low) if faint else (row.difference, row.difference_low)
    return bool(lead > wider * (lead - low))


def headline(rows: pd.DataFrame, confidence: float, is_tied: bool = False) -> str:
    top = best(rows)
    title = _title(top, rows, confidence, is_tied)
    missing = getattr(top, "missing_share", 0)
    if missing > 0 and title.startswith(opening(called(top))):
        return f"{title}; {some_share(missing)} of spectra have no {NEEDS[top.measure]}"
    return title


def _title(top: Any, rows: pd.DataFrame, confidence: float, is_tied: bool) -> str:
    if top.verdict == ABOVE and not _beyond_luck(top, len(rows), confidence):
        return f"{opening(called(top))} comes first, but among so many measures that may be luck"
    if top.verdict == ABOVE and is_tied:
        return f"{opening(called(top))} is among the most reliable measures that beat their floor"
    if top.verdict == ABOVE:
        return f"{opening(called(top))} is the most reliable measure that beats its floor"
    if top.verdict == NO_FLOOR:
        rank = "among the most reliable measures" if is_tied else "the most reliable measure"
        return f"{opening(called(top))} is {rank}" + (
            " that no floor explains" if (rows["verdict"] == EXPLAINED).any() else ""
        )
    if top.verdict == UNDECIDED and getattr(top, "withheld", None) in WITHHELD:
        return f"{opening(called(top))} is reliable, but its floor cannot tell why"
    if top.verdict == UNDECIDED:
        return f"{opening(called(top))} may be reliable, but no measure clearly beats its floor"
    if top.verdict == EXPLAINED:
        return "Whatever is reliable here is explained by the floor"
    return "No measure shown here is reliable on average"


def findings(condition: Condition, rows: pd.DataFrame) -> list[Finding]:
    """The best of each kind of feature, the overall best first; then what the floor explains."""
    first = best(rows).feature
    kinds = sorted(rows.groupby("feature", sort=False), key=lambda kind: kind[0] != first)
    found = [(f"{opening(kind)}:", _sentence(condition, best(part))) for kind, part in kinds]
    explained = rows[rows["verdict"] == EXPLAINED]
    by_floor = explained.groupby(explained["feature"].isin(ROOM_FLOORED))
    return found + [_explained(part, rows) for _, part in by_floor]


def called(row: Any) -> str:
    name = measure_name(row.metric, row.measure, row.threshold) or row.feature
    return f"{name} in {row.band}" if row.band and row.band not in name else name


def _sentence(condition: Condition, row: Any) -> str:
    interval = span(row.ci_low, row.ci_high)
    size = f"ICC {condition.icc_text(row.icc)}, {condition.confidence} interval {interval}"
    if getattr(row, "missing_share", 0) > 0:
        size += f"; no {NEEDS[row.measure]} in {some_share(row.missing_share)} of spectra"
    if row.verdict not in _AGAINST_FLOOR:
        return f"the best, {called(row)}, is {row.grade} on average ({size})."
    ending = _AGAINST_FLOOR[row.verdict].format(floor=decimals(row.floor_icc))
    if getattr(row, "withheld", None) in WITHHELD:
        ending = f", against a floor of {decimals(row.floor_icc)} that may be too low."
    elif getattr(row, "withheld", None) == MOSTLY_MISSING:
        ending = ", which speaks only for the few that have one."
    elif row.measure in NEEDS and row.verdict != NO_FLOOR:
        doubt = "" if _is_beyond_chance(row, condition.level) else ", which may be chance"
        room = f"The empty room has a {NEEDS[row.measure]} too in {share_text(row.noise_share)}"
        ending = f"{doubt}. {room} of the cases." if row.noise_share >= 0.005 else f"{doubt}."
    elif row.verdict == EXPLAINED and row.floor_icc < row.icc / 2:
        ending = f", but the room's noise makes {share_text(row.noise_share)} of what is stable."
    elif leakage := leakage_text(row):
        ending += f" Leakage makes {leakage} of what is stable in it."
    elif row.verdict == ABOVE and pd.notna(getattr(row, "noise_share", None)):
        ending = f". The room's noise makes {share_text(row.noise_share)} of what is stable in it."
    return f"{called(row)} is {row.grade} ({size}){ending}"


def _is_beyond_chance(row: Any, level: float) -> bool:
    return row.ci_low > 0 and p_as_one_feature(row.icc, row.n, row.k) < level / 2


def _grouped(chosen: pd.DataFrame, rows: pd.DataFrame) -> dict[str, list[str]]:
    """The names of the `chosen` ones among `rows`, by the bands in which they were chosen."""
    groups: dict[str, list[str]] = {}
    for name, part in chosen.groupby("name", sort=False):
        everywhere = len(part) == (rows["name"] == name).sum() > 1
        row = part.iloc[0]
        label = measure_name(row["metric"], row["measure"], row["threshold"]) or name
        own = [band for band in part["band"] if band and band not in label]
        groups.setdefault("every band" if everywhere else listed(own), []).append(label)
    return groups


def by_bands(chosen: pd.DataFrame, rows: pd.DataFrame) -> str:
    """Such as ``PLV and AEC in every band; PLI in theta``."""
    groups = _grouped(chosen, rows).items()
    return "; ".join(f"{listed(names)} in {bands}".removesuffix(" in ") for bands, names in groups)


def _explained(explained: pd.DataFrame, rows: pd.DataFrame) -> Finding:
    """`explained` are rows that all have the same kind of floor."""
    groups = _grouped(explained, rows)
    names = listed([name for group in groups.values() for name in group])
    where = "; ".join(
        (f"{listed(group)} in {bands}" if len(groups) > 1 else f"in {bands}")
        for bands, group in groups.items()
        if bands
    )
    said, cause = f"The reliability of {names} is explained by the floor", _cause(explained)
    return (said, f"({where}): {cause}") if where else (f"{said}:", cause)


def _cause(explained: pd.DataFrame) -> str:
    known = explained.reindex(columns=["leakage_share", "floor_reference"])
    shares = known["leakage_share"].dropna()
    if shares.empty and not known["floor_reference"].eq(SCRAMBLED).any():
        return "noise with no brain activity accounts for half of it or more."
    cause = "half of it or more is still there when all coupling is scrambled away"
    if shares.empty:
        return f"{cause}."
    size = " to ".join(dict.fromkeys(map(share_text, (shares.min(), shares.max()))))
    return f"{cause} (leakage {size})."
