"""The ICC to expect from so many minutes and so many visits, and the cheapest way to a target."""

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import AT_CHANCE, NO_HALVES, NO_MODEL, SET_KEYS
from megrel_bids.features.registry import MEASURES, METRICS
from megrel_bids.reliability.maths.prediction import Prediction
from megrel_bids.reliability.study import Study

_MINUTES = (0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60)
# The model has been tried on a little over four times the length, and no further.
_SHORTEST, _LONGEST = 0.4, 4.5
_MOST_VISITS = 6
_CEILING = ("ceiling", "ceiling_low", "ceiling_high")


def write_designs(study: Study, shares: pd.DataFrame) -> pd.Series:
    """Returns, for each row of `shares`, why it has no prediction."""
    why_not = pd.Series([_why_not(row) for row in shares.itertuples()], dtype=object)
    rows = shares[why_not.isna()].reset_index(drop=True)
    if rows.empty:
        return why_not
    person = rows[["person", "person_low", "person_high"]].to_numpy().T
    noise = rows[["noise_part", "noise_low", "noise_high"]].to_numpy().T
    prediction = Prediction(person, noise, rows["unevenness"].to_numpy())
    measured = rows["seconds"].iloc[0] / 60
    lengths = [each for each in _MINUTES if _SHORTEST <= each / measured <= _LONGEST] or [measured]
    # Without repeated visits, nothing shows what a further one would gain.
    most_visits = _MOST_VISITS if rows["visit"].notna().any() else 1
    designs = np.array([(m, visits) for visits in range(1, most_visits + 1) for m in lengths])
    iccs = np.array([prediction.icc(m / measured, n) for m, n in designs])
    keys = rows[SET_KEYS]
    parts = [
        keys.assign(minutes=minutes, visits=int(visits), icc=icc, low=low, high=high)
        for (minutes, visits), (icc, low, high) in zip(designs, iccs, strict=True)
    ]
    description = "The ICC to expect of the mean of `visits`, each with `minutes` of clean data."
    study.write("design", [pd.concat(parts).sort_index(kind="stable")], description)

    ceiling = dict(zip(_CEILING, prediction.icc(np.inf), strict=True))
    costs = designs[:, 1] * (designs[:, 0] + study.options.visit_minutes)
    parts = [
        keys.assign(
            target=target,
            **_cheapest(designs, costs, iccs[:, 0] >= target, ""),
            **_cheapest(designs, costs, iccs[:, 1] >= target, "safe_"),
            **ceiling,
        )
        for target in study.options.target_iccs
    ]
    description = (
        "The cheapest design whose ICC reaches the target, and that whose whole range does; n/a if "
        "none in the design table does. The ceiling is the ICC of one endless recording."
    )
    study.write(
        "targets", [pd.concat(parts).sort_index(kind="stable")] if parts else [], description
    )
    study.notes.method(
        "The ICC of other designs was predicted from those shares, with the noise falling as one "
        "over the length and the rest within a person as one over the number of visits."
    )
    return why_not


def _why_not(row: pd.Series) -> str | None:
    entry = METRICS.get(row.metric) if row.feature == "connectivity" else MEASURES.get(row.measure)
    if not row.halves or not row.seconds > 0:
        return NO_HALVES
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
