"""The interval that a page shows for one feature's ICC."""

import pandas as pd

OLDER_RESULTS = (
    "These results are from a release with no robust statistics. Run the group level again."
)


def has_robust(rows: pd.DataFrame) -> bool:
    return "robust_low" in rows


def ends(rows: pd.DataFrame) -> list[str]:
    """The columns of the robust interval, or of the only one that older results have."""
    return ["robust_low", "robust_high"] if has_robust(rows) else ["ci_low", "ci_high"]
