"""What the cleaning must achieve. Each function takes the table with a row per recording."""

import pandas as pd

from validation.fidelity.trial import BANDS

LEAST_OF_MNE = 0.95
FALSE_BAD_LIMIT = 0.01
MOST_LEFT = 0.1
LEAST_REMOVED = 0.95
REPEATED = ("blink", "heartbeat")


def kept_by_cell(rows: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """The mean share kept, with a row for each system and strength and a column for each band."""
    columns = {f"{prefix}kept_{band}": band for band in BANDS}
    return (
        rows.groupby(["system", "strength"], sort=False)[list(columns)]
        .mean()
        .rename(columns=columns)
    )


def removed_at_both(rows: pd.DataFrame, kind: str, prefix: str = "") -> pd.Series:
    """For each person with both visits, whether at most `MOST_LEFT` is left at either."""
    removed = (rows[f"{prefix}left_{kind}"] <= MOST_LEFT).groupby(rows["person"], sort=False)
    return removed.all()[removed.size() == 2]


def failures(rows: pd.DataFrame) -> list[str]:
    failed = rows[rows["error"] != ""]
    missed = [f"{row.recording} was not cleaned: {row.error}" for row in failed.itertuples()]
    rows = rows.drop(failed.index)
    if rows.empty:
        return missed
    ours, theirs = kept_by_cell(rows), kept_by_cell(rows, "mne_")
    for (system, strength), ratios in (ours / theirs).iterrows():
        if short := [band for band in BANDS if not ratios[band] >= LEAST_OF_MNE]:
            shares = ", ".join(f"{ratios[band]:.1%} in {band}" for band in short)
            missed.append(f"On {system} at strength {strength:g}, of what MNE keeps: {shares}.")
    false = rows.recording[rows["false_bad"] != ""]
    if len(false) >= FALSE_BAD_LIMIT * len(rows):
        missed.append(f"A sound sensor is bad in {len(false)} of {len(rows)}: {', '.join(false)}.")
    if len(unseen := rows.recording[rows["missed_bad"] != ""]):
        missed.append(f"A planted bad sensor was missed in {', '.join(unseen)}.")
    for kind in REPEATED:
        removed = removed_at_both(rows, kind)
        if len(removed) and removed.mean() < LEAST_REMOVED:
            missed.append(
                f"The {kind} is removed at both visits in {removed.sum()} of {len(removed)} "
                f"people, and not in {', '.join(removed.index[~removed])}."
            )
    return missed
