"""The ICC to expect from so many minutes and so many visits, and the cheapest way to a target."""

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import AT_CHANCE, NO_HALVES, NO_LENGTH, NO_MODEL, SET_KEYS
from megrel_bids.features.registry import MEASURES, METRICS
from megrel_bids.reliability.maths.prediction import Prediction
from megrel_bids.reliability.study import Study

_MINUTES = (0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60)
# The model has been tried on a little over four times the length, and no further.
_SHORTEST, _LONGEST = 0.4, 4.5
_MOST_VISITS = 6
_TABLES = {
    "design": "The ICC(1,1) to expect of the mean of `visits`, each with `minutes` of clean data.",
    "targets": "The cheapest design whose ICC reaches the target, and that whose whole range does; "
    "n/a if none in the design table does. The ceiling is the ICC of one endless recording.",
}
_CEILING = ("ceiling", "ceiling_low", "ceiling_high")


def write_designs(study: Study, shares: pd.DataFrame) -> pd.Series:
    """Returns, for each row of `shares`, why it has no prediction."""
    why_not = pd.Series([_why_not(row) for row in shares.itertuples()], dtype=object)
    rows = shares[why_not.isna()]
    if rows.empty:
        return why_not
    found = [_tables(study, own) for _, own in rows.groupby(["seconds", rows["visit"].notna()])]
    for (suffix, description), parts in zip(_TABLES.items(), zip(*found, strict=True), strict=True):
        if every := [part for own in parts for part in own]:
            study.write(suffix, [pd.concat(every).sort_index(kind="stable")], description)
    study.notes.method(
        "The ICC(1,1) of other designs was predicted from those shares, with the noise falling as "
        "one over the length and the rest within a person as one over the number of visits."
    )
    return why_not


def _tables(study: Study, rows: pd.DataFrame) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """The parts of both tables, for sets that were measured in one design."""
    person = rows[["person", "person_low", "person_high"]].to_numpy().T
    noise = rows[["noise_part", "noise_low", "noise_high"]].to_numpy().T
    prediction, keys = Prediction(person, noise, rows["unevenness"].to_numpy()), rows[SET_KEYS]
    measured, has_visits = rows["seconds"].iloc[0] / 60, rows["visit"].notna().any()
    lengths = [each for each in _MINUTES if _SHORTEST <= each / measured <= _LONGEST] or [measured]
    # Without repeated visits, nothing shows what a further one would gain, nor the ceiling.
    visits = range(1, _MOST_VISITS + 1 if has_visits else 2)
    designs = np.array([(minutes, count) for count in visits for minutes in lengths])
    iccs = np.array([prediction.icc(minutes / measured, count) for minutes, count in designs])
    ceiling = prediction.icc(np.inf) if has_visits else np.full(3, np.nan)
    costs = designs[:, 1] * (designs[:, 0] + study.options.visit_minutes)
    grid = [
        keys.assign(minutes=minutes, visits=int(count), icc=icc, low=low, high=high)
        for (minutes, count), (icc, low, high) in zip(designs, iccs, strict=True)
    ]
    return grid, [
        keys.assign(
            target=target,
            **_cheapest(designs, costs, iccs[:, 0] >= target, ""),
            **_cheapest(designs, costs, iccs[:, 1] >= target, "safe_"),
            **dict(zip(_CEILING, ceiling, strict=True)),
        )
        for target in study.options.target_iccs
    ]


def _why_not(row: pd.Series) -> str | None:
    entry = METRICS.get(row.metric) if row.feature == "connectivity" else MEASURES.get(row.measure)
    if not row.halves:
        return NO_HALVES
    if not row.seconds > 0:
        return NO_LENGTH
    if entry is None or not entry.is_predictable:
        return NO_MODEL
    return None if row.person_low > 0 else AT_CHANCE


def _cheapest(
    designs: FloatArray, costs: FloatArray, reaches: np.ndarray, prefix: str
) -> dict[str, FloatArray]:
    """`reaches` has the shape (designs, sets)."""
    best = np.where(reaches, costs[:, None], np.inf).argmin(axis=0)
    minutes, visits = np.where(reaches.any(axis=0), designs[best].T, np.nan)
    return {f"{prefix}minutes": minutes, f"{prefix}visits": visits}
